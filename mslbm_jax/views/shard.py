"""`shard`: views, or each process's rows of them, split over a mesh."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding
from jax.typing import ArrayLike

from mslbm_jax.numerics.types import Numbers, PyTree
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.entries import StoredEntries
from mslbm_jax.views.matrices import (
    Matrices,
    ViewsLike,
    all_sparse,
    checked_matrices,
    compressed_rows,
    densified,
    precision,
)
from mslbm_jax.views.segments import cut_into_segments, segments_needed
from mslbm_jax.views.sharded import ShardedEntries, row_axis, split_by_rows
from mslbm_jax.views.sparse import SparseEntries

Gather = Callable[[ArrayLike], np.ndarray]


class _Deal(NamedTuple):
    """How this process's rows go to the devices.

    Attributes:
        cuts: Device d gets the rows from ``cuts[d]`` to before ``cuts[d + 1]``.
        part: Makes the entries of the rows from one cut to the next, padded to the same size on all devices.
    """

    cuts: np.ndarray
    part: Callable[[int, int], StoredEntries]


def _gather(value: ArrayLike, several_processes: bool) -> np.ndarray:
    """A value from each process that supplies rows, along a new first axis."""
    if several_processes:
        return np.asarray(process_allgather(np.asarray(value)))
    return np.asarray(value)[None]


def _checked_rows(rows: Numbers | slice, height: int, n: int, gather: Gather) -> np.ndarray:
    nodes = np.arange(n)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if nodes.shape != (height,) or (height and nodes.dtype.kind not in "iu"):
        raise ValueError(f"rows must be {height} whole numbers, one for each row that is given")
    if not np.all((nodes >= 0) & (nodes < n)):
        raise ValueError(f"rows must lie from 0 to {n - 1}")
    nodes = nodes.astype(np.int32)
    times = gather(np.bincount(nodes, minlength=n).astype(np.int32)).sum(axis=0)
    if (times != 1).any():
        row = int(np.argmax(times != 1))
        raise ValueError(f"each row must come from one process, but row {row} is given {times[row]} times")
    return nodes


def _deal_sparse(views: Matrices, nodes: np.ndarray, devices: int, mesh: Mesh, gather: Gather) -> _Deal:
    """The devices get about equal numbers of segments."""
    _, n = views[0].shape
    matrices = [jax.tree.map(np.asarray, compressed_rows(view, precision(views))) for view in views]
    segments_before = np.r_[0, np.cumsum(sum(map(segments_needed, matrices)))]
    cuts = np.searchsorted(segments_before, np.linspace(0, segments_before[-1], devices + 1))
    most_segments = int(gather(np.diff(segments_before[cuts]).max()).max())

    def part(first: int, last: int) -> SparseEntries:
        own = (matrix._replace(starts=matrix.starts[first : last + 1]) for matrix in matrices)
        segments = cut_into_segments(own, at_least=most_segments)
        row_nodes = np.append(
            nodes[first:last], np.int32(n - 1)
        )  # so that a part without rows has one to name
        segments = segments._replace(rows=row_nodes[segments.rows])
        return SparseEntries(segments=segments, shape=(len(views), n), devices=mesh.size)

    return _Deal(cuts=cuts, part=part)


def _deal_dense(views: Matrices, nodes: np.ndarray, devices: int, gather: Gather) -> _Deal:
    """The devices get about equal numbers of rows."""
    height, n = views[0].shape
    cuts = np.linspace(0, height, devices + 1).round().astype(int)
    most_rows = max(gather(np.diff(cuts).max()).max(), 1)

    def part(first: int, last: int) -> DenseEntries:
        values: PyTree = np.zeros((len(views), most_rows, n), precision(views))
        for block, view in zip(values, views, strict=True):
            block[: last - first] = densified(view)[first:last]
        row_nodes: PyTree = np.pad(nodes[first:last], (0, most_rows - (last - first)), constant_values=n)
        return DenseEntries(values=values, rows=row_nodes)

    return _Deal(cuts=cuts, part=part)


def _join(mesh: Mesh, *leaves: Array) -> Array:
    """One array over the mesh, from the pieces that lie on this process's devices."""
    shape = list(leaves[0].shape)
    shape[row_axis(leaves[0])] *= mesh.size
    sharding = NamedSharding(mesh, split_by_rows(leaves[0], mesh.axis_names))
    return jax.make_array_from_single_device_arrays(tuple(shape), sharding, list(leaves))


def shard(views: ViewsLike, mesh: Mesh, *, rows: Numbers | slice | None = None) -> ShardedEntries:
    """Split symmetric views by rows over a mesh, into a pytree of arrays that `fit` and `prepare` take.

    Sparse rows are dealt so that the devices get about equal numbers of entries.

    Args:
        views: Dense or sparse, as for `fit`; not traced. With ``rows``, each has shape (len(rows), n).
        mesh: The devices. The rows are split over all its axes.
        rows: Which rows this process supplies, as positions or a slice, where several processes each call
            this with their own. Together they must supply each row once. They stay with the process, so give
            the processes about equal numbers of entries.

    >>> import jax, mslbm_jax as ms
    >>> views = ms.simulate(jax.random.key(0), num_groups=4, n=40, rank=3).views
    >>> ms.shard(views, jax.sharding.Mesh(jax.devices(), "rows")).shape
    (3, 40)
    """
    if not isinstance(mesh, Mesh):
        raise ValueError(f"mesh must be a jax.sharding.Mesh, not {type(mesh).__name__}")
    matrices = checked_matrices(views, square=rows is None)
    height, n = matrices[0].shape
    gather = partial(_gather, several_processes=rows is not None and mesh.is_multi_process)
    if rows is None:
        nodes = np.arange(n, dtype=np.int32)
        devices = list(mesh.devices.flat)
    else:
        nodes = _checked_rows(rows, height, n, gather)
        devices = list(mesh.local_devices)

    if all_sparse(matrices):
        deal = _deal_sparse(matrices, nodes, len(devices), mesh, gather)
    else:
        deal = _deal_dense(matrices, nodes, len(devices), gather)
    placed = [
        jax.device_put(deal.part(first, last), device)
        for device, first, last in zip(devices, deal.cuts[:-1], deal.cuts[1:], strict=True)
        if device in mesh.local_devices
    ]
    return ShardedEntries(parts=jax.tree.map(partial(_join, mesh), *placed), mesh=mesh, axes=mesh.axis_names)

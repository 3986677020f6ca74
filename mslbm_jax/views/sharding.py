"""`shard`: views, or each process's rows of them, split over a mesh."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax.experimental.multihost_utils import process_allgather
from jax.sharding import Mesh, NamedSharding

from mslbm_jax.views.convert import all_sparse, by_rows, checked_matrices, precision
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.sharded import ShardedEntries, row_spec
from mslbm_jax.views.sparse import pack, segments_needed


def _over_processes(value: Any, apart: bool) -> np.ndarray:
    return np.asarray(process_allgather(np.asarray(value))) if apart else np.asarray(value)[None]


def _checked_rows(rows: Any, height: int, n: int, apart: bool) -> np.ndarray:
    named = np.arange(n)[rows] if isinstance(rows, slice) else np.asarray(rows)
    if named.shape != (height,) or (height and named.dtype.kind not in "iu"):
        raise ValueError(f"rows must be {height} whole numbers, one for each row that is given")
    if not np.all((named >= 0) & (named < n)):
        raise ValueError(f"rows must lie from 0 to {n - 1}")
    named = named.astype(np.int32)
    times = _over_processes(np.bincount(named, minlength=n).astype(np.int32), apart).sum(0)
    if (times != 1).any():
        row = int(np.argmax(times != 1))
        raise ValueError(f"each row must come from one process, but row {row} is given {times[row]} times")
    return named


def shard(views: Any, mesh: Mesh, *, rows: Any = None) -> ShardedEntries:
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
    views = checked_matrices(views, square=rows is None)
    (height, n), dtype, apart = views[0].shape, precision(views), rows is not None and mesh.is_multi_process
    nodes = np.arange(n, dtype=np.int32) if rows is None else _checked_rows(rows, height, n, apart)
    devices = list(mesh.devices.flat if rows is None else mesh.local_devices)

    if all_sparse(views):
        matrices: list[Any] = [tuple(map(np.asarray, by_rows(view, dtype))) for view in views]
        load = np.r_[0, np.cumsum(sum(segments_needed(starts) for starts, _, _ in matrices))]
        cuts = np.searchsorted(load, np.linspace(0, load[-1], len(devices) + 1))
        room = _over_processes(np.diff(load[cuts]).max(), apart).max()
    else:
        cuts = np.linspace(0, height, len(devices) + 1).round().astype(int)
        room = max(_over_processes(np.diff(cuts).max(), apart).max(), 1)

    def part(first: int, last: int) -> Any:
        own = np.pad(nodes[first:last], (0, room), constant_values=n)
        if all_sparse(views):
            cut = pack(((starts[first : last + 1], *rest) for starts, *rest in matrices), n, int(room))
            return replace(cut, rows=np.minimum(own, n - 1)[cut.rows], parts=mesh.size)
        values = np.zeros((len(views), room, n), dtype)
        for block, view in zip(values, views, strict=True):
            block[: last - first] = (view.todense() if all_sparse([view]) else view)[first:last]
        return DenseEntries(values, own[:room])  # type: ignore[arg-type]

    def join(*leaves: jax.Array) -> jax.Array:
        shape = list(leaves[0].shape)
        shape[len(shape) == 3] *= mesh.size
        sharding = NamedSharding(mesh, row_spec(leaves[0], mesh.axis_names))
        return jax.make_array_from_single_device_arrays(tuple(shape), sharding, list(leaves))

    placed = [
        jax.device_put(part(first, last), device)
        for device, first, last in zip(devices, cuts[:-1], cuts[1:], strict=True)
        if device in mesh.local_devices
    ]
    return ShardedEntries(jax.tree.map(join, *placed), mesh, mesh.axis_names)

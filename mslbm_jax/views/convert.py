"""Turn whatever a caller passes as views into `Views`, or say what is wrong with it."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.defaults.statistics import FAULTS, view_statistics
from mslbm_jax.numerics.checks import as_array, is_traced, known
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.views.directed import DirectedEntries
from mslbm_jax.views.entries import Entries
from mslbm_jax.views.matrices import (
    Matrices,
    ViewsLike,
    all_sparse,
    checked_matrices,
    compressed_rows,
    node_count,
    precision,
    shape_of,
    stacked,
    stored_entries,
)
from mslbm_jax.views.rectangular import Rectangle, as_squares
from mslbm_jax.views.segments import cut_into_segments
from mslbm_jax.views.sharded import ShardedEntries, dense_in_place
from mslbm_jax.views.sparse import SparseEntries
from mslbm_jax.views.views import Views

__all__ = ["ViewsLike", "as_views", "dense_views"]

_RUNTIME_BYTES = 500_000_000  # for Python, JAX and the compiler
_FACTOR_COPIES = 6  # arrays of the factors' size that a fit holds at once
_NUMBERS_PER_SPARSE_ENTRY = 4  # on the device, with the merged view; and as many on the host
_COPIES_IN_THE_PAPERS_ALGORITHMS = 8  # arrays of the views' size


def _require_memory_to_fit(matrices: Matrices, sides: int, rank: int) -> None:
    m = len(matrices)
    n = max(shape_of(matrices))
    itemsize = precision(matrices).itemsize
    numbers = _FACTOR_COPIES * sides * (m + 1) * n * rank
    if all_sparse(matrices):
        of_entries = _NUMBERS_PER_SPARSE_ENTRY * sides * sum(map(stored_entries, matrices))
        on_host = _RUNTIME_BYTES + of_entries * itemsize
        require_memory((numbers + of_entries) * itemsize, "These views", "Lower the rank.", on_host=on_host)
        return

    on_host = _RUNTIME_BYTES
    if not isinstance(matrices, Array):
        on_host += m * n * n * itemsize  # the caller's own copy
        devices = 1
    elif is_traced(matrices) or not matrices.is_fully_addressable:
        return  # where they will lie is not known here
    else:
        devices = len(matrices.sharding.device_set)
    numbers += sides * (m + 2) * n * n  # the views, and their mean with its temporary
    work = f"Fitting {m} dense views of {n:,} nodes"
    advice = "Pass sparse matrices, use fewer nodes or a lower rank, or shard the rows over machines."
    require_memory(numbers * itemsize, work, advice, on_host=on_host, devices=devices)


@jax.custom_jvp
def _with_symmetric_gradient(values: Array) -> Array:
    """The values as they are. A pass may read one triangle only, but both should get the gradient."""
    return values


_with_symmetric_gradient.defjvps(lambda tangent, *_: (tangent + tangent.mT) / 2)


def _sparse_entries(matrices: Matrices) -> SparseEntries:
    segments = cut_into_segments(compressed_rows(matrix, precision(matrices)) for matrix in matrices)
    return SparseEntries(segments=jax.device_put(segments), shape=(len(matrices), node_count(matrices)))


def _stored(matrices: Matrices, directed: bool) -> Entries:
    if all_sparse(matrices):
        forward = _sparse_entries(matrices)
        if not directed:
            return forward
        return DirectedEntries(forward=forward, backward=_sparse_entries([matrix.T for matrix in matrices]))
    values = stacked(matrices)
    if not directed:
        return dense_in_place(_with_symmetric_gradient(values))
    return DirectedEntries(forward=dense_in_place(values), backward=dense_in_place(values.mT))


def _checked_presence(present: ArrayLike, entries: Entries, sides: int, rectangle: Rectangle | None) -> Array:
    """A mask with a column for each node of the entries."""
    m, nodes = entries.shape
    shape = (m, nodes // sides)
    mask = as_array(present)
    if rectangle is not None:
        if mask.dtype != bool or mask.shape:
            raise ValueError("for rectangular views, present can only be True; mark absent nodes with NaN")
        return jnp.broadcast_to(mask & rectangle.sides(), (m, nodes))
    if mask.dtype != bool or mask.shape not in ((), shape):
        raise ValueError(f"present must be True or a mask of {shape}, not {mask.dtype} of {mask.shape}")
    return jnp.tile(jnp.broadcast_to(mask, shape), sides)


def as_views(
    views: ViewsLike, *, rank: int = 1, directed: bool = False, present: ArrayLike | None = None
) -> Views:
    """Check views, store them, and measure them. Faults in traced values show in `Views.faults`.

    Args:
        views: As for ``ms.fit``, or `Views` already.
        rank: The rank that they are to be fitted at, for the check of memory.
        directed: Whether they may be asymmetric, or rectangular.
        present: Which nodes each view holds: a mask (m, n), or True. By default, those that have an edge.
    """
    entries: Entries
    rectangle = None
    if isinstance(views, Views):
        if directed and views.sides == 1:
            raise ValueError("these views were stored as symmetric ones; pass the matrices themselves")
        if present is None:
            return views
        entries = views.entries
        rectangle = views.rectangle
    elif isinstance(views, ShardedEntries):
        if directed:
            raise ValueError(
                "ms.shard is for symmetric views; place directed ones with a NamedSharding instead"
            )
        entries = views
    else:
        matrices = checked_matrices(views, square=not directed)
        _require_memory_to_fit(matrices, 2 if directed else 1, rank)
        matrices, rectangle = as_squares(matrices)
        entries = _stored(matrices, directed)

    sides = 2 if isinstance(entries, DirectedEntries) else 1
    mask = None if present is None else _checked_presence(present, entries, sides, rectangle)
    measured = view_statistics(entries, sides, mask, rectangle)._replace(entries=entries)
    for has_fault, message in zip(as_array(measured.faults), FAULTS, strict=True):
        if known(has_fault.any()):
            raise ValueError(message.format(view=has_fault.argmax(), dtype=measured.dtype))
    return measured


def require_memory_for_dense(m: int, n: int, itemsize: int = 4) -> None:
    """Refuse the paper's algorithms where their matrices cannot fit in memory."""
    require_memory(
        _COPIES_IN_THE_PAPERS_ALGORITHMS * m * n * n * itemsize,
        f"Working on {m} views of {n:,} nodes as dense matrices",
        "Use ms.fit with the fast solver, which keeps sparse views sparse.",
    )


def dense_views(views: ViewsLike) -> Array:
    """The views as the paper's algorithms take them: (m, n, n), with NaN where they are not observed."""
    checked = as_views(views)
    if checked.sides != 1:
        raise ValueError(
            "the paper's algorithms need symmetric views; fit directed views with the fast solver"
        )
    m, n = checked.shape
    require_memory_for_dense(m, n, checked.dtype.itemsize)
    return checked.to_dense()

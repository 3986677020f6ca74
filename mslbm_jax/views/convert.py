"""Turn whatever a caller passes as views into `Views`, or say what is wrong with it."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.defaults.statistics import FAULTS, survey
from mslbm_jax.numerics.checks import as_array, is_traced, known
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.types import Shaped
from mslbm_jax.views.directed import DirectedEntries
from mslbm_jax.views.sharded import ShardedEntries, as_placed
from mslbm_jax.views.sparse import pack
from mslbm_jax.views.views import Views

ViewsLike: TypeAlias = Shaped | Sequence[Shaped]
"""What a caller may pass as views: an array (m, n, n), m matrices, one matrix, or the result of `shard`."""

_ANALYSE = "ms.analyse takes named data, lists of edges, files and stacks of shape (n, n, m)"
_RUNTIME = 500_000_000  # bytes for Python, JAX and the compiler


def _is_bcoo(matrix: Any) -> bool:
    return hasattr(matrix, "nse")


def _is_sparse(matrix: Any) -> bool:
    return _is_bcoo(matrix) or hasattr(matrix, "tocsr")


def all_sparse(views: Any) -> bool:
    """Whether the result of `checked_matrices` is to be held sparse."""
    return isinstance(views, list) and all(map(_is_sparse, views))


def _is_matrix(view: Any) -> bool:
    return hasattr(view, "shape") or hasattr(view, "__array__") or isinstance(view, list | tuple)


def _plain(view: Any) -> Any:
    if hasattr(view, "to_bcoo"):
        return view.to_bcoo()
    if np.ma.isMaskedArray(view) and view.dtype.kind in "biuf":
        return np.ma.filled(view.astype(np.result_type(view.dtype, np.float32)), np.nan)
    return view if _is_sparse(view) or isinstance(view, Array) else np.asarray(view)


def _check_labels(views: Sequence[Any]) -> None:
    """Labelled frames are read by position, which is right only if all their labels are in one order."""
    labels = [list(axis) for view in views if hasattr(view, "iloc") for axis in view.axes]
    if any(len(axis) == len(labels[0]) and axis != labels[0] for axis in labels):
        raise ValueError("the frames' rows and columns do not all have the same labels; use ms.align first")


def checked_matrices(views: Any, square: bool = True) -> Any:
    """A stack or a list of m matrices, checked for shape and type, with nothing copied."""
    if isinstance(views, Sequence) and not isinstance(views, str):
        if hasattr(views, "nodes") or any(not _is_matrix(view) for view in views):
            raise ValueError(f"each view must be a matrix; {_ANALYSE}")
        _check_labels(views)
        views = [_plain(view) for view in views]
    elif not hasattr(views, "shape"):
        kind = type(views).__name__
        raise ValueError(f"views must be an array or a sequence of matrices, not {kind}; {_ANALYSE}")
    elif len(views.shape) == 2:
        return checked_matrices([views], square)
    elif len(views.shape) != 3:
        raise ValueError(f"views must have shape (m, n, n), not {views.shape}")
    elif _is_sparse(views) or np.ma.isMaskedArray(views):
        stack = _plain(views)
        views = [stack[index] for index in range(views.shape[0])]
    if not len(views):
        raise ValueError("there are no views")
    listed = isinstance(views, list)
    shapes = [view.shape for view in views] if listed else [views.shape[1:]]
    for index, (shape, view) in enumerate(zip(shapes, views if listed else [views], strict=True)):
        if len(shape) != 2 or (square and shape[0] != shape[1]):
            raise ValueError(f"view {index} must be a square matrix, but has shape {shape}; {_ANALYSE}")
        if shape != shapes[0]:
            raise ValueError(
                f"view {index} has shape {shape}, but view 0 has shape {shapes[0]}; see ms.align"
            )
        if not any(jnp.issubdtype(view.dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool)):
            raise ValueError(f"view {index} must hold real numbers, not {view.dtype}; {_ANALYSE}")
    return views


def precision(views: Any) -> np.dtype:
    """float64 where it is enabled and some view is not a narrower float; otherwise float32."""
    types = [view.dtype for view in views] if isinstance(views, list) else [views.dtype]
    narrow = all(jnp.issubdtype(kind, jnp.floating) and kind.itemsize <= 4 for kind in types)
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))


def by_rows(matrix: Any, dtype: np.dtype) -> tuple[Any, Any, Any]:
    """A sparse matrix in CSR form: where its rows start, its columns and its values."""
    if _is_bcoo(matrix):
        if matrix.n_batch or matrix.n_dense:
            matrix = matrix.update_layout(n_batch=0, n_dense=0)
        if not (matrix.indices_sorted and matrix.unique_indices):
            matrix = matrix.sum_duplicates(nse=matrix.nse)
        xp: Any = jnp if is_traced(matrix) else np
        rows, columns = xp.asarray(matrix.indices).T
        return xp.searchsorted(rows, xp.arange(matrix.shape[0] + 1)), columns, xp.asarray(matrix.data, dtype)
    matrix = matrix.tocsr().astype(dtype, copy=False)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # the next line works in place
        matrix.sum_duplicates()
    return matrix.indptr, matrix.indices.astype(np.int32, copy=False), matrix.data


def stacked(views: Any, dtype: np.dtype) -> Array:
    """The result of `checked_matrices` as one dense array."""
    if not isinstance(views, list):
        return jnp.asarray(views, dtype)
    views = [view.todense() if _is_sparse(view) else view for view in views]
    if any(isinstance(view, Array) for view in views):
        return jnp.stack([jnp.asarray(view, dtype) for view in views])
    return jnp.asarray(np.stack([np.asarray(view) for view in views], dtype=dtype))


@jax.custom_jvp
def _mirrored(values: Array) -> Array:
    """A pass may read one triangle only, but both should get the gradient."""
    return values


_mirrored.defjvps(lambda tangent, *_: (tangent + tangent.mT) / 2)


def _entries(views: Any, sides: int, rank: int) -> Any:
    m, dtype = len(views), precision(views)
    n = (views[0] if isinstance(views, list) else views).shape[-1]
    numbers = 6 * sides * (m + 1) * n * rank  # in the factors and their temporaries
    if all_sparse(views):
        numbers += 8 * sides * sum(view.nse if _is_bcoo(view) else view.nnz for view in views)
        require_memory(_RUNTIME + numbers * dtype.itemsize, "These views", "Lower the rank.")
        parts = [
            jax.device_put(pack((by_rows(view.T if side else view, dtype) for view in views), n))
            for side in range(sides)
        ]
        return parts[0] if sides == 1 else DirectedEntries(*parts)
    placed = isinstance(views, Array)
    if not placed or (not is_traced(views) and views.is_fully_addressable):
        # The caller's views, the device's copy of them, and their mean with its temporary.
        numbers += (m * (not placed) + sides * (m + 2)) * n * n
        devices = len(views.sharding.device_set) if placed else 1
        advice = "Pass sparse matrices, use fewer nodes or a lower rank, or shard the rows over machines."
        work = f"Fitting {m} dense views of {n:,} nodes"
        require_memory(_RUNTIME + numbers * dtype.itemsize, work, advice, devices)
    values = stacked(views, dtype)
    return (
        as_placed(_mirrored(values))
        if sides == 1
        else DirectedEntries(as_placed(values), as_placed(values.mT))
    )


def as_views(views: Any, *, rank: int = 1, directed: bool = False, present: Any = None) -> Views:
    """Check views and wrap them as an operator. Faults in traced values show in `Views.faults`."""
    if isinstance(views, Views):
        if present is None:
            return views
        views, directed = views.entries, views.sides == 2
    elif not isinstance(views, ShardedEntries):
        views = _entries(checked_matrices(views), 1 + directed, rank)
    elif directed:
        raise ValueError("ms.shard is for symmetric views; place directed ones with a NamedSharding instead")
    if present is not None:
        present, shape = as_array(present), (views.shape[0], views.shape[1] // (1 + directed))
        if present.dtype != bool or present.shape not in ((), shape):
            raise ValueError(
                f"present must be True or a mask of {shape}, not {present.dtype} of {present.shape}"
            )
        present = jnp.tile(jnp.broadcast_to(present, shape), 1 + directed)
    surveyed = survey(views, 1 + directed, present)._replace(entries=views)
    faults = as_array(surveyed.faults)
    for fault, message in zip(faults, FAULTS, strict=True):
        if known(fault.any()):
            raise ValueError(message.format(view=fault.argmax(), dtype=surveyed.dtype))
    return surveyed

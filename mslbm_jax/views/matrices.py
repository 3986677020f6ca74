"""The matrices that a caller passes, from any library: their checks, and their conversion."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.types import AnyArray, Shaped
from mslbm_jax.views.segments import CompressedRows

ViewsLike: TypeAlias = Shaped | Sequence[Shaped]
"""What a caller may pass as views: an array (m, n, n), m matrices, one matrix, or the result of `shard`."""

Matrix: TypeAlias = Any
"""A NumPy or JAX array, a BCOO, or a SciPy sparse matrix, whose libraries are not imported to name them."""

Matrices: TypeAlias = AnyArray | list[Matrix]
"""m checked matrices: one dense stack, or a list."""

_USE_ANALYSE = "ms.analyse takes named data, lists of edges, files and stacks of shape (n, n, m)"


def _is_bcoo(matrix: Matrix) -> bool:
    return hasattr(matrix, "nse")


def _is_sparse(matrix: Matrix) -> bool:
    return _is_bcoo(matrix) or hasattr(matrix, "tocsr")


def _is_matrix(view: object) -> bool:
    return hasattr(view, "shape") or hasattr(view, "__array__") or isinstance(view, list | tuple)


def all_sparse(matrices: Matrices) -> bool:
    """Whether the matrices are to be held sparse."""
    return isinstance(matrices, list) and all(map(_is_sparse, matrices))


def stored_entries(matrix: Matrix) -> int:
    """How many entries a sparse matrix stores."""
    return matrix.nse if _is_bcoo(matrix) else matrix.nnz


def densified(matrix: Matrix) -> AnyArray:
    """A matrix as a dense one."""
    return matrix.todense() if _is_sparse(matrix) else matrix


def _as_matrix(view: Matrix) -> Matrix:
    """A BCSR as a BCOO, a masked array with NaN where it is masked, and a frame or a list as an array."""
    if hasattr(view, "to_bcoo"):
        return view.to_bcoo()
    if np.ma.isMaskedArray(view) and view.dtype.kind in "biuf":
        return np.ma.filled(view.astype(np.result_type(view.dtype, np.float32)), np.nan)
    if _is_sparse(view) or isinstance(view, Array):
        return view
    return np.asarray(view)


def _check_labels(views: Sequence[Matrix]) -> None:
    """Labelled frames are read by position, which is right only if all their labels are in one order."""
    labels = [list(axis) for view in views if hasattr(view, "iloc") for axis in view.axes]
    if any(len(axis) == len(first) and axis != first for first in labels[:2] for axis in labels):
        raise ValueError("the frames' rows and columns do not all have the same labels; use ms.align first")


def _as_matrices(views: Matrix) -> Matrices:
    if isinstance(views, Sequence) and not isinstance(views, str):
        if hasattr(views, "nodes") or not all(map(_is_matrix, views)):
            raise ValueError(f"each view must be a matrix; {_USE_ANALYSE}")
        _check_labels(views)
        return [_as_matrix(view) for view in views]
    if not hasattr(views, "shape"):
        kind = type(views).__name__
        raise ValueError(f"views must be an array or a sequence of matrices, not {kind}; {_USE_ANALYSE}")
    if len(views.shape) == 2:
        return _as_matrices([views])
    if len(views.shape) != 3:
        raise ValueError(f"views must have shape (m, n, n), not {views.shape}")
    if _is_sparse(views) or np.ma.isMaskedArray(views):
        stack = _as_matrix(views)
        return [stack[index] for index in range(views.shape[0])]
    return views


def _layouts(matrices: Matrices) -> list[tuple[tuple[int, ...], np.dtype]]:
    """Each matrix's shape and type, without taking a stack apart."""
    if isinstance(matrices, list):
        return [(matrix.shape, matrix.dtype) for matrix in matrices]
    return [(matrices.shape[1:], matrices.dtype)] * len(matrices)


def checked_matrices(views: ViewsLike, square: bool = True) -> Matrices:
    """A stack or a list of m matrices, checked for shape and type, with nothing copied."""
    matrices = _as_matrices(views)
    layouts = _layouts(matrices)
    if not layouts:
        raise ValueError("there are no views")
    first_shape, _ = layouts[0]
    for index, (shape, dtype) in enumerate(layouts):
        if len(shape) != 2 or (square and shape[0] != shape[1]):
            advice = f"ms.fit_directed takes rectangular views, and {_USE_ANALYSE}"
            raise ValueError(f"view {index} must be a square matrix, but has shape {shape}; {advice}")
        if shape != first_shape:
            raise ValueError(
                f"view {index} has shape {shape}, but view 0 has shape {first_shape}; see ms.align"
            )
        if not any(jnp.issubdtype(dtype, kind) for kind in (jnp.floating, jnp.integer, jnp.bool)):
            raise ValueError(f"view {index} must hold real numbers, not {dtype}; {_USE_ANALYSE}")
    return matrices


def node_count(matrices: Matrices) -> int:
    """n, the number of columns."""
    return shape_of(matrices)[-1]


def shape_of(matrices: Matrices) -> tuple[int, ...]:
    """That of one matrix."""
    first_shape, _ = _layouts(matrices)[0]
    return first_shape


def precision(matrices: Matrices) -> np.dtype:
    """float64 where it is enabled and some view is not a narrower float; otherwise float32."""
    narrow = all(
        jnp.issubdtype(dtype, jnp.floating) and dtype.itemsize <= 4 for _, dtype in _layouts(matrices)
    )
    return np.dtype(np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64))


def compressed_rows(matrix: Matrix, dtype: np.dtype) -> CompressedRows:
    """A sparse matrix in CSR form, with its columns in order and none twice."""
    if _is_bcoo(matrix):
        if matrix.n_batch or matrix.n_dense:
            matrix = matrix.update_layout(n_batch=0, n_dense=0)
        if not (matrix.indices_sorted and matrix.unique_indices):
            matrix = matrix.sum_duplicates(nse=matrix.nse)
        xp = jnp if is_traced(matrix) else np
        rows, columns = xp.asarray(matrix.indices).T
        starts = xp.searchsorted(rows, xp.arange(matrix.shape[0] + 1))
        return CompressedRows(starts=starts, columns=columns, values=xp.asarray(matrix.data, dtype))

    matrix = matrix.tocsr().astype(dtype, copy=False)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()  # the next line works in place
        matrix.sum_duplicates()
    columns = matrix.indices.astype(np.int32, copy=False)
    return CompressedRows(starts=matrix.indptr, columns=columns, values=matrix.data)


def stacked(matrices: Matrices) -> Array:
    """The matrices as one dense array, in their `precision`."""
    dtype = precision(matrices)
    if not isinstance(matrices, list):
        return jnp.asarray(matrices, dtype)
    dense = [densified(matrix) for matrix in matrices]
    if any(isinstance(matrix, Array) for matrix in dense):
        return jnp.stack([jnp.asarray(matrix, dtype) for matrix in dense])
    return jnp.asarray(np.stack([np.asarray(matrix) for matrix in dense], dtype=dtype))

"""Rectangular views as square directed ones, in which the shorter side is filled up with absent nodes."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.views.matrices import Matrices, Matrix, all_sparse, shape_of, stacked


@jax.tree_util.register_static
@dataclass(frozen=True)
class Rectangle:
    """How many rows and columns the views were given with."""

    rows: int
    columns: int

    def sides(self) -> np.ndarray:
        """Which nodes of the square are real: the sources, and then the targets."""
        places = np.arange(max(self.rows, self.columns))
        return np.hstack([places < self.rows, places < self.columns])


def padded(array: Array, axis: int, size: int) -> Array:
    """An array with zeros at the end of one axis, up to a size."""
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0, size - array.shape[axis])
    return jnp.pad(array, widths)


def _as_square(matrix: Matrix, size: int) -> Matrix:
    if hasattr(matrix, "nse"):  # a BCOO marks its unused places by the shape
        entries = matrix.update_layout(n_batch=0, n_dense=0)
        is_used = (entries.indices < np.array(entries.shape)).all(axis=1, keepdims=True)
        return type(entries)((entries.data, jnp.where(is_used, entries.indices, size)), shape=(size, size))
    square = matrix.tocsr(copy=True)
    square.resize((size, size))
    return square


def as_squares(matrices: Matrices) -> tuple[Matrices, Rectangle | None]:
    """Square matrices, and the shape that they had if that was another."""
    rows, columns = shape_of(matrices)
    if rows == columns:
        return matrices, None
    size = max(rows, columns)
    if all_sparse(matrices):
        return [_as_square(matrix, size) for matrix in matrices], Rectangle(rows, columns)
    return padded(padded(stacked(matrices), 1, size), 2, size), Rectangle(rows, columns)

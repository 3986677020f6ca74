"""Matrices that were given whole: checked, and made symmetric."""

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View, check, finite_diagonal, locate, stored
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.inputs.types import Matrix

DIRECTED_ADVICE = "pass --directed if the direction matters"

_RELATIVE_ROUNDING = 1e-5
_ROUNDING_OF_MEAN = 1e-6  # For values near zero, as a share of the view's mean absolute value.


def checked(view: View, reading: Reading) -> View:
    """Check a matrix, and make it symmetric unless it is to be directed."""
    view = finite_diagonal(view)
    check(view, reading.counts)
    return view if reading.directed else _symmetric(view)


def differ(one: np.ndarray, other: np.ndarray, all_values: np.ndarray) -> np.ndarray:
    """Flag differences beyond rounding. NaN differs from nothing."""
    total = np.sum(np.abs(all_values), dtype=np.float64, where=np.isfinite(all_values))
    mean = float(total / max(all_values.size, 1))
    return np.abs(one - other) > _RELATIVE_ROUNDING * (np.abs(one) + np.abs(other)) + _ROUNDING_OF_MEAN * mean


def merge(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Average two values that agree, or take the one that is not missing."""
    return np.fmin(one, other) / 2 + np.fmax(one, other) / 2


def _symmetric(view: View) -> View:
    """Mirror a matrix with one triangle filled, or even out rounding. Refuse other asymmetry."""
    matrix = view.matrix
    half = _only_filled_triangle(matrix)
    if half is not None:
        view.source.note(f"only one triangle is filled, so it was mirrored; {DIRECTED_ADVICE}")
        if isinstance(matrix, np.ndarray):
            return view._replace(matrix=half + half.T + np.diag(matrix.diagonal()))
        return view._replace(matrix=sparse.csr_array(half + half.T + sparse.diags_array(matrix.diagonal())))
    if isinstance(matrix, np.ndarray):
        _refuse_asymmetry(view, matrix, forward=matrix, backward=matrix.T)
        return view._replace(matrix=merge(matrix, matrix.T))

    # As real and imaginary parts, the matrix and its transpose come to share one pattern.
    transposed = matrix.T.astype(complex)
    transposed.data.imag = transposed.data.real.copy()
    transposed.data.real = 0
    both = sparse.coo_array(matrix + transposed)
    _refuse_asymmetry(view, both, forward=both.data.real, backward=both.data.imag)
    merged = merge(both.data.real, both.data.imag)
    return view._replace(matrix=sparse.csr_array((merged, both.coords), both.shape))


def _only_filled_triangle(matrix: Matrix) -> Matrix | None:
    if isinstance(matrix, np.ndarray):
        triangles = [np.tril(matrix, -1), np.triu(matrix, 1)]
    else:
        triangles = [sparse.tril(matrix, -1), sparse.triu(matrix, 1)]
    filled = [triangle for triangle in triangles if (abs(stored(triangle)) > 0).any()]
    return filled[0] if len(filled) == 1 else None


def _refuse_asymmetry(view: View, pattern: Matrix, forward: np.ndarray, backward: np.ndarray) -> None:
    """`forward` and `backward` hold the two directions of each entry that `pattern` stores."""
    wrong = differ(forward, backward, forward)
    if wrong.any():
        i, j = locate(pattern, wrong.argmax())
        raise view.source.error(
            f"not symmetric: the value from {view.describe_pair(i, j)} is {view.matrix[i, j]:g}, "
            f"but {view.matrix[j, i]:g} the other way; {DIRECTED_ADVICE}"
        )

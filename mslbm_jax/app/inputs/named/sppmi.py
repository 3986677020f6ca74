"""From co-occurrence counts to similarities."""

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import stored
from mslbm_jax.app.inputs.types import Matrix, UserData


def sums(counts: Matrix, axis: int) -> np.ndarray:
    """The sums of the known counts along an axis."""
    known = counts.astype(float)
    np.nan_to_num(stored(known), copy=False)
    return known.sum(axis)


def sppmi(counts: UserData) -> Matrix:
    """Turn co-occurrence counts into positive pointwise mutual information.

    The entry (i, j) is ``max(log(c_ij · total / (row_i · column_j)), 0)``, from the sums of the whole
    matrix, of row i and of column j. This is SPPMI with no shift. A NaN stays missing and adds to no sum.
    The diagonal counts like any entry, so empty that of ``X.T @ X`` first, as ``counts=True`` does.

    Args:
        counts: A dense or SciPy sparse matrix, which need not be symmetric.

    Returns:
        A NumPy array, or a CSR array for sparse counts: float64 if the counts are, and otherwise float32.

    Raises:
        ValueError: If `counts` is not a matrix, or a count is negative or infinite.

    Example:
        >>> sppmi([[0.0, 3.0], [3.0, 0.0]]).round(2).tolist()
        [[0.0, 0.69], [0.69, 0.0]]
    """
    if not sparse.issparse(counts):
        counts = np.asarray(counts)
    if counts.ndim != 2:
        raise ValueError(f"counts must be one matrix, not an array of shape {counts.shape}")
    if sparse.issparse(counts):
        result = sparse.csr_array(counts, dtype=float, copy=True)
        result.sum_duplicates()
        rows, columns = result.tocoo().coords
    else:
        result = counts.astype(float)
        rows, columns = np.indices(result.shape, sparse=True)
    values = stored(result)  # These are changed in place, since a dense matrix can fill the memory.
    if ((values < 0) | np.isinf(values)).any():
        raise ValueError("counts cannot be negative or infinite")
    row_sums = sums(result, axis=1)
    column_sums = sums(result, axis=0)
    products = row_sums[rows] * column_sums[columns]
    np.divide(values * row_sums.sum(), products, out=values, where=products > 0)
    np.log(np.maximum(values, 1), out=values)
    if sparse.issparse(result):
        result.eliminate_zeros()
    return result.astype(np.float64 if counts.dtype == np.float64 else np.float32, copy=False)

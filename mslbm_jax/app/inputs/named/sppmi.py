"""From co-occurrence counts to similarities."""

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import Matrix, stored


def sums(counts: Matrix, axis: int) -> np.ndarray:
    """The sums of the known counts along an axis."""
    np.nan_to_num(stored(known := counts.astype(float)), copy=False)
    return known.sum(axis)


def sppmi(counts: Matrix) -> Matrix:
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
    counts = counts if (is_sparse := sparse.issparse(counts)) else np.asarray(counts)
    if counts.ndim != 2:
        raise ValueError(f"counts must be one matrix, not an array of shape {counts.shape}")
    result = sparse.csr_array(counts, dtype=float, copy=True) if is_sparse else counts.astype(float)
    if is_sparse:
        result.sum_duplicates()
    values = stored(result)
    if ((values < 0) | np.isinf(values)).any():
        raise ValueError("counts cannot be negative or infinite")
    rows, columns = result.tocoo().coords if is_sparse else np.indices(result.shape, sparse=True)
    sent = sums(result, 1)
    margins = sent[rows] * sums(result, 0)[columns]
    np.divide(values * sent.sum(), margins, out=values, where=margins > 0)
    np.log(np.maximum(values, 1), out=values)
    if is_sparse:
        result.eliminate_zeros()
    return result.astype(np.float64 if counts.dtype == np.float64 else np.float32, copy=False)

"""Whether to hold the views as dense or as sparse matrices."""

from collections.abc import Sequence

from scipy import sparse

from mslbm_jax.app.inputs.types import Matrix

_MOST_DENSE_ENTRIES = 250_000_000  # in all views together
_ALWAYS_DENSE_NODES = 1024
_DENSE_SHARE = 0.04  # With this share of the entries stored, dense matrices are the faster ones.


def dense_or_sparse(matrices: Sequence[Matrix]) -> list[Matrix]:
    """All views as dense matrices if those are small or faster, and otherwise all as sparse ones."""
    n = matrices[0].shape[0]
    entries = len(matrices) * n * n
    stored = sum(matrix.size for matrix in matrices)  # The size of a sparse matrix counts what it stores.
    affordable = entries <= _MOST_DENSE_ENTRIES or entries <= stored
    faster = n <= _ALWAYS_DENSE_NODES or stored >= _DENSE_SHARE * entries
    if affordable and faster:
        return [_dense(matrix) for matrix in matrices]
    return [sparse.csr_array(matrix) for matrix in matrices]


def _dense(matrix: Matrix) -> Matrix:
    return sparse.csr_array(matrix).toarray() if sparse.issparse(matrix) else matrix

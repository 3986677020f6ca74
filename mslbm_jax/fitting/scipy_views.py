"""Sparse views as SciPy's, for the work that is done on the host."""

from scipy import sparse

from mslbm_jax.views.matrices import Matrices, compressed_rows, precision


def as_scipy(matrices: Matrices) -> list[sparse.csr_array]:
    """Sparse views of any library as CSR arrays."""
    rows = (compressed_rows(matrix, precision(matrices)) for matrix in matrices)
    return [sparse.csr_array((each.values, each.columns, each.starts), matrices[0].shape) for each in rows]

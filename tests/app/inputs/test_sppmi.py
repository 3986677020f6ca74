import math

import numpy as np
import pytest
from scipy import sparse

from mslbm_jax.app.inputs.named.sppmi import sppmi


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.array, sparse.coo_matrix, sparse.csr_array])
def test_against_the_formula(kind):
    counts = np.random.default_rng(0).poisson(1, (6, 5)).astype(float)
    counts[2], counts[0, 1] = 0, np.nan
    wanted = counts.copy()
    for i, j in np.argwhere(counts > 0):
        ratio = counts[i, j] * np.nansum(counts) / (np.nansum(counts[i]) * np.nansum(counts[:, j]))
        wanted[i, j] = max(math.log(ratio), 0)
    given = kind(counts)
    result = sppmi(given)
    assert sparse.issparse(result) == sparse.issparse(given)
    np.testing.assert_allclose(sparse.csr_array(result).toarray(), wanted, atol=1e-12)
    np.testing.assert_array_equal(sparse.csr_array(given).toarray(), counts)


def test_no_counts_and_bad_counts():
    assert sppmi(sparse.csr_array((3, 3))).nnz == 0
    assert sppmi(np.zeros((2, 2), np.uint8)).tolist() == [[0, 0], [0, 0]]
    with pytest.raises(ValueError, match="negative"):
        sppmi([[1, -1], [-1, 1]])
    with pytest.raises(ValueError, match="one matrix"):
        sppmi(np.ones((2, 2, 2)))

import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from tests.small import GROUPS, RANK, simulate


@pytest.fixture(scope="module")
def truth():
    return simulate(directed=True)


def fitted(fit):
    return np.asarray(fit.sending[:, :, None] * ms.consensus(fit) * fit.receiving[:, None])


def test_recovers_the_groups_the_deviations_and_a_fixed_scale(truth):
    fit = ms.fit_directed(truth.views, RANK)
    assert fit.converged
    assert ms.metrics.mce(ms.cluster(fit, GROUPS).labels, truth.labels) <= 0.02
    assert ms.metrics.support_f1(ms.deviations(truth.views, fit), truth.deviations) > 0.95
    assert np.std(truth.views - truth.deviations - fitted(fit)) < 0.08
    np.testing.assert_allclose(fit.sources.T @ fit.sources, fit.targets.T @ fit.targets, atol=1e-2)
    np.testing.assert_allclose(np.linalg.norm([fit.sources, fit.targets], axis=2), 1, atol=1e-2)

    reverse = ms.fit_directed(truth.views.mT, RANK)
    assert np.linalg.norm(ms.consensus(reverse).T - ms.consensus(fit)) < 0.03 * np.linalg.norm(
        ms.consensus(fit)
    )


@pytest.mark.thorough
def test_sparse_directed_views_match_dense_ones(truth):
    views = np.asarray(truth.views - truth.deviations)
    options = {"weights": np.ones(3), "thresholds": np.inf, "pooling": 0, "tol": 1e-5}
    dense, stored = (
        ms.fit_directed(each, RANK, **options) for each in (views, list(map(sparse.csr_array, views)))
    )
    np.testing.assert_allclose(fitted(stored), fitted(dense), atol=5e-3)


def test_the_undirected_fit_points_here(truth):
    with pytest.raises(ValueError, match="view 0 is not symmetric.*fit_directed"):
        ms.fit(truth.views, RANK)

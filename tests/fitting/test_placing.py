import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from tests.small import RANK, N, layers, simulate


def test_without_thresholds_each_view_places_a_node_by_least_squares():
    views = np.asarray(simulate().views)
    fit = ms.fit(views, RANK, thresholds=np.inf, pooling=0)
    found = ms.view_embeddings(views, fit)
    for view, node in [(0, 3), (2, 77)]:
        factor, others = np.asarray(fit.degrees[view, :, None] * fit.embedding), np.arange(N) != node
        row = np.linalg.lstsq(factor[others], views[view, node, others])[0]
        np.testing.assert_allclose(found[view, node], row / np.linalg.norm(row), atol=0.02)


@pytest.mark.parametrize("form", [np.asarray, lambda views: list(map(sparse.csr_array, views))])
def test_a_node_that_one_view_moves_stands_out_and_an_absent_one_is_zero(form):
    views = layers(inside=0.45)[0]
    views[1, 0] = views[1, :, 0] = (np.arange(N) % RANK == 1) & (np.arange(N) < 60)
    views[2, 5] = views[2, :, 5] = 0
    fit = ms.fit(views, RANK)
    found = np.asarray(ms.view_embeddings(form(views), fit))
    assert not found[2, 5].any()
    assert np.sum(found[1] * fit.embedding, 1).argmin() == 0
    assert found[1, 0] @ fit.embedding[1] > 0.8

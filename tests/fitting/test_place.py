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


@pytest.mark.slow
def test_directions_that_a_fit_leaves_empty_do_not_scatter_the_placed_nodes():
    labels, rng = np.arange(60) % 6, np.random.default_rng(0)
    upper = np.triu(rng.random((3, 60, 60)) < np.where(labels[:, None] == labels, 0.9, 0.02), 1)
    views = (upper | upper.transpose(0, 2, 1)).astype(np.float32)
    result = ms.analyse(views, rank=28, groups=6)
    _, strengths, directions = np.linalg.svd(result.fit.unfiltered, full_matrices=False)
    empty = directions[strengths < 1e-3 * strengths[0]]
    assert len(empty)
    rows = np.where(np.eye(60, dtype=bool), np.nan, views)
    from_all_views = ms.extend(result, rows).embedding
    assert np.sum(from_all_views * result.fit.embedding, 1).mean() > 0.95
    # One view alone rightly disagrees along the directions that fit the noise of the others.
    for placed in (from_all_views, *ms.view_embeddings(views, result.fit)):
        assert np.sum((placed @ empty.T) ** 2, 1).max() < 0.01
        assert np.sum(placed * result.fit.embedding, 1).mean() > 0.9

"""Views are weighed by the structure that they share, and not by their single entries."""

import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from tests.small import RANK, N, distance, layers


def coin(seed, chance):
    upper = np.triu(np.random.default_rng(seed).random((N, N)) < chance, 1)
    return upper | upper.T


def ari(fit, labels):
    return ms.metrics.ari(np.asarray(ms.cluster(fit, RANK).labels), labels)


@pytest.mark.parametrize("seed", range(3))
def test_layers_that_split_the_edges_of_one_graph_all_count(seed):
    (graph,), labels = layers(seed, m=1, inside=0.7, outside=0.2)
    first, second = coin(seed + 10, 1 / 3), coin(seed + 20, 1 / 2)
    found = ms.fit(graph * np.array([first, ~first & second, ~first & ~second]), RANK)
    assert found.weights.min() > 0.2 and ari(found, labels) > 0.85


@pytest.mark.parametrize("seed", range(3))
def test_views_that_share_only_noise_do_not_outvote_the_one_with_groups(seed):
    views, labels = layers(seed, inside=0.5)
    common = coin(seed + 10, 0.1)
    views[1:] = [common & coin(seed + draw, 0.6) | coin(seed + 2 * draw, 0.03) for draw in (20, 30)]
    found = ms.fit(views, RANK)
    assert found.weights[0] > 0.2 and ari(found, labels) > 0.9


def test_a_layer_of_dislikes_gets_no_weight():
    views, _ = layers()
    views[2] = layers(1, inside=0.0, outside=0.3)[0][0]
    found = ms.fit(views, RANK)
    assert found.weights[2] == 0 and found.agreement[2] < -4


def test_a_view_of_a_few_known_pairs_changes_nothing():
    views, labels = layers()
    views[2] = np.where(coin(5, 0.1) & (labels[:, None] == labels), 1, np.nan)
    found = ms.fit(views, RANK)
    views[2] = 0
    assert distance(found, ms.fit(views, RANK)) < 0.01


def test_agreement_is_standard_normal_under_a_shuffle_of_the_nodes():
    views, _ = layers(inside=0.5)
    scores = []
    for order in map(np.random.default_rng(0).permutation, [N] * 40):
        shuffled = np.array([views[0], views[1], views[2][order][:, order]])
        scores.append(ms.solvers.make_problem(shuffled, 1.0, 1.0).views.agreement[2])
    assert abs(np.mean(scores)) < 0.5 and 0.6 < np.std(scores) < 1.4


@pytest.mark.slow
def test_agreement_is_the_same_in_sparse_storage():
    views, _ = layers()
    dense, stored = (
        ms.solvers.make_problem(each, 1.0, 1.0) for each in (views, [*map(sparse.csr_array, views)])
    )
    np.testing.assert_allclose(stored.views.agreement, dense.views.agreement, rtol=1e-3)

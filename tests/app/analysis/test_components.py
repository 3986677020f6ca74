import numpy as np
import pytest
from scipy import sparse
from sklearn.neighbors import kneighbors_graph

import mslbm_jax as ms
from mslbm_jax.app.analysis.components import find_components
from tests.small import layers


def count_components(matrices, weights):
    found = find_components(matrices, weights)
    return 1 if found is None else len(set(found) - {-1})


def cliques(*sizes):
    return sparse.block_diag([np.ones((size, size)) for size in sizes], "csr")


@pytest.mark.parametrize(
    ("sizes", "expected"), [((20, 20, 30), 3), ((20, 20, 30, 2), 3), ((90, 10), 1), ((3,) * 20, 1)]
)
def test_tiny_components_do_not_count_and_a_giant_is_left_to_the_fit(sizes, expected):
    assert count_components([cliques(*sizes)], np.ones(1)) == expected


def test_only_views_with_a_weight_can_join_components():
    views = [cliques(20, 20, 20), cliques(10, 20, 30)]
    assert [count_components(views, np.array(weights)) for weights in ([1, 0], [0.5, 0.5])] == [3, 1]


@pytest.mark.parametrize(("step", "expected"), [(200, 3), (3, 1)])
def test_weak_links_join_components_only_if_they_add_up(step, expected):
    weak = np.triu(np.arange(3600).reshape(60, 60) % step == 0) * 0.4
    assert count_components([cliques(20, 20, 20) + sparse.csr_array(weak + weak.T)], np.ones(1)) == expected


def test_a_planted_partition_is_one_component():
    assert count_components(list(layers()[0]), np.ones(3)) == 1


@pytest.mark.slow
def test_clouds_of_points_are_not_cut_into_patches():
    labels = np.arange(120) % 3
    points = 12 * np.eye(3)[labels] + np.random.default_rng(0).standard_normal((120, 3))
    assert ms.metrics.nmi(ms.analyse(ms.from_features(points)).groups.labels, labels) > 0.99


@pytest.mark.slow
def test_two_rings_are_two_groups_though_arcs_score_higher():
    labels, angles = np.arange(120) % 2, np.linspace(0, 2 * np.pi, 120, endpoint=False)
    points = np.c_[np.cos(angles), np.sin(angles), 9 * labels]
    graph = kneighbors_graph(points, 8).toarray()
    result = ms.analyse(np.float32([graph + graph.T]))
    assert ms.metrics.mce(result.groups.labels, labels) == 0
    assert result.summary["groups"]["others"]


@pytest.mark.slow
def test_a_component_may_hold_several_groups():
    labels = np.arange(120) % 3
    chances = np.array([[0.5, 0.08, 0], [0.08, 0.5, 0], [0, 0, 0.5]])[labels][:, labels]
    edges = np.triu(np.random.default_rng(0).random((120, 120)) < chances, 1)
    assert ms.metrics.mce(ms.analyse(np.float32([edges | edges.T])).groups.labels, labels) == 0


def test_a_few_far_samples_are_a_group_beside_a_large_cloud():
    rng, labels = np.random.default_rng(0), 1 * (np.arange(120) < 5)
    tables = [ms.from_features(rng.normal(size=(120, 3)) + 12 * labels[:, None]) for _ in range(3)]
    assert ms.metrics.mce(ms.analyse(tables, groups=2).groups.labels, labels) == 0

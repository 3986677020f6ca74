import numpy as np
import pytest
from scipy.cluster.hierarchy import linkage, to_tree
from scipy.spatial.distance import squareform

from mslbm_jax.app.outputs import arrange
from tests.app.outputs.planted import planted


@pytest.mark.parametrize("seed", range(5))
def test_order_keeps_every_cluster_of_scipys_average_linkage_together(seed):
    omega = np.corrcoef(np.random.default_rng(seed).normal(size=(40, 6)))
    order = arrange.group_order(omega)
    assert sorted(order) == list(range(40))
    for cluster in to_tree(linkage(squareform(1 - omega, checks=False), "average"), rd=True)[1]:
        assert np.ptp(np.argsort(order)[cluster.pre_order()]) == cluster.count - 1


@pytest.mark.parametrize("value", [0.0, 0.1, np.nan])
@pytest.mark.parametrize("size", [1, 2, 50])
def test_order_survives_ties_and_leaves_its_input_alone(size, value):
    omega = np.full((size, size), value, np.float32)
    assert sorted(arrange.group_order(omega)) == list(range(size))
    np.testing.assert_array_equal(omega, np.float32(value))


def test_members_run_outwards_from_the_centre_and_absent_nodes_come_last():
    result = planted(absent=[3])
    members = arrange.central_members(result.fit, result.groups)[3]
    assert sorted(members) == list(range(3, 120, 20))
    assert members[-1] == 3
    distances = np.linalg.norm(result.fit.embedding[members[:-1]] - result.groups.centres[3], axis=1)
    assert np.all(np.diff(distances) > 0)


def test_a_ring_holds_the_closest_groups_that_have_members():
    groups = planted().groups
    closest = [group for group in np.argsort(-groups.correlation[0]) if group != 0]
    groups = groups._replace(labels=np.where(groups.labels == closest[0], 0, groups.labels))
    ring = arrange.rings(groups, arrange.group_order(groups.correlation))[0]
    assert ring[0] == 0
    assert sorted(ring[1:]) == sorted(closest[1:13])


def test_edges_are_the_positive_spokes_and_the_strong_links_between_neighbours():
    links = np.array([[1, 0.8, 0.1, -0.2], [0.8, 1, 0.3, 0], [0.1, 0.3, 1, 0], [-0.2, 0.5, 0, 1]])
    assert np.argwhere(arrange.ring_edges(links)).tolist() == [[0, 1], [0, 2], [1, 3]]

"""A constant on every pair, or the tail of a kernel, changes no grouping."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist

import mslbm_jax as ms
from tests.small import RANK, N, layers

APART = 1 - np.eye(N)


def with_absent_nodes():
    views, labels = layers()
    views[1, :40], views[1, :, :40] = 0, 0
    return views, labels


@pytest.mark.parametrize("counts", [False, True])
@pytest.mark.parametrize("size", [0.125, 4, 1024])
def test_a_pseudocount_of_any_size_changes_nothing(size, counts):
    views, _ = with_absent_nodes()
    plain, raised = (ms.analyse(np.float32(views + each * APART), counts=counts) for each in (0, size))
    np.testing.assert_array_equal(raised.groups.labels, plain.groups.labels)
    assert raised.summary["pseudocounts"] == [size] * 3 and "pseudocount" in raised.summary["notes"][0]
    rows = views[:, 50:60]
    np.testing.assert_allclose(ms.extend(raised, rows + size).embedding, ms.extend(plain, rows).embedding)


def test_a_pseudocount_among_the_present_nodes_comes_off_in_sparse_storage_too():
    views, _ = with_absent_nodes()
    views[1, 40:, 40:] += 0.5 * APART[40:, 40:]
    result = ms.analyse([sparse.csr_array(view) for view in views], groups=RANK)
    assert result.summary["pseudocounts"] == [0, 0.5, 0]
    np.testing.assert_allclose(result.fit.embedding, ms.analyse(views, groups=RANK).fit.embedding)


def test_in_a_fit_a_row_of_pseudocounts_is_an_absent_node():
    views, labels = with_absent_nodes()
    fit = ms.fit(np.float32(views + 0.2 * APART), RANK)
    assert not fit.degrees[1, :40].any() and fit.degrees[1, 40:].all()
    assert ms.metrics.ari(ms.cluster(fit, RANK).labels, labels) > 0.95


@pytest.mark.parametrize("diagonal", [0, 1.5])
def test_the_least_entry_of_blocks_without_noise_is_part_of_omega(diagonal):
    labels = np.arange(N) % RANK
    view = np.where(labels[:, None] == labels, 1, 0.25) * APART + diagonal * np.eye(N)
    result = ms.analyse(np.float32([view] * 3), groups=RANK)
    np.testing.assert_allclose(result.groups.correlation, 0.25 + 0.75 * np.eye(RANK), atol=0.02)


@pytest.mark.parametrize("narrowness", [0.1, 0.4])
def test_a_narrow_kernel_shows_its_groups(narrowness):
    rng, labels = np.random.default_rng(0), np.arange(N) % RANK
    points = 1.5 * rng.normal(size=(3, RANK, 30))[:, labels] + rng.normal(size=(3, N, 30))
    views = np.float32([np.exp(-narrowness * cdist(each, each, "sqeuclidean")) for each in points])
    assert ms.metrics.ari(ms.analyse(views, groups=RANK).groups.labels, labels) == 1

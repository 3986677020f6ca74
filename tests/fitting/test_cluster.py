import jax
import numpy as np
import pytest
from sklearn.cluster import AgglomerativeClustering, KMeans
from sklearn.preprocessing import normalize

import mslbm_jax as ms
from mslbm_jax.numerics.kmeans import kmeans
from mslbm_jax.numerics.partitions import renumbering
from tests.small import RANK, N, all_finite, simulate


@pytest.fixture(scope="module")
def fit():
    return ms.fit(simulate().views, RANK)


@pytest.mark.parametrize("seed", range(3))
def test_kmeans_does_as_well_as_ten_restarts_of_scikit_learn(seed):
    rng = np.random.default_rng(seed)
    points = np.float32(
        rng.standard_normal((40, 8))[rng.integers(40, size=300)] + 0.2 * rng.standard_normal((300, 8))
    )
    weights = np.float32(rng.uniform(0.2, 2, 300))
    labels, centres = kmeans(points, 40, weights=weights, key=jax.random.key(seed))
    cost = weights @ np.sum((points - centres[labels]) ** 2, axis=1)
    assert (
        cost <= 1.001 * KMeans(40, n_init=10, random_state=seed).fit(points, sample_weight=weights).inertia_
    )


def test_kmeans_finds_clear_groups_from_every_start():
    labels = np.arange(40) % 5
    points = np.float32(np.eye(5)[labels] + np.random.default_rng(0).normal(0, 0.05, (40, 5)))
    found = jax.vmap(lambda key: kmeans(points, 8, key=key, active=5)[0])(
        jax.random.split(jax.random.key(0), 100)
    )
    assert max(ms.metrics.mce(each, labels) for each in np.asarray(found)) == 0


@pytest.mark.parametrize("count", [1, N])
def test_the_extreme_numbers_of_groups(count):
    # With less noise, some rows would be too close to count as different.
    groups = ms.cluster(ms.fit(simulate(setting=2, signal=0.3).views, RANK), count)
    assert all_finite(groups)
    assert len(set(groups.labels.tolist())) >= 0.95 * count
    np.testing.assert_allclose(groups.correlation, groups.centres @ groups.centres.T, atol=1e-5)


@pytest.mark.parametrize(("count", "cause"), [(N + 1, "at most the number of nodes"), (0, "at least 1")])
def test_an_impossible_number_of_groups(fit, count, cause):
    with pytest.raises(ValueError, match=cause):
        ms.cluster(fit, count)


def bare(rows):
    """The parameters of one view with equal degrees. They share one shape, and so their programs."""
    return ms.solvers.Params(np.float32(rows), np.ones((1, len(rows)), np.float32))


def clouds(seed, noise):
    rng, labels = np.random.default_rng(seed), np.repeat(np.arange(10), [90, 30, 15, 12, 9, 7, 5, 4, 4, 4])
    rows = normalize(rng.standard_normal((10, 5)))[labels] + rng.normal(0, noise, (180, 5))
    return normalize(rows), labels


def test_groups_of_very_unequal_sizes_are_found_as_by_average_linkage():
    errors = []
    for rows, labels in (clouds(seed, 0.15) for seed in range(8)):
        peer = AgglomerativeClustering(10, linkage="average").fit_predict(rows)
        errors.append([ms.metrics.mce(found, labels) for found in (ms.cluster(bare(rows), 10).labels, peer)])
    ours, theirs = np.mean(errors, 0)
    assert ours <= theirs


@pytest.mark.parametrize("different", [3, 10, 25])
def test_equal_rows_share_a_group_and_no_other_group_is_empty(different):
    kinds = np.arange(180) % different
    labels = np.asarray(ms.cluster(bare(clouds(0, 1.0)[0][kinds]), 10).labels)
    assert np.array_equal(labels, labels[kinds])
    assert len(set(labels)) == min(different, 10)


def test_groups_keep_the_numbers_of_those_that_they_start_from():
    rows, labels = clouds(1, 0.03)
    numbers = np.random.default_rng(0).permutation(10)[labels]
    earlier = np.where(labels == 2, -1, numbers)  # one group is new, and takes the number that is free
    earlier[:5] = numbers[-1]
    assert np.array_equal(ms.cluster(bare(rows), 10, init=earlier).labels, numbers)


@pytest.mark.parametrize("init", [np.zeros(N - 1, int), np.zeros(N), np.full(N, 3), np.full(N, -1)])
def test_labels_that_cannot_be_started_from(fit, init):
    with pytest.raises(ValueError, match="init must"):
        ms.cluster(fit, 3, init=init)


def test_renumbering_pairs_the_groups_that_share_most():
    labels, like = np.array([0, 0, 0, 1, 1, 2, 2, 2]), np.array([1, 1, 1, 1, 0, -1, -1, -1])
    assert renumbering(labels, like, np.ones(8, np.float32), 4).tolist() == [1, 0, 2, 3]


def test_a_sample_stands_for_very_many_points():
    labels = np.repeat(np.arange(3), [6000, 2970, 30])
    rows = np.eye(4)[labels] + np.random.default_rng(0).normal(0, 0.05, (9000, 4))
    assert ms.metrics.mce(ms.cluster(bare(rows), 3).labels, labels) == 0


def test_the_strict_modes_of_jax_and_another_kind_of_key(fit):
    with jax.numpy_rank_promotion("raise"), jax.legacy_prng_key("error"), jax.debug_nans():
        found = [ms.cluster(fit, 4, key=key) for key in (None, jax.random.key(1, impl="rbg"))]
    assert [len(set(groups.labels.tolist())) for groups in found] == [4, 4]


@pytest.mark.slow
def test_the_derivative_of_the_correlation_follows_the_nodes_weights():
    fit = ms.fit(simulate(setting=2, signal=0.3).views, RANK)
    groups = ms.cluster(fit, 6)
    labels = groups.labels
    tilt = np.sign(fit.embedding[:, 1] - groups.centres[labels, 1])  # more weight on one side of each group

    def correlation(step):
        return ms.cluster(fit._replace(degrees=fit.degrees * (1 + step * tilt)), 6, init=labels).correlation

    slope = (correlation(0.02) - correlation(-0.02)) / 0.04
    np.testing.assert_allclose(jax.jvp(correlation, [0.0], [1.0])[1], slope, atol=0.05 * np.abs(slope).max())

import jax
import numpy as np
import pytest
from sklearn.cluster import KMeans

import mslbm_jax as ms
from mslbm_jax.numerics.kmeans import kmeans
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
def test_the_extreme_numbers_of_groups(fit, count):
    groups = ms.cluster(fit, count)
    assert all_finite(groups)
    assert len(set(groups.labels.tolist())) >= 0.95 * count
    np.testing.assert_allclose(groups.correlation, groups.centres @ groups.centres.T, atol=1e-5)


@pytest.mark.parametrize(("count", "cause"), [(N + 1, "at most the number of nodes"), (0, "at least 1")])
def test_an_impossible_number_of_groups(fit, count, cause):
    with pytest.raises(ValueError, match=cause):
        ms.cluster(fit, count)

import jax
import numpy as np
import pytest
from scipy import stats

import mslbm_jax as ms


def test_setting_one_follows_the_paper():
    truth, other = (jax.device_get(ms.simulate(jax.random.key(seed), 1, 1.5, 25)) for seed in (0, 1))
    np.testing.assert_array_equal(truth.views, truth.views.transpose(0, 2, 1))
    np.testing.assert_array_equal(truth.correlation, other.correlation)
    assert not np.array_equal(truth.degrees, other.degrees)
    assert np.linalg.matrix_rank(truth.embedding) == 25
    assert np.triu(truth.correlation, 1).max() < 1
    assert set(np.bincount(truth.labels)) == {20}
    np.testing.assert_allclose(truth.consensus, truth.embedding @ truth.embedding.T, atol=1e-6)
    np.testing.assert_allclose(truth.degrees.mean(1), 0.75 * np.sqrt([1, 2, 3]), rtol=0.1)
    errors = (
        truth.views - truth.deviations - truth.degrees[:, :, None] * truth.degrees[:, None] * truth.consensus
    )
    for part, share, size in (truth.deviations, 0.05, 5), (errors, 0.5, 0.1):
        drawn = part[np.abs(part) > 1e-5]
        np.testing.assert_allclose([drawn.size / part.size, drawn.std()], [share, size], rtol=0.03)


def test_setting_two_follows_the_paper():
    truth = jax.device_get(ms.simulate(jax.random.key(0), 2, 0.5, 10, n=200, rank=5))
    errors = truth.views - 0.25 * np.array([1, 2, 3])[:, None, None] * truth.consensus
    assert not truth.deviations.any()
    np.testing.assert_allclose(errors.std((1, 2)), np.array([0.3, 0.2, 0.1]) * 0.5**0.5, rtol=0.03)


def test_an_unknown_setting():
    with pytest.raises(ValueError, match="setting must be 1 or 2"):
        ms.simulate(jax.random.key(0), 3)


def test_a_directed_simulation_draws_with_no_key_twice(monkeypatch):
    used, uniform = [], jax.random.uniform

    def recorded(key, *arguments):
        jax.debug.callback(lambda data: used.append(tuple(data.tolist())), jax.random.key_data(key))
        return uniform(key, *arguments)

    monkeypatch.setattr(jax.random, "uniform", recorded)
    jax.block_until_ready(ms.simulate(jax.random.key(0), num_groups=3, n=7, rank=2, directed=True))
    jax.effects_barrier()
    assert len(set(used)) == len(used) >= 6


OMEGA = np.array([[1, 0.2, 0], [0.2, 1, 0.5], [0, 0.5, 1]])


def varied(**options):
    options = {"n": 100, "rank": 4, "correlation": OMEGA} | options
    truth = jax.device_get(ms.simulate(jax.random.key(0), 2, 0.5, **options))
    np.testing.assert_array_equal(truth.views, truth.views.mT)
    return truth, 0.25 * np.array([1, 2, 3])[:, None, None] * OMEGA[truth.labels][:, truth.labels]


def test_given_sizes_correlation_nodes_and_noise():
    held = np.arange(100) < np.array([[100], [60], [30]])
    truth, means = varied(sizes=[7, 2, 1], present=held, noise_law=jax.random.laplace, noise=0.5)
    assert np.bincount(truth.labels).tolist() == [70, 20, 10]
    np.testing.assert_allclose(truth.embedding @ truth.embedding.T, 4 * means[0], atol=1e-5)
    np.testing.assert_array_equal(np.isfinite(truth.views), held[:, :, None] & held[:, None])
    errors = (truth.views - means)[0][np.triu_indices(100)]
    assert stats.kstest(errors, stats.laplace(scale=0.25).cdf).pvalue > 0.01


@pytest.mark.parametrize("edges, variance", [("binary", 0.75 * 0.25), ("counts", 0.75)])
def test_edges_have_the_models_means(edges, variance):
    truth, means = varied(edges=edges, present=[0.5, 1, 1])
    assert 0.35 < np.isnan(truth.views[0].diagonal()).mean() < 0.65 and not truth.views[1].diagonal().any()
    inside = truth.views[2][np.triu(means[2] == 0.75, 1)]
    np.testing.assert_allclose([inside.mean(), inside.var()], [0.75, variance], rtol=0.1)
    assert not truth.views[1:][means[1:] == 0].any()


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"sizes": [1, 2]}, "disagree on K"),
        ({"present": [1, 1]}, "present must"),
        ({"edges": "x"}, "edges must"),
    ],
)
def test_a_bad_variation_names_its_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        varied(**options)


def test_rank_one_gives_unit_rows():
    rows = ms.simulate(jax.random.key(0), num_groups=6, n=30, rank=1).embedding
    np.testing.assert_allclose(abs(rows), 1, rtol=1e-6)


@pytest.mark.parametrize("law", [None, jax.random.laplace])
def test_labels_may_be_given_and_noise_has_one_size_under_every_law(law):
    labels = np.arange(90) // 30
    truth = ms.simulate(jax.random.key(0), 2, 1.0, rank=3, m=1, labels=labels, noise=0.5, noise_law=law)
    assert (truth.labels == labels).all()
    assert np.std(truth.views[0] - truth.consensus) == pytest.approx(0.5 / 2**0.5, rel=0.06)

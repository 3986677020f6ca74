import jax
import numpy as np
import pytest
from sklearn.preprocessing import normalize

import mslbm_jax as ms
from tests.small import RANK, N, distance, layers, neighbour_graphs, simulate


def nmi(fit, labels):
    return ms.metrics.nmi(np.asarray(ms.cluster(fit, RANK).labels), labels)


def test_the_large_entries_of_sparse_views_are_kept_as_signal():
    views, labels = layers()
    found = ms.fit(views, RANK)
    assert (found.thresholds >= 1).all()
    assert found.filtering == 0
    assert nmi(found, labels) > 0.95


@pytest.mark.parametrize("size", [1, 1e4])
def test_one_sided_outliers_of_any_size_are_clipped(size):
    truth = simulate()
    found = ms.fit(truth.views - truth.deviations + size * np.abs(truth.deviations), RANK)
    assert (found.thresholds < 0.15).all()
    assert distance(found, truth.consensus) < 0.08


def test_weights_follow_the_inverse_noise_variance():
    found = ms.fit(simulate(setting=2, signal=0.7).views, RANK)
    expected = np.array([0.3, 0.2, 0.1]) ** -2
    np.testing.assert_allclose(found.weights, expected / expected.sum(), rtol=0.2)


@pytest.mark.parametrize("kind", ["noise", "shuffled"])
@pytest.mark.parametrize("source", ["simulated", "layers"])
def test_a_useless_view_gets_no_weight(kind, source):
    views, rng = (
        np.array(simulate().views if source == "simulated" else layers()[0]),
        np.random.default_rng(0),
    )
    order, noise = rng.permutation(N), rng.standard_normal((N, N))
    views[0] = noise + noise.T if kind == "noise" else views[1][order][:, order]
    found = ms.fit(views, RANK)
    assert found.weights[0] == 0
    assert found.agreement[0] < 4 < found.agreement[1:].min()
    views[0] = 0
    assert distance(found, ms.fit(views, RANK)) < 0.03


def test_noise_is_told_from_a_single_real_view():
    views, noise = np.array(simulate().views), np.random.default_rng(0).standard_normal((N, N))
    views[0], views[1] = noise + noise.T, 0
    assert ms.fit(views, RANK).weights.tolist() == [0, 0, pytest.approx(1)]


@pytest.mark.parametrize(("zeros", "least", "most"), [(0.0, 1.05, 1.25), (0.5, 0.14, 0.5)])
def test_thresholds_fall_where_the_noise_peaks_at_zero(zeros, least, most):
    rng, truth = np.random.default_rng(0), simulate(setting=2, signal=0.5, noise=0.0)
    noise = np.triu(rng.normal(0, 0.1, (3, N, N)) * (rng.random((3, N, N)) > zeros), 1)
    views = np.float32(truth.views + noise + noise.mT)
    found = ms.fit(views, RANK)
    assert least < np.mean(found.thresholds / found.noise) < most
    other = ms.fit(views, RANK, thresholds=found.noise * (1.2 if zeros else 0.3))
    assert distance(found, truth.consensus) < distance(other, truth.consensus)


@pytest.mark.thorough
def test_large_views_that_follow_the_model_are_not_taken_for_misspecified(optimised):
    # Only in large views does what the trial leaves unfinished rise above the noise.
    truth = ms.simulate(jax.random.key(0), 1, 0.75, 25, n=3000, rank=25)
    found = ms.fit(truth.views, 25)
    assert found.filtering == 0
    assert distance(found, truth.consensus) < 0.1


@pytest.mark.slow
def test_a_view_of_exactly_low_rank_cannot_take_over():
    rng, labels = np.random.default_rng(0), np.arange(N) % 3
    tables = [rng.standard_normal((N, width)) + 2 * np.eye(width)[labels] for width in (3, 6)]
    rows = [normalize(table - table.mean(0)) for table in tables]
    found = ms.fit(np.float32([each @ each.T for each in rows]), 16)
    assert found.weights.min() > 0.2
    assert ms.metrics.nmi(np.asarray(ms.cluster(found, 3).labels), labels) > 0.75


def test_one_noisy_correlation_matrix_cannot_take_over():
    rng, labels = np.random.default_rng(0), np.arange(N) % RANK
    samples = [rng.standard_normal((RANK, t))[labels] + 2 * rng.standard_normal((N, t)) for t in (6, 30, 40)]
    views = np.float32([np.corrcoef(each) for each in samples])
    found = ms.fit(views, RANK)
    assert found.filtering > 0.5
    assert nmi(found, labels) > 0.85  # 0.8 to 0.97, by the draw
    assert nmi(found, labels) > nmi(ms.fit(views, RANK, weights=np.ones(3), pooling=0), labels) + 0.1


@pytest.mark.parametrize("kind", ["binarised", "logarithm", "jittered"])
def test_a_weak_view_and_its_copy_count_once(kind):
    (views, labels), rng = layers(), np.random.default_rng(0)
    weights = np.triu(rng.uniform(0.5, 2, (2, N, N)), 1)
    weights += weights.mT
    views[1] = layers(1, inside=0.11, outside=0.1)[0][0] * weights[0]
    copies = {
        "binarised": views[1] > 0,
        "logarithm": np.log1p(views[1]),
        "jittered": views[1] + 0.1 * weights[1],
    }
    views[2] = copies[kind]
    found = ms.fit(views, RANK)
    assert found.weights[0] > 0
    assert nmi(found, labels) > nmi(ms.fit(views * np.float32([1, 1, 0])[:, None, None], RANK), labels) - 0.1


def test_a_nearly_empty_view_does_not_take_over():
    views, labels = layers(inside=0.15)
    views[2] = np.roll(np.eye(N), N // 2, axis=1)  # pairs of nodes, each in the same group
    without = nmi(ms.fit(views * np.float32([1, 1, 0])[:, None, None], RANK), labels)
    assert nmi(ms.fit(views, RANK), labels) > without - 0.05


def test_two_camps_with_signed_edges_get_no_advice(recwarn):
    rng, sides = np.random.default_rng(0), np.arange(N) % 2 * 2 - 1
    flips = np.triu(np.where(rng.random((3, N, N)) < 0.15, -1, 1), 1)
    found = ms.fit(np.float32((flips + flips.mT) * np.outer(sides, sides)), RANK)
    assert ms.metrics.mce(ms.cluster(found, 2).labels, np.arange(N) % 2) == 0
    assert not recwarn


@pytest.mark.parametrize("seed", range(3))
def test_without_noise_the_deviations_are_recovered_exactly(seed):
    truth = simulate(seed, noise=0.0, deviation_rate=1 / N)
    fit = ms.fit(truth.views, RANK, tol=1e-6, max_steps=1000)  # thresholds this low make the steps short
    found = ms.deviations(truth.views, fit, thresholds=0.0)
    assert fit.converged
    assert ms.metrics.l2_loss(found, truth.deviations) ** 0.5 < 1e-4


def block_model(rng, law, omega, degrees):
    labels = np.arange(N) % len(omega)
    means = degrees[:, :, None] * degrees[:, None] * omega[labels][:, labels]
    draws = {
        "binary": lambda: rng.random(means.shape) < 0.5 * means,
        "counts": lambda: rng.poisson(2 * means),
        "student": lambda: means + 0.3 * rng.standard_t(3, means.shape),
    }
    upper = np.triu(draws[law](), 1).astype(np.float32)
    return upper + upper.mT, labels


@pytest.mark.parametrize("law", ["binary", "counts", "student"])
def test_views_of_a_block_model_pass_the_test_and_give_its_omega(law):
    rng = np.random.default_rng(0)
    omega = np.array([[1, 0, 0.5, 0.2], [0, 1, 0.3, 0], [0.5, 0.3, 1, 0.1], [0.2, 0, 0.1, 1]])
    views, labels = block_model(rng, law, omega, rng.uniform(0.6, 1.4, (3, N)))
    found = ms.fit(views, RANK)
    assert found.filtering == 0
    np.testing.assert_allclose(ms.cluster(found, RANK, init=labels).correlation, omega, atol=0.07)


def test_views_that_no_block_model_fits_fail_the_test():
    views, labels = neighbour_graphs()
    found = ms.fit(views, RANK)
    assert found.filtering == found.pooling == 1
    assert nmi(found, labels) > 0.9


def test_degrees_are_pooled_as_far_as_the_views_share_them():
    def pooling(spread):
        rng = np.random.default_rng(0)
        degrees = rng.uniform(0.6, 1.4, N) * rng.lognormal(0, spread, (3, N))
        return ms.fit(block_model(rng, "student", 0.8 * np.eye(RANK) + 0.2, degrees)[0], RANK).pooling

    shared, close, free = map(pooling, (0, 0.1, 0.4))
    assert shared > close > free and shared > 0.4 and free < 0.1


def test_the_noise_and_the_deviations_are_found_though_30_percent_deviate():
    truth = simulate(deviation_rate=0.3, noise=0.1 * 2**0.5, noise_law=jax.random.normal)
    found = ms.fit(truth.views, RANK)
    np.testing.assert_allclose(found.noise, 0.1, rtol=0.3)
    assert ms.metrics.support_f1(ms.deviations(truth.views, found), truth.deviations) > 0.93
    assert distance(found, truth.consensus) < 0.1


def test_the_readmes_example_keeps_every_group():
    for seed in range(20):
        truth = ms.simulate(jax.random.key(seed), num_groups=6, n=N, rank=RANK)
        assert ms.metrics.mce(ms.cluster(ms.fit(truth.views, RANK), 6).labels, truth.labels) < 0.1, seed


@pytest.mark.parametrize("signal", [3.0, 6.0, 20.0])
def test_a_very_strong_signal_passes_the_test(signal):
    for seed in range(5):
        truth = ms.simulate(jax.random.key(seed), 1, signal, RANK, n=N, rank=RANK)
        found = ms.fit(truth.views, RANK)
        assert found.filtering == 0 and distance(found, truth.consensus) < 0.03

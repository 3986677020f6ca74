import jax
import numpy as np
import pytest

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


def test_no_product_is_left_to_the_devices_precision():
    program = ms.simulate.lower(jax.random.key(0), num_groups=3, n=7, rank=2).as_text()
    products = [line for line in program.splitlines() if "dot_general" in line]
    assert products and all("HIGHEST" in line for line in products)

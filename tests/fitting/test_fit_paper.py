import jax
import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import RANK, N, distance, simulate


def test_untuned_under_jit_it_finds_the_noise_and_c_in_both_settings():
    fit_paper = jax.jit(ms.fit_paper, static_argnums=1)
    for setting, signal, levels in (1, 1.5, [0.1, 0.1, 0.1]), (2, 0.5, [0.3, 0.2, 0.1]):
        truth = simulate(setting=setting, signal=signal)
        fit, noise = fit_paper(truth.views, RANK), np.array(levels) * 0.5**0.5
        np.testing.assert_allclose(fit.thresholds, 0.5 * noise * np.log(N) ** 0.5, rtol=0.15)
        np.testing.assert_allclose(fit.weights, noise**-2 / np.sum(noise**-2), atol=0.05)
        assert distance(fit, truth.consensus) < 0.1


@pytest.mark.slow
def test_pairs_tune_it():
    truth, pairs = simulate(setting=2, signal=0.5), np.random.default_rng(0).integers(N, size=(2000, 2))
    scores = np.asarray(truth.consensus)[tuple(pairs.T)]
    tuned = ms.fit_paper(truth.views, RANK, pairs=pairs, scores=scores)
    assert distance(tuned, truth.consensus) < 0.9 * distance(ms.fit_paper(truth.views, RANK), truth.consensus)


@pytest.mark.parametrize(
    "scale, options, cause",
    [
        (1, {"pairs": [[0, 1]]}, "give both"),
        (1, {"constant": 0}, "above zero"),
        (1e-4, {}, "no low-rank part"),
    ],
)
def test_bad_input_is_named(scale, options, cause):
    with pytest.raises(ValueError, match=cause):
        ms.fit_paper(scale * simulate().views, RANK, **options)

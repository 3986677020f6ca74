import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from experiments.benchmarks import plain_numpy as plain
from mslbm_jax.starts import asalm, warm_start
from mslbm_jax.tuning import asalm_parameters

N = 40


def draw():
    rng = np.random.default_rng(0)
    factors = rng.uniform(0.7, 1.5, (2, N, 1)) * rng.normal(size=(N, 2))
    errors = rng.normal(0, 0.02, (2, N, N)) + 5 * (rng.random((2, N, N)) < 0.02)
    return factors @ factors.mT + errors + errors.mT


def test_parameters_follow_the_papers_rules():
    view = np.full((4, 4), -2.0)
    view[0, 0] = np.nan
    assert_allclose(
        asalm_parameters(view, 0.1, 0.3), [0.1 * np.sqrt(16 + 4 * np.sqrt(8)), 0.5, 0.15], rtol=1e-6
    )


@pytest.mark.parametrize("missing", [0, 0.1])
def test_asalm_meets_the_conditions_for_the_convex_minimum(missing):
    holes = np.triu(np.random.default_rng(1).random((N, N)) < missing)
    view = np.where(holes | holes.T, np.nan, draw()[0])
    with jax.enable_x64():
        split, converged = jax.device_get(asalm(view, pace=0.3, tol=1e-9, max_steps=5000))
        mu, tau, _ = map(float, asalm_parameters(view))
    assert converged
    # The residual must be a subgradient of both penalties.
    residual = np.nan_to_num(view - split.low_rank - split.deviations)
    assert np.abs(residual).max() <= tau + 1e-6 and np.linalg.norm(residual, 2) <= mu + 1e-6
    assert_allclose(np.vdot(residual, split.deviations), tau * np.abs(split.deviations).sum(), rtol=1e-6)
    assert_allclose(np.vdot(residual, split.low_rank), mu * np.linalg.norm(split.low_rank, "nuc"), rtol=1e-6)


def test_asalm_says_when_it_ran_out_of_steps():
    assert not asalm(draw()[0], max_steps=2)[1]


def test_warm_start_agrees_with_numpy():
    views, weights = draw(), np.array([3.0, 1.0])
    with jax.enable_x64():
        start = jax.device_get(warm_start(views, 2, weights=weights))
    low_ranks, deviations = map(np.array, zip(*map(plain.asalm, views), strict=True))
    own, degrees = zip(*(plain.embed_view(each, 2) for each in low_ranks), strict=True)
    merged = plain.merge_embeddings(own, weights)
    assert_allclose(start.params.embedding @ start.params.embedding.T, merged @ merged.T, atol=1e-9)
    assert_allclose(start.params.degrees, degrees)
    assert_allclose(start.deviations, deviations, atol=1e-9)
    for residual, noise in zip(views - low_ranks, start.noise, strict=True):
        assert_allclose(noise, np.mean(residual[np.abs(residual) < 4 * noise] ** 2) ** 0.5, rtol=0.03)
    assert_allclose(start.strengths, np.trace(low_ranks, axis1=1, axis2=2) / N)


@pytest.mark.slow
def test_warm_start_handles_absent_nodes_under_vmap():
    views = draw()
    views[0, 3] = views[0, :, 3] = 0
    views[:, 5] = views[:, :, 5] = np.nan
    starts = jax.vmap(lambda each: warm_start(each, 2))(np.array([views, views[::-1]]))
    assert_allclose(np.linalg.norm(starts.params.embedding[0], axis=1), np.arange(N) != 5, atol=1e-6)
    assert np.argwhere(starts.params.degrees[0] == 0).tolist() == [[0, 3], [0, 5], [1, 5]]
    assert_allclose(starts.noise[0], starts.noise[1, ::-1], rtol=1e-4)


def test_warm_start_refuses_weights_of_the_wrong_shape():
    with pytest.raises(ValueError, match="one for each view"):
        warm_start(draw(), 2, weights=[1, 2, 3])


@pytest.mark.parametrize("absent", [False, True])
def test_following_a_subspace_reaches_the_minimum_of_full_decompositions(absent):
    view = draw()[0].astype("f")
    if absent:
        view[3] = view[:, 3] = np.nan
    options = {"pace": 0.3, "tol": 1e-4, "max_steps": 2000}
    (full, _), (fast, converged) = asalm(view, **options), asalm(view, max_rank=N // 3, **options)
    assert converged
    assert_allclose(fast.low_rank, full.low_rank, atol=0.01)
    assert_allclose(fast.deviations, full.deviations, atol=0.01)


def test_max_rank_cannot_be_below_the_rank():
    with pytest.raises(ValueError, match="at least the rank, 3"):
        warm_start(draw(), 3, max_rank=2)

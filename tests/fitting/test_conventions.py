"""What other JAX code expects of a function."""

import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from tests.small import GROUPS, RANK, N, distance, layers, simulate


@pytest.fixture(autouse=True)
def only_new_objects():
    """JAX searches all objects for a leak after each trace. Those of earlier tests cannot be one."""
    gc.freeze()
    yield
    gc.unfreeze()


@pytest.mark.parametrize("kind", ["simulated", "layers"])
def test_the_strictest_settings_and_another_kind_of_key(kind):
    key = jax.random.key(1, impl="rbg")
    with (
        jax.debug_nans(),
        jax.numpy_rank_promotion("raise"),
        jax.legacy_prng_key("error"),
        jax.checking_leaks(),
    ):
        views = (
            ms.simulate(key, n=N, rank=RANK, num_groups=GROUPS).views if kind == "simulated" else layers()[0]
        )
        fit = ms.fit(views, RANK, key=key)
        assert fit.converged
        assert len(set(ms.cluster(fit, RANK).labels.tolist())) == RANK
        assert np.isfinite(ms.deviations(views, fit)).all()
        assert distance(ms.fit(views, RANK), fit) < 0.1


@pytest.mark.slow
def test_a_gradient_under_the_strictest_settings():
    truth = simulate()
    start = ms.solvers.Params(truth.embedding, truth.degrees)

    def loss(thresholds):
        solution = ms.minimise(ms.solvers.make_problem(truth.views, 1.0, thresholds), start)
        return jnp.sum(solution.params.degrees)

    with jax.debug_nans(), jax.numpy_rank_promotion("raise"), jax.checking_leaks():
        assert np.isfinite(jax.grad(loss)(0.3))


@pytest.mark.slow
def test_a_fit_can_be_exported_and_read_back():
    views = simulate().views
    exported = jax.export.export(jax.jit(lambda views: ms.fit(views, RANK, pooling=0)))(views)
    found = jax.export.deserialize(exported.serialize()).call(views)
    assert isinstance(found, ms.Fit)
    assert distance(found, ms.fit(views, RANK, pooling=0)) < 1e-3


@pytest.mark.thorough
def test_a_batch_of_both_kinds_of_views_gives_each_its_own_fit():
    stack = np.stack([simulate().views[:, :40, :40], layers()[0][:, :40, :40]])
    found = jax.jit(jax.vmap(lambda views: ms.fit(views, 2).embedding))(stack)
    for views, embedding in zip(stack, found, strict=True):
        assert distance(embedding @ embedding.T, ms.fit(views, 2)) < 1e-3

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.numerics import krylov
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers import Params, gauss_newton, implicit, make_problem


def test_gradients_and_a_hessian_through_the_fit_match_finite_differences():
    """Each of four numbers moves one argument in a random direction: views, weights, thresholds, pooling."""
    rng = np.random.default_rng(0)
    with jax.enable_x64():
        truth = ms.simulate(jax.random.key(1), 1, 1.5, 4, n=24, rank=2, structure_key=jax.random.key(22))
        views, noise = np.array(truth.views), rng.standard_normal((3, 24, 24))
        views[0, 1, 2] = views[0, 2, 1] = np.nan
        views[1, 5] = views[1, :, 5] = noise[1, 5] = noise[1, :, 5] = 0
        point = [views, np.array([0.2, 0.3, 0.5]), np.array([0.2, 0.2, 0.3]), 0.3]
        directions = [noise + noise.mT, *rng.standard_normal((2, 3)), 1.0]

        def loss(moves):
            views, weights, thresholds, pooling = map(lambda a, t, d: a + t * d, point, moves, directions)
            fit = ms.fit(
                views, 2, weights=weights, thresholds=thresholds, pooling=pooling, tol=1e-13, max_steps=3000
            )
            assert fit.embedding.dtype == jnp.float64
            return jnp.sum((ms.consensus(fit) - truth.consensus) ** 2) + jnp.sum(jnp.sin(fit.degrees))

        # This is `jax.hessian`, with the value and both first derivatives kept: one program for all.
        def first(moves):
            value, gradient = jax.value_and_grad(loss)(moves)
            return (value, gradient), (value, gradient)

        at = stage()(jax.jacfwd(first, has_aux=True))  # `jax.jit`, compiled sooner
        (forward, hessian), (_, reverse) = at(np.zeros(4))
        for place, step in enumerate(1e-6 * np.eye(4)):
            up, down = at(step)[1], at(-step)[1]
            np.testing.assert_allclose([forward[place], reverse[place]], (up[0] - down[0]) / 2e-6, rtol=1e-3)
            np.testing.assert_allclose(hessian[:, place], (up[1] - down[1]) / 2e-6, rtol=1e-2)


@pytest.fixture
def cube_root(monkeypatch):
    """A model that compiles in no time, in place of ours: its degrees solve ``degrees³ = weight``."""

    def target(problem, params, products, sizes):
        degrees = params.degrees - (params.degrees**3 - problem.weights[:, None]) / 10
        return gauss_newton.to_position(Params(params.embedding, degrees), sizes)

    monkeypatch.setattr(implicit, "target", target)
    monkeypatch.setattr(implicit, "evaluate", lambda *_: (None, None))
    monkeypatch.setattr(implicit, "_gauge", lambda problem, rows, move: 0 * move)
    problem = make_problem(np.ones((1, 2, 2)), 1.0, 1.0)

    def solve(weight):
        solution = Params(jnp.ones((2, 1)), jnp.full((1, 2), jax.lax.stop_gradient(weight) ** (1 / 3)))
        return implicit.attach_derivatives(problem._replace(weights=weight[None]), solution).degrees[0, 0]

    return solve


@pytest.mark.parametrize(
    ("outer", "inner"), [(jax.jacfwd, jax.jacfwd), (jax.jacrev, jax.jacfwd), (jax.jacrev, jax.jacrev)]
)
def test_second_derivatives_in_the_other_modes(cube_root, outer, inner):
    np.testing.assert_allclose(jax.jit(outer(inner(cube_root)))(2.0), -2 / 9 * 2 ** (-5 / 3), rtol=1e-2)


@pytest.mark.parametrize("derivative", [jax.jacfwd, jax.jacrev])
def test_a_solve_that_did_not_converge_gives_nan(cube_root, monkeypatch, derivative):
    monkeypatch.setattr(krylov, "_MOST_STEPS", 0)
    assert np.isnan(jax.jit(derivative(cube_root))(2.0))


def test_an_ordinary_fit_does_not_trace_the_derivative(monkeypatch):
    monkeypatch.setattr(implicit, "target", lambda *_: pytest.fail("traced"))
    lowered = jax.jit(lambda views: ms.fit(views, 1, max_steps=7)).lower(jnp.ones((1, 5, 5)))
    assert lowered.out_info.embedding.shape == (5, 1)

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.solvers import Params, Solver, make_problem

N = 24


def small(seed=1):
    return ms.simulate(jax.random.key(seed), 1, 1.5, 4, n=N, rank=2, structure_key=jax.random.key(22))


def score(params):
    return jnp.sum(jnp.sin(3 * params.embedding @ params.embedding.T)) + jnp.sum(jnp.sin(params.degrees))


def check(function, point, rtol=1e-3):
    """Hold reverse mode against central differences, in one program."""
    at = jitted()(jax.value_and_grad(function))  # `jax.jit`, compiled sooner
    slopes = [(at(point + step)[0] - at(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(at(point)[1], slopes, rtol=rtol)
    return at


@pytest.mark.thorough
def test_gradients_and_a_hessian_through_the_fit_match_finite_differences():
    """Each of four numbers moves one argument in a random direction: views, weights, thresholds, pooling."""
    rng = np.random.default_rng(0)
    with jax.enable_x64():
        truth = small()
        views, noise = np.array(truth.views), rng.standard_normal((3, N, N))
        views[0, 1, 2] = views[0, 2, 1] = np.nan
        views[1, 5] = views[1, :, 5] = noise[1, 5] = noise[1, :, 5] = 0
        noise[views == 0] = 0  # the count of the non-zero entries has a kink there
        point = [views, np.array([0.2, 0.3, 0.5]), np.array([0.2, 0.2, 0.3]), 0.3]
        directions = [noise + noise.mT, *rng.standard_normal((2, 3)), 1.0]

        def loss(moves):
            views, weights, thresholds, pooling = map(lambda a, t, d: a + t * d, point, moves, directions)
            fit = ms.fit(views, 2, weights=weights, thresholds=thresholds, pooling=pooling, init=start)
            assert fit.embedding.dtype == jnp.float64
            return jnp.sum((ms.consensus(fit) - truth.consensus) ** 2) + jnp.sum(jnp.sin(fit.degrees))

        # This is `jax.hessian`, with the value and both first derivatives kept: one program for all.
        def first(moves):
            value, gradient = jax.value_and_grad(loss)(moves)
            return (value, gradient), (value, gradient)

        start, at = Params(truth.embedding, truth.degrees), jitted()(jax.jacfwd(first, has_aux=True))
        (forward, hessian), (_, reverse) = at(np.zeros(4))
        for place, step in enumerate(1e-6 * np.eye(4)):
            up, down = at(step)[1], at(-step)[1]
            np.testing.assert_allclose([forward[place], reverse[place]], (up[0] - down[0]) / 2e-6, rtol=1e-3)
            np.testing.assert_allclose(hessian[:, place], (up[1] - down[1]) / 2e-6, rtol=1e-2)


@pytest.mark.thorough
def test_a_derivative_passes_through_what_the_settings_imply_for_counts():
    rng, labels = np.random.default_rng(0), np.arange(N) % 3
    counts = np.triu(rng.poisson(rng.uniform(1, 2, (2, N, 1)) * (1 + 4 * (labels[:, None] == labels))), 1)

    def loss(point):
        settings = {"weights": 1.0, "thresholds": 2.0, "pooling": point[1], "balance": 1.0, "filtering": 1.0}
        fit = ms.fit((counts + counts.mT + 0.1) ** point[0], 3, **settings)
        return jnp.sum(jnp.sin(3 * ms.consensus(fit))) + 10 * jnp.sum(jnp.sin(3 * fit.degrees))

    with jax.enable_x64():
        at = check(loss, np.array([0.7, 0.9]))
        one, below = (at(np.array([0.7, pooling])) for pooling in (1, 1 - 1e-4))
        np.testing.assert_allclose(one[1][1], (one[0] - below[0]) / 1e-4, rtol=1e-2)


@pytest.mark.slow
def test_own_terms_have_derivatives_in_args_and_in_what_they_close_over():
    with jax.enable_x64():
        truth = small()
        start = Params(truth.embedding, truth.degrees + 0.1)

        def loss(point):
            def smooth(fitted, observed, threshold):
                return threshold**2 * jnp.sqrt(point[2] + ((observed - fitted) / threshold) ** 2)

            def near(params, strength):  # no rotation leaves this as it is
                return (
                    strength * jnp.sum((params.embedding - truth.embedding) ** 2)
                    + point[1] * params.degrees.var()
                )

            problem = make_problem(truth.views, 1.0, 0.3, loss=smooth, penalty=near, args=point[0])
            params = ms.minimise(problem, start).params
            return score(params) + params.embedding[:, 0].sum()

        check(loss, np.array([0.5, 2.0, 1.0]), rtol=1e-2)


def damped(length, pull):
    """Our updates, taken part of the way. A ``pull`` on the degrees makes it rest away from the minimum."""

    def step(problem, params, state):
        products = ms.steps.residual_products(problem, params)
        rows, longer = ms.steps.update_embedding(problem, params, products)
        degrees = (longer + ms.steps.update_degrees(problem, params, products).degrees) / 2 * (1 + pull)
        rows, degrees = jax.tree.map(
            lambda old, new: old + length * (new - old), tuple(params), (rows, degrees)
        )
        return Params(rows / jnp.linalg.norm(rows, axis=1, keepdims=True), degrees), state, 0.0

    return Solver(lambda *_: (), step)


@pytest.mark.thorough
def test_any_solver_that_reaches_the_minimum_gets_its_derivative_at_the_default_tolerance():
    truth = small()
    problem = make_problem(truth.views, 1.0, 0.3)._replace(tol=0.01)

    def slope(length, pull, size):
        def loss(weights):
            start = Params(truth.embedding, truth.degrees + 0.1)
            return size * score(
                ms.minimise(problem._replace(weights=weights), start, damped(length, pull)).params
            )

        return jax.grad(loss)(jnp.array([0.2, 0.3, 0.5])) / size

    found = jitted()(jax.vmap(slope))(*np.float32([[0.5, 0.8, 0.8, 0.8], [0, 0, 0, 0.02], [1, 1, 1e-25, 1]]))

    def converged(weights):
        start = Params(truth.embedding, truth.degrees + 0.1)
        return score(ms.minimise(problem._replace(weights=np.float32(weights)), start, tol=1e-6).params)

    slopes = [
        (converged([0.2, 0.3, 0.5] + step) - converged([0.2, 0.3, 0.5] - step)) / 0.01
        for step in 0.005 * np.eye(3)
    ]
    np.testing.assert_allclose(found[:3], np.tile(slopes, (3, 1)), atol=0.05 * np.abs(slopes).max())
    assert np.isnan(found[3]).all()


@pytest.mark.thorough
def test_the_derivative_with_nothing_given_is_the_slope_of_the_fit():
    """Both in kernels, which fail the test of fit, and in noisy blocks, whose settings are estimates."""
    rng, n = np.random.default_rng(0), 48
    labels = np.arange(n) % 3
    points = 1.5 * np.eye(3)[labels] + rng.normal(size=(2, n, 3))
    squares = np.sum((points[:, :, None] - points[:, None]) ** 2, axis=3)
    blocks = np.where(labels[:, None] == labels, 1, 0.3)
    degrees = rng.lognormal(0, 0.15, (2, n, 1))
    noise = np.triu(rng.standard_t(5, (2, n, n)), 1)

    def loss(scale, of_kernels):
        noisy = degrees * blocks * degrees.mT + 0.3 * scale * (noise + noise.mT)
        fit = ms.fit(jnp.where(of_kernels, jnp.exp(-squares / 2 / scale), noisy), 3)
        return jnp.mean((ms.consensus(fit) - blocks) ** 2), fit.filtering

    with jax.enable_x64():
        at = jitted()(jax.value_and_grad(loss, has_aux=True))
        for of_kernels in True, False:
            (_, filtering), slope = at(1.0, of_kernels)
            above, below = (at(1.0 + step, of_kernels)[0][0] for step in (1e-4, -1e-4))
            assert filtering == of_kernels
            np.testing.assert_allclose(slope, (above - below) / 2e-4, rtol=0.03)

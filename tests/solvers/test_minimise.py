import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize

import mslbm_jax as ms
from mslbm_jax.solvers import Params, from_optax, make_problem, minimise, objective
from tests.small import RANK, distance, layers, simulate

ADAM = from_optax(optax.adam(optax.exponential_decay(0.01, 100, 0.5)))


def product(params):
    return np.asarray(params.embedding @ params.embedding.T)


@pytest.mark.parametrize("kind", ["simulated", "layers"])
def test_the_three_stages_are_the_fit(kind):
    views = simulate().views if kind == "simulated" else layers()[0]
    problem, start = ms.prepare(views, RANK)
    solution, fit = ms.minimise(problem, start), ms.fit(views, RANK)
    np.testing.assert_allclose(solution.params.embedding, fit.unfiltered, atol=1e-4)
    np.testing.assert_allclose(solution.history, fit.history, rtol=1e-5)
    np.testing.assert_allclose(
        solution.history[solution.steps - 1], objective(problem, solution.params), rtol=1e-5
    )
    assert distance(ms.finish(problem, solution), fit) < 1e-4


@pytest.mark.parametrize(
    ("pooling", "filtering"), [(1.0, 1.0), (0.5, 1.0), (1.0, 0.0), (0.95, 0.5), (0.0, 0.0)]
)
@pytest.mark.slow
def test_adam_finds_the_same_minimum_and_nothing_lower(pooling, filtering):
    views = layers()[0]
    views[0, :20] = views[0, :, :20] = 0
    problem, start = ms.prepare(views, RANK, pooling=pooling, balance=1.0, filtering=filtering)
    best = ms.minimise(problem, start, tol=1e-6)
    assert best.converged
    assert (
        ms.minimise(problem, best.params, ADAM, max_steps=600, tol=0).history.min()
        > (1 - 2e-6) * best.history[-1]
    )
    patient = from_optax(optax.adam(optax.exponential_decay(0.02, 200, 0.5)))
    from_the_start = ms.minimise(problem, start, patient, max_steps=1500, tol=0)
    assert distance(product(from_the_start.params), product(best.params)) < 0.01


def test_counts_with_a_penalty_end_at_scipys_minimum():
    rng, n = np.random.default_rng(0), 18
    rows = np.eye(2)[np.arange(n) % 2] + rng.normal(0, 0.2, (n, 2))
    factors = rng.uniform(1, 2, (2, n, 1)) * rows / np.linalg.norm(rows, axis=1, keepdims=True)
    views = np.triu(rng.poisson(np.exp(factors @ factors.mT)))
    views = np.float64(views + np.triu(views, 1).mT)
    assert views.max() > 40

    def by_hand(flat):
        rows, degrees = flat[: 2 * n].reshape(n, 2), flat[2 * n :].reshape(2, n)
        factors = degrees[..., None] * rows / jnp.linalg.norm(rows, axis=1, keepdims=True)
        fitted = factors @ factors.mT
        return jnp.sum(jnp.exp(fitted) - views * fitted) + 30 * jnp.sum((degrees[0] - degrees[1]) ** 2)

    def alike(params, strength):
        return strength * jnp.sum(jnp.diff(params.degrees, axis=0) ** 2)

    with jax.enable_x64():
        problem = make_problem(views, 1.0, np.inf, loss=ms.losses.poisson, penalty=alike, args=30.0)
        found = ms.minimise(problem, ms.starts.spectral(problem, 2), tol=1e-8)
        start = np.r_[rows.ravel(), np.ones(2 * n)]
        best = optimize.minimize(jax.jit(jax.value_and_grad(by_hand)), start, jac=True, tol=1e-9)
    assert found.converged
    np.testing.assert_allclose(float(found.history[-1]), best.fun, rtol=1e-9)
    np.testing.assert_allclose(np.ravel(found.params.degrees), best.x[2 * n :], atol=1e-4)


def test_chunks_change_nothing_and_report_the_progress(monkeypatch):
    problem, start = ms.prepare(layers()[0], RANK)
    whole, heard = ms.minimise(problem, start, tol=1e-4), []
    monkeypatch.setattr(minimise, "_WORK_IN_A_SECOND", 1)
    chunked = ms.minimise(problem, start, tol=1e-4, progress=heard.append)
    assert heard == list(range(1, int(whole.steps) + 1))
    np.testing.assert_array_equal(chunked.params.embedding, whole.params.embedding)


def test_our_solvers_can_be_pickled():
    problem, params = ms.prepare(simulate().views[:, :12, :12], 2, pooling=0)
    for solver in ms.solvers.fast(), ms.solvers.exact(), ms.solvers.inexact():
        copy = pickle.loads(pickle.dumps(solver))
        assert type(copy) is type(solver) and copy.init is solver.init
    assert ms.minimise(problem, params, pickle.loads(pickle.dumps(ms.solvers.fast()))).converged


def test_bad_arguments_name_their_cause():
    problem, start = ms.prepare(layers()[0], RANK)
    for call, cause in (
        (lambda: ms.minimise(layers()[0], start), "problem must come from"),
        (lambda: ms.minimise(problem, Params(start.embedding[1:], start.degrees)), "params has an embedding"),
        (lambda: ms.minimise(problem, start, optax.adam(0.1)), "from_optax"),
        (lambda: ms.minimise(problem, start, ms.solvers.exact()), "paper's model alone"),
        (lambda: ms.minimise(problem, start, tol=-1), "negative"),
        (lambda: from_optax(optax.adam), "optax optimiser"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


@pytest.mark.parametrize(
    ("pooling", "filtering"), [(0.9999, 0.0), (0.999, 0.3), (0.9, 0.9999), (0.3, 0.99), (1.0, 0.9)]
)
@pytest.mark.slow
def test_a_start_far_from_a_stiff_shape_comes_as_low(pooling, filtering):
    truth = simulate()
    problem, start = ms.prepare(truth.views, RANK, thresholds=0.5, pooling=pooling, filtering=filtering)
    far = Params(truth.embedding, truth.degrees * np.float32([[0.5], [1], [2]]))
    ends = [ms.minimise(problem, each, max_steps=600, tol=1e-5) for each in (start, far)]
    assert all(end.converged for end in ends)
    np.testing.assert_allclose(*(end.history[-1] for end in ends), rtol=1e-3)


def test_filtering_does_not_shrink_a_fit_with_low_thresholds_to_nothing():
    truth = simulate()
    fit = ms.fit(truth.views, RANK, filtering=1.0)
    assert fit.thresholds.max() < 0.1 * np.abs(truth.views).mean()
    np.testing.assert_allclose(fit.degrees.mean(), truth.degrees.mean(), rtol=0.1)


def small_problem(**terms):
    views = ms.simulate(jax.random.key(3), 2, num_groups=4, n=40, rank=3).views
    return make_problem(views, 1.0, 0.3, **terms), ms.starts.spectral(make_problem(views, 1.0, 0.3), 3)


@pytest.mark.parametrize("loss", [ms.losses.squared, ms.losses.cauchy])
def test_the_papers_solvers_refuse_a_loss_that_they_do_not_minimise(loss):
    with pytest.raises(ValueError, match="Huber's loss"):
        ms.minimise(*small_problem(loss=loss), ms.solvers.exact())


@pytest.mark.parametrize("frozen", Params._fields)
def test_half_of_the_parameters_can_be_frozen(frozen):
    problem, start = small_problem()
    mask = Params(*(name == frozen for name in Params._fields))
    end = ms.minimise(problem, start, from_optax(optax.chain(optax.freeze(mask), optax.lbfgs())))
    assert end.converged and end.history[-1] < 0.99 * objective(problem, start)
    np.testing.assert_allclose(getattr(end.params, frozen), getattr(start, frozen), rtol=1e-4, atol=1e-5)


def test_a_direct_call_uses_a_loss_and_a_penalty_as_they_are_now():
    @dataclasses.dataclass
    class Ridge:
        strengths: np.ndarray

        def __call__(self, params, _):
            return jnp.sum(self.strengths * params.degrees**2)

    ridge, options = Ridge(np.zeros(40, "f")), {"size": 1.0}
    problem, start = small_problem(penalty=ridge, loss=lambda f, w, _: options["size"] * (f - w) ** 2)
    first = objective(problem, start)
    options["size"] = 2.0
    assert objective(problem, start) == pytest.approx(2 * first)
    ridge.strengths[20] = 100
    assert objective(problem, start) == pytest.approx(2 * first + 100 * np.sum(start.degrees[:, 20] ** 2))

"""What a solver tells the loop, and what it is made of."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.solvers import Needs, Params, Solver, Status, Verdict, make_problem
from tests.small import RANK, neighbour_graphs, simulate


def logged(solver, log):
    """The same steps, with a count of its own beside the solver's state."""

    def step(problem, params, state):
        params, inner, value = solver.step(problem, params, state["inner"])
        jax.debug.callback(log.append, value)
        return params, {"inner": inner, "count": state["count"] + 1}, value

    return Solver(lambda problem, params: {"inner": solver.init(problem, params), "count": 0}, step)


@pytest.mark.parametrize("name", ["fast", "exact"])
def test_wrapping_a_solver_to_log_it_changes_nothing(name):
    """These views get a loose tolerance, and every extension unless the solver is the paper's."""
    views, solver, log = neighbour_graphs()[0], getattr(ms.solvers, name)(), []
    plain = ms.fit(views, RANK, solver=None if name == "fast" else solver)
    wrapped = ms.fit(views, RANK, solver=logged(solver, log))
    jax.effects_barrier()
    assert wrapped.steps == plain.steps == len(log)
    assert wrapped.pooling == plain.pooling == (name == "fast")
    np.testing.assert_allclose(ms.consensus(wrapped), ms.consensus(plain), atol=1e-4)


def test_a_wrapper_that_shortens_the_steps_does_not_end_the_run_early():
    problem, start = ms.prepare(simulate().views, RANK, init=ms.starts.spectral)
    fast = ms.solvers.fast()

    def timid(problem, params, state):
        new, state, value = fast.step(problem, params, state)
        return jax.tree.map(lambda old, new: old + 1e-3 * (new - old), params, new), state, value

    assert ms.minimise(problem, start, Solver(fast.init, timid), max_steps=5).status == Status.OUT_OF_STEPS


def test_the_default_solver_is_the_public_steps_in_turn():
    problem, params = ms.prepare(simulate().views, RANK, init=ms.starts.spectral)

    @jax.jit
    def by_hand(params, momentum):
        found = ms.steps.evaluate(problem, params)
        model = ms.steps.quadratic_model(problem, params, found.products, found.inside)
        rows = ms.steps.damp_embedding_step(
            problem, params, model, ms.steps.embedding_step(problem, params, model)
        )
        degrees = ms.steps.damp_degree_step(
            problem, params, model, ms.steps.degree_step(problem, params, model)
        )
        momentum = ms.steps.add_momentum(problem, params, model, Params(rows, degrees), momentum)
        return ms.steps.take_step(problem, params, momentum.step), momentum

    solved = ms.minimise(problem, params, tol=0.05)
    momentum = ms.steps.no_momentum(params)
    for _ in range(solved.steps):
        params, momentum = by_hand(params, momentum)
    assert solved.steps > 2
    np.testing.assert_allclose(params.embedding, solved.params.embedding, atol=1e-4)


def scalar_problem():
    """The objective is a multiple of (x − 1)², and its tolerance is loose."""
    ones = jnp.ones((4, 1))
    model = lambda x, _: ms.solvers.Fitted(x * ones, ones)  # noqa: E731
    return make_problem(np.ones((1, 4, 4)), 1.0, np.inf, model=model)._replace(tol=0.1)


def moving_by(move, state=()):
    def step(problem, x, state):
        return x + move(x), state, ms.solvers.objective(problem, x)

    return Solver(lambda *_: state, step)


def test_a_solver_says_what_tolerance_it_needs():
    def steps(state, **options):
        end = ms.minimise(scalar_problem(), 0.0, moving_by(lambda x: (1 - x) / 2, state), **options)
        assert end.converged
        return end.steps

    assert steps(Needs(loosest_tol=1.0)) == steps((), tol=0.1) < steps(())


def test_a_solver_says_when_it_is_done_and_why():
    def step(problem, x, verdict):
        status = jnp.where(x >= 2, Status.STALLED, Status.RUNNING)
        return x + 1, verdict._replace(status=status.astype(jnp.int32)), 0.0

    end = ms.minimise(scalar_problem(), 0.0, Solver(lambda *_: Verdict(jnp.int32(Status.RUNNING), 1.0), step))
    assert (end.steps, end.status, end.converged) == (3, Status.STALLED, False)


@pytest.mark.parametrize(
    ("move", "status", "cause"),
    [
        (lambda x: 0 * x, Status.STALLED, "hardly move"),
        (lambda x: x - 1, Status.DIVERGED, "blew up"),
        (lambda x: jnp.where(x > 0.6, jnp.nan, 0.25), Status.NOT_FINITE, "not finite"),
    ],
)
def test_a_supervised_run_that_fails_says_why(move, status, cause):
    with pytest.warns(UserWarning, match=cause):
        end = ms.minimise(scalar_problem(), 0.5, moving_by(move, Needs(patience=3)), max_steps=10)
    assert (end.status, end.params, end.converged) == (status, 0.5, False)


def test_gauss_newton_refuses_a_curvature_that_it_does_not_know():
    with pytest.raises(ValueError, match="use lbfgs"):
        ms.minimise(scalar_problem(), 0.0, ms.solvers.gauss_newton())


def test_steps_that_shrink_to_nothing_after_a_blow_up_are_no_convergence():
    problem, start = ms.prepare(simulate().views, RANK)
    fast = ms.solvers.fast()
    state = fast.init(problem, start)
    far = start._replace(degrees=3 * start.degrees)
    step = jax.jit(fast.step)
    _, state, _ = step(problem, start, state)
    stuck = state.momentum._replace(
        lengths=1e-9 * state.momentum.lengths, step=jax.tree.map(jnp.zeros_like, start)
    )
    _, state, _ = step(problem, far, state._replace(momentum=stuck))
    assert state.verdict.status == Status.DIVERGED


def test_weights_that_are_all_zero_and_views_of_the_wrong_kind_are_refused():
    problem, start = ms.prepare(simulate().views, RANK)
    with pytest.raises(ValueError, match="not all be zero"):
        ms.minimise(problem._replace(weights=0 * problem.weights), start)
    with pytest.raises(ValueError, match="stored as symmetric"):
        ms.fit_directed(problem.views, RANK)

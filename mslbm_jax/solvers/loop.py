"""The one loop that drives every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.model.holding import approach
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.control import in_turn
from mslbm_jax.numerics.linalg import divide, matmul, product_change, root
from mslbm_jax.numerics.staging import stage

_FAINT = 0.1  # of the mean strength


class Solver(NamedTuple):
    """A pair of pure functions, like an optax transformation.

    Attributes:
        init: ``init(problem, params)`` returns the solver's state, any pytree of arrays.
        step: ``step(problem, params, state)`` returns new params, the new state, and the objective at
            the params that it was given.
    """

    init: Callable[[Problem, Params], Any]
    step: Callable[[Problem, Params, Any], tuple[Params, Any, Array]]


class PaperSolver(Solver):
    """A solver of the paper's model alone, for which `fit` turns every extension off."""


class FastSolver(Solver):
    """A solver that is known to rest at the minimum. A state of it may end the run, with ``done``."""

    def _replace(self, /, **functions: Any) -> Solver:  # type: ignore[override]
        """With another step, nothing is known."""
        return Solver(*self)._replace(**functions)


def as_pytree(solver: Solver) -> Solver:
    """The solver as an argument of a jitted function."""
    return type(solver)(*(each if isinstance(each, Partial) else Partial(each) for each in solver))


class Run(NamedTuple):
    """The loop's state. The objective after a step enters ``history`` in the next one."""

    params: Params
    state: Any
    history: Array
    steps: Array
    change: Array
    converged: Array
    going: Array


def distance(problem: Problem, old: Params, new: Params) -> Array:
    """The larger of the relative changes of C and of the degrees of any view that has a weight."""
    squares = jnp.sum(new.degrees**2, axis=1)
    moved = divide(jnp.sum((new.degrees - old.degrees) ** 2, axis=1), squares)
    # Shrinkage can take a node to nothing, and its direction then means nothing either.
    strength = root(matmul(problem.weights * squares, new.degrees**2))
    alive = jnp.minimum(divide(strength, _FAINT * strength.mean()), 1)[:, None]
    return jnp.maximum(
        product_change(alive * old.embedding, alive * new.embedding),
        root(jnp.max(moved * (problem.weights > 0))),
    )


@stage("max_steps", slight=True)
def begin(solver: Solver, problem: Problem, params: Params, max_steps: int) -> Run:
    """The state before the first step. A problem with faults, which could not raise, takes none."""
    valid, zero = problem.views.valid & (problem.weights.sum() > 0), jnp.zeros((), params.embedding.dtype)
    history, params = jnp.full(max_steps, zero), approach(problem, params)
    return Run(params, solver.init(problem, params), history, jnp.int32(0), zero, jnp.array(False), valid)


def _advance(solver: Solver, problem: Problem, run: Run, until: Array) -> Run:
    def step(now: Run) -> Run:
        new, state, value = solver.step(problem, now.params, now.state)
        # A step that is not finite is undone, and ends the run.
        finite = jnp.isfinite(new.embedding.sum() + new.degrees.sum())
        change = distance(problem, now.params, new)
        new = Params(*(jnp.where(finite, *pair) for pair in zip(new, now.params, strict=True)))
        # A small change that is still growing is a solver that gathers speed, not one that comes to rest.
        converged = finite & (change < jnp.where(change < now.change, problem.tol, problem.tol / 4))
        done = converged | (getattr(state, "done", False) if isinstance(solver, FastSolver) else False)
        going = finite & ~done & (now.steps + 1 < len(now.history))
        history = now.history.at[jnp.maximum(now.steps - 1, 0)].set(value)
        return Run(new, state, history, now.steps + 1, jnp.where(finite, change, 0), converged, going)

    return lax.while_loop(lambda now: now.going & (now.steps < until), step, run)


@stage()
def advance(solver: Solver, problem: Problem, run: Run, until: Array) -> Run:
    """Step until the change is below the problem's tolerance and falling, or ``until`` steps are done."""
    return in_turn(_advance)(solver, problem, run, until)

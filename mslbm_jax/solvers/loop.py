"""The one loop that drives every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.constraints import constraint_penalty, project
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import divide, product_change, root, total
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


class Run(NamedTuple):
    """The loop's state. The objective after a step enters ``history`` in the next one."""

    params: Params
    state: Any
    history: Array
    steps: Any
    change: Array
    converged: Any
    going: Array


def distance(problem: Problem, old: Params, new: Params) -> Array:
    """The larger of the relative changes of C and of the degrees of any view that has a weight."""
    squares = total(new.degrees**2)
    moved = divide(total((new.degrees - old.degrees) ** 2), squares)
    # Shrinkage can take a node to nothing, and its direction then means nothing either.
    strength = root((problem.weights * squares) @ new.degrees**2)
    alive = jnp.minimum(divide(len(strength) * strength, _FAINT * total(strength)), 1)[:, None]
    change = product_change(alive * old.embedding, alive * new.embedding)
    return jnp.maximum(change, jnp.sqrt(jnp.max(moved * jnp.sign(problem.weights))))


@stage("max_steps")
def begin(solver: Solver, problem: Problem, params: Params, max_steps: int) -> Run:
    """The state before the first step. A problem with faults, which could not raise, takes none."""
    solver, problem, params = lax.stop_gradient((solver, problem, params))
    # A start whose penalty outweighs the views is further from the constraints than any minimum.
    near = 4 * constraint_penalty(problem, params.degrees) <= problem.weights @ (
        problem.views.sizes**2 * problem.views.pairs
    )
    params = project(problem, params, lambda strength: jnp.where(near & (strength < 1), 1, 1 - strength))
    valid, history = (
        ~problem.views.faults.any() & (problem.weights.sum() > 0),
        jnp.zeros(max_steps, problem.views.dtype),
    )
    return Run(
        params, solver.init(problem, params), history, jnp.int32(0), history[0], jnp.array(False), valid
    )


@stage()
def advance(solver: Solver, problem: Problem, run: Run, count: Any) -> Run:
    """Step until the change is below the problem's tolerance and falling, but at most ``count`` times."""
    solver, problem = lax.stop_gradient((solver, problem))

    def step(now: Run) -> Run:
        new, state, value = solver.step(problem, now.params, now.state)
        # A step that is not finite is undone, and ends the run.
        change = distance(problem, now.params, new)
        finite = jnp.isfinite(change)
        # A small change that is still growing is a solver that gathers speed, not one that comes to rest.
        converged = finite & (change < jnp.where(change < now.change, problem.tol, problem.tol / 4))
        going = finite & ~converged & (now.steps + 1 < len(now.history))
        history = now.history.at[jnp.maximum(now.steps - 1, 0)].set(value)
        new, change = select(finite, (Params(*new), change), (now.params, now.change))
        return Run(new, state, history, now.steps + 1, change, converged, going)

    return lax.while_loop(lambda now: now.going & (now.steps - run.steps < count), step, run)

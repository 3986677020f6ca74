"""The one loop that drives every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import divide, product_change, root, total
from mslbm_jax.objective.constraints import constraint_penalty, project
from mslbm_jax.objective.problem import Params, Problem
from mslbm_jax.solvers.coordinates import is_stationary, lengths

_FAINT = 0.1  # of the mean strength


class Solver(NamedTuple):
    """A pair of pure functions, like an optax transformation.

    Attributes:
        init: ``init(problem, params)`` returns the solver's state, any pytree of arrays.
        step: ``step(problem, params, state)`` returns new params, the new state, and the objective at
            the params that it was given.
    """

    init: Callable[[Problem, Any], Any]
    step: Callable[[Problem, Any, Any], tuple[Any, Any, Array]]


class Watch(NamedTuple):
    """What is kept of a run with a solver or terms of the user's, which may fail.

    Attributes:
        patience: For how many steps it may rest where the gradient is not small.
        start: Its first parameters.
        best: Those with the least objective.
        values: The first objective, the least and the latest.
        idle: For how many steps it has rested.
    """

    patience: Any
    start: Any
    best: Any
    values: Array
    idle: Any


class Run(NamedTuple):
    """The loop's state. The objective after a step enters ``history`` in the next one."""

    params: Any
    state: Any
    history: Array
    steps: Any
    change: Array
    converged: Any
    going: Array
    watch: Any


def distance(problem: Problem, old: Params, new: Params) -> Array:
    """The larger of the relative changes of C and of the degrees of any view that has a weight.

    For a user's model, it is the relative change of all parameters together.
    """
    if problem.model is not None:
        step, size = (jnp.linalg.norm(lengths(each)) for each in (jax.tree.map(jnp.subtract, new, old), new))
        return divide(step, size) + 0 * size
    squares = total(new.degrees**2)
    moved = divide(total((new.degrees - old.degrees) ** 2), squares)
    # Shrinkage can take a node to nothing, and its direction then means nothing either.
    strength = root((problem.weights * squares) @ new.degrees**2)
    alive = jnp.minimum(divide(len(strength) * strength, _FAINT * total(strength)), 1)[:, None]
    change = product_change(alive * old.embedding, alive * new.embedding)
    return jnp.maximum(change, jnp.sqrt(jnp.max(moved * jnp.sign(problem.weights))))


@jitted("max_steps")
def begin(solver: Solver, problem: Problem, params: Any, max_steps: int, patience: Any = None) -> Run:
    """The state before the first step, watched if there is a ``patience``.

    A problem with faults, which could not raise, takes no step.
    """
    solver, problem, params = lax.stop_gradient((solver, problem, params))
    views, history = problem.views, jnp.zeros(max_steps, problem.views.dtype)
    if problem.model is None:
        # A start whose penalty outweighs the views is further from the constraints than any minimum.
        near = 4 * constraint_penalty(problem, params.degrees) <= problem.weights @ (
            views.sizes**2 * views.pairs
        )
        params = project(problem, params, lambda strength: jnp.where(near & (strength < 1), 1, 1 - strength))
    valid, zero = ~views.faults.any() & (problem.weights.sum() > 0), jnp.int32(0)
    watch = (
        None if patience is None else Watch(patience, params, params, jnp.full(3, jnp.inf, views.dtype), zero)
    )
    return Run(
        params, solver.init(problem, params), history, zero, history[0], jnp.array(False), valid, watch
    )


def _watched(problem: Problem, old: Run, new: Run, value: Array, finite: Array) -> Run:
    """A run that rests has converged only if the gradient is small. One that fails goes back to its best."""
    patience, start, best, (first, least, _), idle = old.watch
    first, finite = jnp.where(old.steps == 0, value, first), finite & jnp.isfinite(value)
    best, least = select(finite & (value <= least), (old.params, value), (best, least))
    risen, idle = value - first > jnp.abs(first), (idle + 1) * (new.change < problem.tol)
    rests = new.converged & finite & ~risen
    converged = lax.cond(rests, is_stationary, lambda *_: False, problem, start, new.params)
    going = finite & ~converged & (new.steps < len(new.history)) & (idle < patience)
    values = jnp.array([first, least, jnp.where(finite, value, jnp.nan)], first.dtype)
    params = select(~going & (risen | ~finite), best, new.params)
    return new._replace(
        params=params, converged=converged, going=going, watch=Watch(patience, start, best, values, idle)
    )


@jitted()
def advance(solver: Solver, problem: Problem, run: Run, count: Any) -> Run:
    """Step until the change is below the problem's tolerance and falling, but at most ``count`` times."""
    solver, problem = lax.stop_gradient((solver, problem))

    def step(now: Run) -> Run:
        new, state, value = solver.step(problem, now.params, now.state)
        new, value = Params(*new) if problem.model is None else new, jnp.asarray(value, now.history.dtype)
        # A step that is not finite is undone, and ends the run.
        change = distance(problem, now.params, new)
        finite = jnp.isfinite(change)
        # A small change that is still growing is a solver that gathers speed, not one that comes to rest.
        converged = finite & (change < jnp.where(change < now.change, problem.tol, problem.tol / 4))
        going = finite & ~converged & (now.steps + 1 < len(now.history))
        history = now.history.at[jnp.maximum(now.steps - 1, 0)].set(value)
        new, change = select(finite, (new, change), (now.params, now.change))
        after = Run(new, state, history, now.steps + 1, change, converged, going, None)
        return after if now.watch is None else _watched(problem, now, after, value, finite)

    return lax.while_loop(lambda now: now.going & (now.steps - run.steps < count), step, run)

"""The one loop that drives every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.objective import Params, Problem
from mslbm_jax.numerics.linalg import divide, product_change, root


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


class Run(NamedTuple):
    """The loop's state. ``history[t]`` is the objective before step t + 1."""

    params: Params
    state: Any
    history: Array
    steps: Array
    change: Array
    converged: Array


def _change(old: Params, new: Params) -> Array:
    """The larger of the relative changes of C and of any view's degrees."""
    moved = divide(jnp.sum((new.degrees - old.degrees) ** 2, axis=1), jnp.sum(new.degrees**2, axis=1))
    return jnp.maximum(product_change(old.embedding, new.embedding), root(moved.max()))


def run(solver: Solver, max_steps: int, problem: Problem, params: Params, tol: Array, valid: Array) -> Run:
    """Step until the change is below ``tol`` and falling.

    A step that is not finite is undone, and ends the run.
    """

    def unfinished(now: Run) -> Array:
        return valid & (now.steps < max_steps) & ~now.converged & ~jnp.isnan(now.change)

    def advance(now: Run) -> Run:
        new, state, value = solver.step(problem, now.params, now.state)
        finite = jnp.isfinite(new.embedding).all() & jnp.isfinite(new.degrees).all()
        change = jnp.where(finite, _change(now.params, new), jnp.nan)
        new = Params(
            *(jnp.where(finite, after, before) for after, before in zip(new, now.params, strict=True))
        )
        # A small change that is still growing is a solver that gathers speed, not one that comes to rest.
        converged = change < jnp.where(change < now.change, tol, tol / 4)
        return Run(new, state, now.history.at[now.steps].set(value), now.steps + 1, change, converged)

    dtype = params.embedding.dtype
    start = Run(
        params,
        solver.init(problem, params),
        jnp.zeros(max_steps, dtype),
        jnp.int32(0),
        jnp.zeros((), dtype),
        jnp.array(False),
    )
    return lax.while_loop(unfinished, advance, start)

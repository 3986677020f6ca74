"""The one loop that drives every solver."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.model.objective import Params, Problem
from mslbm_jax.numerics.linalg import divide, matmul, product_change, root
from mslbm_jax.numerics.staging import iterate, stage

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


class Run(NamedTuple):
    """The loop's state. ``history[t]`` is the objective before step t + 1."""

    params: Params
    state: Any
    history: Array
    steps: Array
    change: Array
    converged: Array
    going: Array


def _change(old: Params, new: Params, weights: Array) -> Array:
    """The larger of the relative changes of C and of the degrees of any view that has a weight."""
    moved = divide(jnp.sum((new.degrees - old.degrees) ** 2, axis=1), jnp.sum(new.degrees**2, axis=1))
    # Shrinkage can take a node to nothing, and its direction then means nothing either.
    strength = root(matmul(weights * jnp.mean(new.degrees**2, 1), new.degrees**2))
    alive = jnp.minimum(divide(strength, _FAINT * strength.mean()), 1)[:, None]
    return jnp.maximum(
        product_change(alive * old.embedding, alive * new.embedding), root(jnp.max(moved * (weights > 0)))
    )


@stage()
def _record(now: Run, new: Params, value: Array, weights: Array, tol: Array) -> Run:
    """Accept a step. One that is not finite is undone, and ends the run."""
    finite = jnp.isfinite(new.embedding.sum() + new.degrees.sum())
    change = _change(now.params, new, weights)
    new = Params(*(jnp.where(finite, after, before) for after, before in zip(new, now.params, strict=True)))
    # A small change that is still growing is a solver that gathers speed, not one that comes to rest.
    converged = finite & (change < jnp.where(change < now.change, tol, tol / 4))
    going = finite & ~converged & (now.steps + 1 < len(now.history))
    return Run(new, None, now.history.at[now.steps].set(value), now.steps + 1, change, converged, going)


def run(
    solver: Solver,
    max_steps: int,
    problem: Problem,
    params: Params,
    tol: Array,
    valid: Array,
    report: Callable[[int], None] | None = None,
) -> Run:
    """Step until the change is below ``tol`` and falling. Untraced, ``report`` can hear of each step."""

    def advance(now: Run) -> Run:
        new, state, value = solver.step(problem, now.params, now.state)
        now = _record(now._replace(state=None), new, value, problem.weights, tol)._replace(state=state)
        if report is not None:
            report(int(now.steps))
        return now

    dtype = params.embedding.dtype
    blank: Any = np.zeros(max_steps, dtype), np.int32(0), np.zeros((), dtype), np.False_, valid
    return iterate(lambda now: now.going, advance, Run(params, solver.init(problem, params), *blank))

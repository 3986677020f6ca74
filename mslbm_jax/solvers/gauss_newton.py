"""The default solver: Gauss–Newton updates of all nodes at once, with momentum."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from mslbm_jax.model.holding import retract
from mslbm_jax.model.objective import evaluate
from mslbm_jax.model.problem import Params, Problem, is_standard
from mslbm_jax.solvers.descent import from_optax
from mslbm_jax.solvers.loop import FastSolver, Solver
from mslbm_jax.solvers.position import Position, to_params, to_position, units_of
from mslbm_jax.steps.updates import updates

_SHORT_STEP = 0.7
_MOST_MOMENTUM = 0.85
_SAFEGUARDED = from_optax(optax.lbfgs())


class State(NamedTuple):
    """The last move, and the number of steps taken."""

    move: Position
    steps: Array


def init(problem: Problem, params: Params) -> Any:
    """No momentum yet."""
    if not is_standard(problem):
        return _SAFEGUARDED.init(problem, params)
    return State(optax.tree.zeros_like(Position(*params)), jnp.zeros((), params.embedding.dtype))


def move(problem: Problem, params: Params, state: State, products: Array) -> tuple[Params, State]:
    """One step, given the residual products."""
    units = units_of(problem, params)
    here = to_position(params, units)
    # Both updates would change a node's strength; only the embedding's may.
    (rows, _), (_, split) = (to_position(each, units) for each in updates(problem, params, products))
    direction = optax.tree.sub(Position(rows, jnp.where(split.any(0), split, here.split)), here)
    # A node whose momentum runs against its update has overshot. It loses that, and takes a short step.
    along_rows = jnp.sum(direction.rows * state.move.rows, axis=1)
    along_split = jnp.sum(units.share * direction.split * state.move.split, 0) * jnp.sum(here.rows**2, 1)
    onward = along_rows + along_split >= 0
    length = jnp.where(onward, 1, _SHORT_STEP).astype(rows.dtype)
    # Little momentum settles the strong directions at once; the weak ones that remain need more.
    decay = onward * jnp.minimum((state.steps + 2) / (state.steps + 14), _MOST_MOMENTUM)
    moved = Position(
        length[:, None] * direction.rows + decay[:, None] * state.move.rows,
        length * direction.split + decay * state.move.split,
    )
    new = to_params(optax.tree.add(here, moved), units)
    return retract(problem, params, new), State(moved, state.steps + 1)


def step(problem: Problem, params: Params, state: Any) -> tuple[Params, Any, Array]:
    """Sweep the views once and move."""
    if not is_standard(problem):
        return _SAFEGUARDED.step(problem, params, state)
    value, products, _ = evaluate(problem, params)
    return *move(problem, params, state, products), value


def fast() -> Solver:
    """The default solver: matrix products only, and no stored Θ.

    A step sweeps the views once (`steps.residual_products`), then follows `steps.update_embedding` and
    `steps.update_degrees` with momentum. It works on dense, sparse and sharded views. Where a loss or a
    penalty has a curvature that those updates do not know, it is L-BFGS with a line search instead.
    """
    return FastSolver(init, step)

"""The default solver: Gauss–Newton updates of all nodes at once, with momentum."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from mslbm_jax.model.objective import Params, Problem, evaluate
from mslbm_jax.numerics.linalg import divide, root, row_norms, unit_rows
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.steps.updates import update_degrees, update_embedding

_SHORT_STEP = 0.7
_MOST_MOMENTUM = 0.85
_PATIENCE, _LATE_MOMENTUM = 80, 0.25


class Position(NamedTuple):
    """Coordinates ``X_s = diag(split_s) rows``, in which a weak node can pass through zero.

    Attributes:
        rows: U with each node's overall strength as its length, (n, r).
        split: How that strength is split between the views, (m, n).
    """

    rows: Array
    split: Array


class State(NamedTuple):
    """The momentum, and the number of steps taken."""

    momentum: Any
    steps: Array


def view_sizes(problem: Problem, params: Params) -> Array:
    """How much a squared degree of each view adds to a node's squared strength, (m, 1)."""
    squares = jnp.mean(params.degrees**2, axis=1)
    # The ratio is free of the views' units.
    return divide(problem.weights * squares, problem.weights @ squares**2)[:, None]


def to_position(params: Params, sizes: Array) -> Position:
    """Factor the degrees into a strength and a split."""
    strength = root(jnp.sum(sizes * params.degrees**2, axis=0))
    return Position(strength[:, None] * params.embedding, divide(params.degrees, strength))


def to_params(position: Position) -> Params:
    """The inverse of `to_position`."""
    degrees = jnp.where(position.split > 0, position.split, 0) * row_norms(position.rows)
    return Params(unit_rows(position.rows), degrees)


def target(problem: Problem, params: Params, products: Array, sizes: Array) -> Position:
    """Where the two updates point. Both would change a node's strength; only the embedding's may."""
    rows = to_position(update_embedding(problem, params, products), sizes).rows
    split = to_position(update_degrees(problem, params, products), sizes).split
    return Position(rows, jnp.where(split.any(0), split, to_position(params, sizes).split))


@stage()
def init(problem: Problem, params: Params) -> State:
    """No momentum yet."""
    return State(optax.trace(0.0).init(Position(*params)), jnp.zeros((), params.embedding.dtype))


@stage()
def advance(problem: Problem, params: Params, state: State, products: Array) -> tuple[Params, State]:
    """One step, given the residual products."""
    sizes = view_sizes(problem, params)
    here = to_position(params, sizes)
    direction = optax.tree.sub(target(problem, params, products, sizes), here)
    # A node whose momentum runs against its update has overshot. It loses that, and takes a short step.
    moving = state.momentum.trace
    along_rows = jnp.sum(direction.rows * moving.rows, axis=1)
    along_split = jnp.sum(sizes * direction.split * moving.split, axis=0) * jnp.sum(here.rows**2, axis=1)
    onward = along_rows + along_split >= 0
    kept = state.momentum._replace(trace=Position(onward[:, None] * moving.rows, onward * moving.split))
    length = jnp.where(onward, 1, _SHORT_STEP).astype(sizes.dtype)
    direction = Position(length[:, None] * direction.rows, length * direction.split)
    # Little momentum settles the strong directions at once; the weak ones that remain need more.
    decay = jnp.minimum((state.steps + 2) / (state.steps + 14), _MOST_MOMENTUM)
    # Pooled updates are not a gradient, and momentum can keep them in a cycle. So a long run slows down.
    decay = jnp.where((problem.pooling > 0) & (state.steps >= _PATIENCE), _LATE_MOMENTUM, decay)
    move, momentum = optax.trace(decay).update(direction, kept)
    return to_params(optax.tree.add(here, move)), State(momentum, state.steps + 1)


def step(problem: Problem, params: Params, state: State) -> tuple[Params, State, Array]:
    """Sweep the views once and move."""
    value, products, _ = evaluate(problem, params)
    return *advance(problem, params, state, products), value


def fast() -> Solver:
    """The default solver: matrix products only, and no stored Θ.

    A step sweeps the views once (`steps.residual_products`), then follows `steps.update_embedding` and
    `steps.update_degrees` with momentum. It works on dense, sparse and sharded views.
    """
    return Solver(init, step)

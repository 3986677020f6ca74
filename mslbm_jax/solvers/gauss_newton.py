"""The default solver: Gauss–Newton updates of all nodes at once, with momentum."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.compilation import own_rules
from mslbm_jax.numerics.control import zeros_like
from mslbm_jax.numerics.linalg import divide, total
from mslbm_jax.objective.evaluation import Evaluation, evaluate
from mslbm_jax.objective.problem import Params, Problem, canonical, is_standard
from mslbm_jax.solvers.descent import quasi_newton
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.steps.updates import curvature, moved, newton_moves

_SHORTER = 0.6  # what an overshoot leaves of a node's step length. Two good steps restore it.
_HALFWAY = 6  # steps until the momentum is a half. The strong directions settle before, and need none.


class State(NamedTuple):
    """The last move; each node's step length, (n,); and the number of steps taken."""

    move: Params
    lengths: Array
    steps: Array


def init(problem: Problem, params: Params) -> Any:
    """No momentum yet."""
    if not is_standard(problem):
        return quasi_newton().init(problem, params)
    return State(zeros_like(params), jnp.ones_like(params.degrees[0]), jnp.zeros((), problem.views.dtype))


def move(problem: Problem, params: Params, state: State, found: Evaluation) -> tuple[Params, State]:
    """One step, given a pass over the views. The warm-up, the loop and the error bars all take it."""
    (rows, degrees), bend = params, curvature(problem, params, found.inside)
    turn, shift = newton_moves(problem, params, found.products, bend)
    # Both ends of an entry move, so the part of the turn within the span of U would count twice.
    within = bend.inverses @ (bend.by_side(bend.masses[:, None] * rows).mT @ bend.by_side(turn))
    turn -= (bend.by_side(rows) @ within).reshape(rows.shape) / 2
    turn *= lax.rsqrt(jnp.maximum(jnp.sum(turn**2, 1, keepdims=True), 1))
    # So would a view's size. A node's strength over all views is left to the length of its row.
    masses = problem.weights[:, None] * bend.degrees * degrees
    shift -= degrees * divide(jnp.sum(masses * shift, 0), jnp.sum(masses * degrees, 0))
    shift -= degrees * divide(total(masses * shift), total(masses * degrees))[:, None] / 2

    # A node whose last move runs against this one has overshot. It loses its momentum and shortens its steps.
    along = masses * degrees * jnp.sum(turn * state.move.embedding, 1)
    onward = jnp.sum(along + problem.weights[:, None] * bend.degrees * shift * state.move.degrees, 0) >= 0
    lengths = jnp.minimum(state.lengths * jnp.where(onward, _SHORTER**-0.5, _SHORTER), 1)
    momentum = onward * state.steps / (state.steps + _HALFWAY)
    last = Params(
        lengths[:, None] * turn + momentum[:, None] * state.move.embedding,
        lengths * shift + momentum * state.move.degrees,
    )
    return canonical(moved(problem, params, last)), State(last, lengths, state.steps + 1)


@own_rules
def step(problem: Problem, params: Params, state: Any) -> tuple[Params, Any, Array]:
    """Pass over the views once, and move."""
    if not is_standard(problem):
        return quasi_newton().step(problem, params, state)
    found = evaluate(problem, params)
    return *move(problem, params, state, found), found.value


def fast() -> Solver:
    """The default solver: matrix products only, and no stored Θ.

    A step reads the views once (`steps.residual_products`), then follows `steps.update_embedding` and
    `steps.update_degrees` with momentum. It works on dense, sparse and sharded views. Where a model, a loss
    or a penalty has a curvature that those updates do not know, it is L-BFGS with a line search instead.
    """
    return Solver(init, step)

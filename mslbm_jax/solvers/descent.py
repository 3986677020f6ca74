"""Any optax optimiser as a solver."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.constraints import retract
from mslbm_jax.model.objective import evaluate, gradient
from mslbm_jax.model.problem import Params, Problem, canonical
from mslbm_jax.numerics.deferred import optax
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, root
from mslbm_jax.numerics.staging import own_rules
from mslbm_jax.solvers.loop import Solver


class Position(NamedTuple):
    """What the optimiser moves: ``b_i u_i``, with b_i the node's strength, and ``√(h_si / b_i)``."""

    rows: Array
    split: Array


class State(NamedTuple):
    """Where the optimiser is; its own state; and the start, whose usual degrees are the units."""

    point: Position
    inner: Any
    start: Params


def _units(start: Params) -> Array:
    squares = jnp.mean(start.degrees**2, 1, keepdims=True)
    return jnp.where(squares > 0, root(squares), 1)


@own_rules
def _init(optimiser: "optax.GradientTransformation", problem: Problem, params: Params) -> State:
    squares = jnp.mean(params.degrees**2, 1)
    strength = root(divide((problem.weights * squares) @ params.degrees**2, problem.weights @ squares**2))
    rows, split = params = Params(strength[:, None] * params.embedding, divide(params.degrees, strength))
    # A root that starts at zero would stay there.
    point = Position(rows, root(jnp.maximum(split / _units(params), NEGLIGIBLE) * problem.views.present))
    return State(point, optimiser.init(point), params)


@own_rules
def _step(
    optimiser: "optax.GradientTransformation", problem: Problem, params: Params, state: State
) -> tuple[Params, State, Array]:
    units = _units(state.start)
    scale = 4 * len(params.embedding) * jnp.sum(problem.weights[:, None] * units**4)

    def params_at(point: Position) -> Params:
        return Params(point.rows, units * point.split**2)

    def value_at(point: Position) -> Array:
        # One pass gives the gradient too. The last term is zero, and hands that to autodiff.
        moving = params_at(point)
        fixed = lax.stop_gradient(moving)
        found = evaluate(problem, retract(problem, state.start, fixed))
        slope = gradient(problem, state.start, fixed, found.products)
        return divide(found.value + optax.tree.vdot(slope, optax.tree.sub(moving, fixed)), scale)

    if optax.tree.get(state.inner, "value") is None:
        value, slope = jax.value_and_grad(value_at)(state.point)
    else:  # a line search has been here already
        value, slope = optax.value_and_grad_from_state(value_at)(state.point, state=state.inner)
    move, inner = optax.with_extra_args_support(optimiser).update(
        slope, state.inner, state.point, value=value, grad=slope, value_fn=value_at
    )
    point: Any = optax.apply_updates(state.point, move)
    new = canonical(retract(problem, state.start, params_at(point)))
    return new, State(point, inner, state.start), value * scale


@cache
def _solver(optimiser: "optax.GradientTransformation") -> Solver:
    return Solver(partial(_init, optimiser), partial(_step, optimiser))


def from_optax(optimiser: "optax.GradientTransformation") -> Solver:
    """A solver that follows the gradient of the `objective` with any optax transformation.

    The optimiser sees unconstrained coordinates of about size one, and the objective scaled to a curvature
    of about one. So learning rates carry over between data: try ``optax.lbfgs()``, ``optax.adam(0.01)`` or
    ``optax.sgd(0.5, momentum=0.9)``. Keep the optimiser or the solver: each new one means a new compilation.
    """
    if not isinstance(optimiser, optax.GradientTransformation):
        raise ValueError(f"optimiser must be an optax optimiser, such as optax.adam(0.01), not {optimiser!r}")
    return _solver(optimiser)

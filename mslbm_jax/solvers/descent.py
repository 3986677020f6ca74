"""Any optax optimiser as a solver."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from mslbm_jax.model.holding import tie
from mslbm_jax.model.objective import evaluate, gradient
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.linalg import divide, root
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.solvers.position import Position, Units, to_params, to_position, units_of

_LEAST_SPLIT = 1e-4  # a root that starts at zero would stay there


class State(NamedTuple):
    """Where the optimiser is, with the roots of the split; its own state; and the units, which stay fixed."""

    point: Position
    inner: Any
    units: Units
    scale: Array


def _params(point: Position, units: Units) -> Params:
    return to_params(point._replace(split=point.split**2), units)


def _init(optimiser: optax.GradientTransformation, problem: Problem, params: Params) -> State:
    units = units_of(problem, params)
    rows, split = to_position(params, units)
    point = Position(rows, root(jnp.maximum(split, _LEAST_SPLIT) * problem.views.present))
    scale = 4 * len(rows) * jnp.sum(problem.weights[:, None] * units.degree**4)
    return State(point, optimiser.init(point), units, jnp.where(scale > 0, scale, 1))


def _step(
    optimiser: optax.GradientTransformation, problem: Problem, params: Params, state: State
) -> tuple[Params, State, Array]:
    def value_at(point: Position) -> Array:
        # One sweep gives the gradient too. The last term is zero, and hands that to autodiff.
        moving = _params(point, state.units)
        fixed = lax.stop_gradient(moving)
        value, products, _ = evaluate(problem, fixed)
        slope = optax.tree.vdot(gradient(problem, fixed, products), optax.tree.sub(moving, fixed))
        return divide(value + slope, state.scale)

    if optax.tree.get(state.inner, "value") is None:
        value, slope = jax.value_and_grad(value_at)(state.point)
    else:  # a line search has been here already
        value, slope = optax.value_and_grad_from_state(value_at)(state.point, state=state.inner)
    move, inner = optax.with_extra_args_support(optimiser).update(
        slope, state.inner, state.point, value=value, grad=slope, value_fn=value_at
    )
    point: Any = optax.apply_updates(state.point, move)
    new = tie(problem, _params(point, state.units))[0]
    return new, state._replace(point=point, inner=inner), value * state.scale


@cache
def _solver(optimiser: optax.GradientTransformation) -> Solver:
    return Solver(partial(_init, optimiser), partial(_step, optimiser))


def from_optax(optimiser: optax.GradientTransformation) -> Solver:
    """A solver that follows the gradient of the `objective` with any optax transformation.

    The optimiser sees unconstrained coordinates of about size one, and the objective scaled to a curvature
    of about one. So learning rates carry over between data: try ``optax.lbfgs()``, ``optax.adam(0.01)`` or
    ``optax.sgd(0.5, momentum=0.9)``. Keep the optimiser or the solver: each new one means a new compilation.
    """
    if not isinstance(optimiser, optax.GradientTransformation):
        raise ValueError(f"optimiser must be an optax optimiser, such as optax.adam(0.01), not {optimiser!r}")
    return _solver(optimiser)

"""Any optax optimiser as a solver."""

from functools import cache, lru_cache, partial
from typing import Any, NamedTuple

import jax
import optax
from jax import Array

from mslbm_jax.numerics.compilation import own_rules
from mslbm_jax.numerics.control import MOST_ROUNDS
from mslbm_jax.numerics.linalg import NEGLIGIBLE
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.coordinates import coordinates
from mslbm_jax.solvers.loop import Solver


class State(NamedTuple):
    """Where the optimiser is; its own state; the start; and whether its last leaf has yet to move."""

    point: Any
    inner: Any
    start: Any
    held: Any


@own_rules
def _init(optimiser: optax.GradientTransformation, problem: Problem, params: Any) -> State:
    point = coordinates(problem, params, least=NEGLIGIBLE)[0]
    return State(point, optimiser.init(point), params, optimiser is not _lbfgs())


@own_rules
def _step(
    optimiser: optax.GradientTransformation, problem: Problem, params: Any, state: State
) -> tuple[Any, State, Array]:
    _, params_at, value_at, scale = coordinates(problem, state.start, state.held)

    def value_fn(part: Any) -> Array:
        """Within `optax.partition`, a line search sees only some leaves."""
        return value_at(
            jax.tree.map(
                lambda old, new: old if isinstance(new, optax.MaskedNode) else new, state.point, part
            )
        )

    # Our own line search has been here. In a user's chain, one may have ended elsewhere.
    if optimiser is _lbfgs():
        value, slope = optax.value_and_grad_from_state(value_at)(state.point, state=state.inner)
    else:
        value, slope = jax.value_and_grad(value_at)(state.point)
    move, inner = optax.with_extra_args_support(optimiser).update(
        slope, state.inner, state.point, value=value, grad=slope, value_fn=value_fn
    )
    point, held = optax.apply_updates(state.point, move), state.held & ~jax.tree.leaves(move)[-1].any()
    return params_at(point), State(point, inner, state.start, held), value * scale


_lbfgs = cache(lambda: optax.lbfgs())


def quasi_newton() -> Solver:
    """L-BFGS with a line search."""
    return from_optax(_lbfgs())


@lru_cache(MOST_ROUNDS)
def from_optax(optimiser: optax.GradientTransformation) -> Solver:
    """A solver that follows the gradient of the `objective` with any optax transformation.

    For your own model, the optimiser sees your parameters and the objective as they are. For msLBM it sees
    `Params` in unconstrained coordinates of about size one, and the objective scaled to a curvature of about
    one. So learning rates carry over between data: try ``optax.lbfgs()``, ``optax.adam(0.01)`` or
    ``optax.sgd(0.5, momentum=0.9)``. Keep the optimiser or the solver: each new one means a new compilation.
    """
    if not isinstance(optimiser, optax.GradientTransformation):
        raise ValueError(f"optimiser must be an optax optimiser, such as optax.adam(0.01), not {optimiser!r}")
    return Solver(partial(_init, optimiser), partial(_step, optimiser))

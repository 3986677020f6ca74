"""Solvers that follow the gradient: any optax optimiser, and L-BFGS."""

from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
import optax.contrib
from jax import Array

from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.evaluation import objective_value
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.optimiser_coordinates import Coordinates, coordinates_around
from mslbm_jax.solvers.solver import Needs, Solver, find_in_state

_LEAST_DEGREE = 1e-3  # at the start, relative to the usual one
_KEPT_SOLVERS = 300
_LBFGS_PATIENCE = 30  # steps. A line search rests only where it is stuck.


class OptaxState(NamedTuple):
    """The state of `from_optax`.

    Attributes:
        start: The first parameters, around which the coordinates are drawn.
        point: Where the optimiser is, in those coordinates. Under `optax.lookahead`, a fast and a slow one.
        optimiser_state: Its own state.
        frozen_degrees: Whether it has never moved the degrees, as under `optax.freeze`.
    """

    start: PyTree
    point: PyTree
    optimiser_state: optax.OptState
    frozen_degrees: Array


def _fast(point: PyTree) -> PyTree:
    """Of the two points of `optax.lookahead`, the one at which the gradient is taken."""
    return point.fast if isinstance(point, optax.LookaheadParams) else point


@full_precision
def _optax_init(optimiser: optax.GradientTransformation, problem: Problem, params: PyTree) -> OptaxState:
    point = coordinates_around(problem, params, least_degree=_LEAST_DEGREE).origin
    optimiser_state = optimiser.init(point)
    if find_in_state(optax.LookaheadState, optimiser_state) is not None:
        point = optax.LookaheadParams.init_synced(point)
    return OptaxState(
        start=params, point=point, optimiser_state=optimiser_state, frozen_degrees=jnp.array(True)
    )


def _extra_arguments(
    problem: Problem, chart: Coordinates, state: OptaxState, value: Array, gradient: PyTree
) -> dict[str, PyTree]:
    """What an optimiser wants to know of the objective. Some refuse the arguments that others need."""

    def gradient_elsewhere(trial: PyTree, _step: int) -> PyTree:
        return jax.grad(chart.scaled_objective)(trial)

    def with_curvature(trial: PyTree) -> Array:
        return objective_value(problem, chart.to_params(trial)) / chart.scale

    def for_line_search(trial: PyTree) -> Array:
        """Within `optax.partition`, a line search sees only some leaves. The others stay where they are."""
        whole = jax.tree.map(
            lambda old, new: old if isinstance(new, optax.MaskedNode) else new, state.point, trial
        )
        return chart.scaled_objective(whole)

    if find_in_state(optax.contrib.SAMState, state.optimiser_state) is not None:
        return {"grad_fn": gradient_elsewhere}
    if find_in_state(optax.contrib.HutchinsonState, state.optimiser_state) is not None:
        return {"obj_fn": with_curvature}
    return {"value": value, "grad": gradient, "value_fn": for_line_search}


@full_precision
def _optax_step(
    optimiser: optax.GradientTransformation, problem: Problem, params: PyTree, state: OptaxState
) -> tuple[PyTree, OptaxState, Array]:
    chart = coordinates_around(problem, state.start, frozen_degrees=state.frozen_degrees)
    value, gradient = jax.value_and_grad(chart.scaled_objective)(_fast(state.point))
    updates, optimiser_state = optax.with_extra_args_support(optimiser).update(
        gradient,
        state.optimiser_state,
        state.point,
        **_extra_arguments(problem, chart, state, value, gradient),
    )
    point = optax.apply_updates(state.point, updates)
    state = state._replace(point=point, optimiser_state=optimiser_state)
    if problem.model is None:
        state = state._replace(frozen_degrees=state.frozen_degrees & ~_fast(updates).degrees.any())
    return chart.to_params(_fast(point)), state, value * chart.scale


@lru_cache(_KEPT_SOLVERS)
def from_optax(optimiser: optax.GradientTransformation) -> Solver:
    """A solver that follows the gradient of the `objective` with any optax transformation.

    For your own model, the optimiser sees your parameters and the objective as they are. For msLBM it sees
    `Params` in unconstrained coordinates of about size one, and the objective scaled to a curvature of about
    one. So learning rates carry over between data: try ``optax.lbfgs()``, ``optax.adam(0.01)`` or
    ``optax.sgd(0.5, momentum=0.9)``. Keep the optimiser or the solver: each new one means a new compilation.
    """
    if not isinstance(optimiser, optax.GradientTransformation):
        raise ValueError(f"optimiser must be an optax optimiser, such as optax.adam(0.01), not {optimiser!r}")
    return Solver(init=partial(_optax_init, optimiser), step=partial(_optax_step, optimiser))


class LbfgsState(NamedTuple):
    """The state of `lbfgs`, with fields as in `OptaxState`."""

    start: PyTree
    point: PyTree
    optimiser_state: optax.OptState
    needs: Needs = Needs(patience=_LBFGS_PATIENCE)


@full_precision
def _lbfgs_init(problem: Problem, params: PyTree) -> LbfgsState:
    point = coordinates_around(problem, params, least_degree=_LEAST_DEGREE).origin
    return LbfgsState(start=params, point=point, optimiser_state=optax.lbfgs().init(point))


@full_precision
def _lbfgs_step(problem: Problem, params: PyTree, state: LbfgsState) -> tuple[PyTree, LbfgsState, Array]:
    chart = coordinates_around(problem, state.start)
    value, gradient = optax.value_and_grad_from_state(chart.scaled_objective)(
        state.point, state=state.optimiser_state
    )
    updates, optimiser_state = optax.lbfgs().update(
        gradient,
        state.optimiser_state,
        state.point,
        value=value,
        grad=gradient,
        value_fn=chart.scaled_objective,
    )
    point = optax.apply_updates(state.point, updates)
    return (
        chart.to_params(point),
        state._replace(point=point, optimiser_state=optimiser_state),
        value * chart.scale,
    )


def lbfgs() -> Solver:
    """L-BFGS with a line search, for any problem.

    It saves a pass over ``from_optax(optax.lbfgs())`` in each step, as it reuses the gradient at which the
    last line search ended. In a chain of optimisers, that may be the gradient of another point.
    """
    return Solver(init=_lbfgs_init, step=_lbfgs_step)

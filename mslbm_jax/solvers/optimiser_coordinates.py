"""The objective as a function of unconstrained coordinates, for optimisers that know only its gradient."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt, unit_rows
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import retract
from mslbm_jax.objective.evaluation import evaluate, gradient, objective_value
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.pooling import strengths
from mslbm_jax.objective.problem import Problem


class Coordinates(NamedTuple):
    """A chart of the parameters.

    Attributes:
        origin: The coordinates of the parameters that the chart was drawn around.
        to_params: Maps coordinates to parameters.
        scaled_objective: Maps coordinates to the objective there, over ``scale``.
        scale: About the objective's curvature.
    """

    origin: PyTree
    to_params: Callable[[PyTree], PyTree]
    scaled_objective: Callable[[PyTree], Array]
    scale: Array | float


def _mslbm_coordinates(
    problem: Problem, start: Params, frozen_degrees: ArrayLike, least: float
) -> Coordinates:
    """With b_i a node's strength over all views, its coordinates are ``b_i u_i`` and ``√(h_si / b_i)``.

    The units of the latter are each view's usual ratio at the start.
    """
    mean_squares = jnp.mean(start.degrees**2, axis=1)
    node_strengths = safe_sqrt(
        safe_divide((problem.weights * mean_squares) @ start.degrees**2, problem.weights @ mean_squares**2)
    )
    centre = Params(
        embedding=node_strengths[:, None] * start.embedding,
        degrees=safe_divide(start.degrees, node_strengths),
    )
    units = safe_sqrt(jnp.mean(centre.degrees**2, axis=1, keepdims=True))
    units = jnp.where(units > 0, units, 1)
    scale = 4 * len(node_strengths) * jnp.sum(problem.weights[:, None] * units**4)
    # The length of a row multiplies its degrees, so it must not change if those are frozen.
    fixed_lengths = jnp.logical_and(frozen_degrees, strengths(problem).pooling < 1)

    def unconstrained(point: Params) -> Params:
        rows = jnp.where(fixed_lengths, node_strengths[:, None] * unit_rows(point.embedding), point.embedding)
        return Params(embedding=rows, degrees=units * point.degrees**2)

    def to_params(point: Params) -> Params:
        return canonical(retract(problem, centre, unconstrained(point)))

    def scaled_objective(point: Params) -> Array:
        # One pass gives both the value and the gradient. So autodiff is given the tangent plane at this very
        # point, and need not go through the pass.
        moving = unconstrained(point)
        fixed = lax.stop_gradient(moving)
        found = evaluate(problem, retract(problem, centre, fixed))
        slope = gradient(problem, centre, fixed, found.products)
        tangent_plane = found.value + optax.tree.vdot(slope, optax.tree.sub(moving, fixed))
        return safe_divide(tangent_plane, scale)

    ratios = jnp.maximum(centre.degrees / units, least) * problem.views.present
    origin = Params(embedding=centre.embedding, degrees=safe_sqrt(ratios))
    return Coordinates(origin=origin, to_params=to_params, scaled_objective=scaled_objective, scale=scale)


def coordinates_around(
    problem: Problem, start: PyTree, *, frozen_degrees: ArrayLike = False, least_degree: float = 0
) -> Coordinates:
    """Coordinates of about size one for msLBM. The parameters of a user's model are their own coordinates.

    Args:
        problem: The terms of the objective.
        start: The parameters at the origin.
        frozen_degrees: Whether the degrees must stay as they are while U moves.
        least_degree: The least relative degree at the origin. One that starts at zero would stay there.
    """
    if problem.model is None:
        return _mslbm_coordinates(problem, start, frozen_degrees, least_degree)
    return Coordinates(
        origin=start,
        to_params=lambda point: point,
        scaled_objective=partial(objective_value, problem),
        scale=1.0,
    )

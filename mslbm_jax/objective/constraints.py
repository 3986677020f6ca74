"""Keeping the degrees within their constraints: tied, or pooled and anchored with some strengths.

`feasible_start` is applied once, before the loop. `retract` ends each step. `feasible` is applied to
parameters that come from outside, before the loss sees them. The rows of U may have any length here.
"""

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import row_norms, safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.penalties import pooling_penalty
from mslbm_jax.objective.pooling import Strengths, departures, has_strengths, pooled_degrees, strengths
from mslbm_jax.objective.problem import Problem


def _tie(problem: Problem, params: Params) -> Params:
    """The nearest tied degrees, if the problem ties them."""
    if problem.tied is None:
        return params
    tied = pooled_degrees(problem, params.degrees, problem.anchors)
    return params._replace(degrees=jnp.where(problem.tied.strength == 1, tied, params.degrees))


def _reduce_departures(
    problem: Problem, params: Params, kept: Strengths, since: Params | None = None
) -> Params:
    """Keep only these shares of the two departures; or of their changes ``since`` some parameters.

    At a strength of one the whole departure counts, so that rounding errors cannot add up.
    """
    pooling, anchoring = strengths(problem)
    profile_before: Array | float = 0.0
    anchors_before: Array | float = 0.0
    if since is not None:
        before = departures(problem, canonical(since).degrees)
        profile_before = jnp.where(pooling < 1, before.from_profile, 0)
        anchors_before = jnp.where(anchoring[:, None] < 1, before.from_anchors, 0)

    lengths = row_norms(params.embedding)
    degrees = params.degrees * lengths
    degrees -= (1 - kept.pooling) * (departures(problem, degrees).from_profile - profile_before)
    degrees *= jnp.exp(
        -(1 - kept.anchoring[:, None]) * (departures(problem, degrees).from_anchors - anchors_before)
    )
    return params._replace(degrees=safe_divide(jnp.where(degrees < 0, 0, degrees), lengths))


def feasible(problem: Problem, params: Params) -> Params:
    """The parameters that the loss sees: with unit rows, and within each hard constraint."""
    params = canonical(params)
    if not has_strengths(problem):
        return _tie(problem, params)
    pooling, anchoring = strengths(problem)
    kept = Strengths(pooling=jnp.where(pooling < 1, 1, 0), anchoring=jnp.where(anchoring < 1, 1, 0))
    return _reduce_departures(problem, params, kept)


def feasible_start(problem: Problem, params: Params) -> Params:
    """A start within each hard constraint, and not far from the soft ones.

    If its penalty outweighs the views, it is further from them than any minimum, and is drawn in.
    """
    if not has_strengths(problem):
        return _tie(problem, params)
    sum_of_squares = problem.weights @ (problem.views.sizes**2 * problem.views.pairs)
    is_near = 4 * pooling_penalty(problem, params.degrees) <= sum_of_squares

    def share(strength: Array) -> Array:
        return jnp.where(is_near & (strength < 1), 1, 1 - strength)

    pooling, anchoring = strengths(problem)
    return _reduce_departures(problem, params, Strengths(pooling=share(pooling), anchoring=share(anchoring)))


def retract(problem: Problem, origin: Params, target: Params) -> Params:
    """Where a move from a feasible ``origin`` toward a target ends.

    Tied degrees stay as they are: only the length of its row changes a node's strength. Of a move away from a
    pooled or anchored shape, only ``√(1 − ρ)`` is made. So to a solver, a strong penalty is no stiffer than
    the loss.
    """
    if has_strengths(problem):
        pooling, anchoring = strengths(problem)
        kept = Strengths(pooling=safe_sqrt(1 - pooling), anchoring=safe_sqrt(1 - anchoring))
        return _reduce_departures(problem, target, kept, since=origin)
    if problem.tied is None:
        return target
    made = jnp.where(problem.weights[:, None] > 0, safe_sqrt(1 - problem.tied.strength), 1)
    return target._replace(degrees=(1 - made) * origin.degrees + made * target.degrees)

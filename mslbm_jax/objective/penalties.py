"""The terms of the objective that do not read the views.

A new penalty needs only a function ``penalty(params, args)``, as a problem's ``penalty``. The default solver
is then L-BFGS, which needs no curvature, and the paper's solvers refuse it. `pooling_penalty` and
`link_penalty` have fields of their own because ``steps/gauss_newton.py`` knows their curvature.
"""

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.pooling import departures, has_strengths, pooled_degrees, strengths
from mslbm_jax.objective.problem import Links, Problem, TiedDegrees

LINK_REACH = 0.1
"""Beyond this squared distance between two rows of U, a link pulls less and less, as it may be wrong."""


def pooling_penalty(problem: Problem, degrees: Array) -> Array:
    """``Σ_s α_s T_s Σ_i v_si ρ / (1 − ρ) departure²``, for pooling and for anchoring.

    T_s is about the loss's curvature in a degree. At ρ = 1 there is no departure, and no penalty.
    """
    pooling, anchoring = strengths(problem)
    departure = departures(problem, degrees)
    squares = safe_divide(pooling, 1 - pooling) * departure.from_profile**2
    squares += safe_divide(anchoring, 1 - anchoring)[:, None] * (departure.from_anchors * degrees) ** 2
    return (problem.weights * problem.views.totals) @ jnp.sum(problem.node_weights * squares, axis=1)


def tying_penalty(problem: Problem, tied: TiedDegrees, degrees: Array) -> Array:
    """`pooling_penalty` for views whose sizes are their anchors."""
    squares = (degrees - pooled_degrees(problem, degrees, problem.anchors)) ** 2
    of_views = jnp.sum(problem.node_weights * squares, axis=1)
    return safe_divide(tied.strength, 1 - tied.strength) * (problem.weights * problem.views.totals) @ of_views


def link_distances(links: Links, embedding: Array) -> Array:
    """The squared distance that each link spans, (k,)."""
    first, second = links.pairs.T
    return jnp.sum((embedding[first] - embedding[second]) ** 2, axis=1)


def link_penalty(links: Links, embedding: Array) -> Array:
    """``strength · Σ log(1 + ‖u_i − u_j‖² / reach)``, over the links."""
    return links.strength * jnp.log1p(link_distances(links, embedding) / LINK_REACH).sum()


def own_penalty(problem: Problem, params: PyTree) -> Array:
    """The user's ``penalty(params, args)``, or zero."""
    if problem.penalty is None:
        return jnp.zeros((), problem.views.dtype)
    # Selection makes the compiler round each parameter once. Otherwise a row less itself is not always zero,
    # and it would depend on the processor whether the slope of a distance is NaN there.
    rounded = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, jnp.nan), params)
    value = problem.penalty(rounded, problem.args)
    if jnp.shape(value) != ():
        raise ValueError(f"the penalty must return one number, not an array of shape {jnp.shape(value)}")
    return jnp.asarray(value, problem.views.dtype)


def penalties(problem: Problem, params: Params) -> Array:
    """The sum of msLBM's penalties, but for the shrinkage, which `evaluate` adds row by row."""
    params = canonical(params)
    value = own_penalty(problem, params)
    if has_strengths(problem):
        # It is measured against the loss, so it is halved with that where directed views hold each pair
        # twice.
        value += pooling_penalty(problem, params.degrees) / problem.views.sides
    elif problem.tied is not None:
        value += tying_penalty(problem, problem.tied, params.degrees) / problem.views.sides
    if problem.links is not None:
        value += link_penalty(problem.links, params.embedding)
    return value.astype(params.degrees.dtype)

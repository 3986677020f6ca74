"""Pooling and anchoring: two shapes that the degrees are held to, each with a strength ρ from 0 to 1.

Pooling asks for one profile, ``√v_si h_si = a_s b_i``, and anchoring for ``a_s² ∝ anchors_s``. Below one,
each is a penalty with the weight ``ρ / (1 − ρ)``. At one, it is a constraint.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.linalg import safe_divide, safe_log, safe_sqrt
from mslbm_jax.numerics.types import AnyArray
from mslbm_jax.objective.problem import Problem

_STEP_BELOW_ONE = 0.45  # as a power of the precision: 8e-4 in float32, and 9e-8 in float64


class Strengths(NamedTuple):
    """ρ of pooling, a number; and of anchoring, (m,)."""

    pooling: Array
    anchoring: Array


class Departures(NamedTuple):
    """How far degrees are from the two shapes.

    Attributes:
        from_profile: The degrees less the nearest that have one profile, (m, n).
        from_anchors: Each log a_s less its anchor's, (m, 1).
    """

    from_profile: Array
    from_anchors: Array


def has_strengths(problem: Problem) -> bool:
    """Whether the problem gives either strength as a number. If not, ``tied`` gives any pooling."""
    return problem.pooling is not None or problem.anchoring is not None


def strengths(problem: Problem) -> Strengths:
    """Both strengths. One that the problem leaves at None comes from its tied degrees."""
    tied = jnp.asarray(0 if problem.tied is None else problem.tied.strength, problem.views.dtype)
    return Strengths(
        pooling=tied if problem.pooling is None else problem.pooling,
        anchoring=jnp.floor(tied) * (problem.weights > 0) if problem.anchoring is None else problem.anchoring,
    )


@jax.custom_jvp
def _from_below(strength: Array) -> Array:
    return strength


@_from_below.defjvp
def _from_below_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (strength,) = primals
    (tangent,) = tangents
    just_below = strength - jnp.finfo(strength.dtype).eps ** _STEP_BELOW_ONE
    return jnp.where(strength == 1, just_below, strength), tangent


def with_derivative_from_below(strength: AnyArray) -> AnyArray:
    """A strength as it is, but that a strength of one moves just below one when it is differentiated.

    At one the penalty has become a constraint, in which ρ no longer appears. So the derivative there would be
    zero, and not the limit from below.
    """
    return _from_below(jnp.asarray(strength)) if is_traced(strength) else strength


def pooled_degrees(problem: Problem, degrees: Array, squared_sizes: Array) -> Array:
    """The nearest degrees that have one profile, given each a_s². A view without weight keeps its own."""
    scalings = problem.views.present * safe_sqrt(safe_divide(squared_sizes[:, None], problem.node_weights))
    # Weighted least squares for each b_i in h_si = scalings_si b_i.
    pulls = (problem.weights * squared_sizes)[:, None] * problem.node_weights * scalings
    profile = safe_divide(jnp.sum(pulls * degrees, axis=0), jnp.sum(pulls * scalings, axis=0))
    return jnp.where(problem.weights[:, None] > 0, scalings * profile, degrees)


def departures(problem: Problem, degrees: Array) -> Departures:
    """Two views give ``log a_s − log a_t`` on their shared nodes, and least squares joins the pairs."""
    holds = (problem.views.present & (problem.weights[:, None] > 0)).astype(degrees.dtype)
    shared_nodes = holds @ holds.T
    # Entry (s, t) is of view s, on the nodes that it shares with view t.
    sums_of_squares = (holds * problem.node_weights * degrees**2) @ holds.T
    logs = safe_log(safe_divide(sums_of_squares, problem.anchors[:, None]))
    laplacian = jnp.diag(shared_nodes.sum(axis=1)) - shared_nodes
    log_squared_sizes = jnp.linalg.pinv(laplacian) @ jnp.sum(shared_nodes * (logs - logs.T), axis=1)
    pooled = pooled_degrees(problem, degrees, problem.anchors * jnp.exp(log_squared_sizes))
    return Departures(from_profile=degrees - pooled, from_anchors=log_squared_sizes[:, None] / 2)

"""Two constraints on the degrees, each with a strength ρ from 0 to 1.

Pooling asks for one profile, ``√v_si h_si = a_s b_i``, and anchoring for ``a_s² ∝ anchors_s``. Below one,
each is a penalty with the weight ``ρ / (1 − ρ)``. At one, the loss sees only degrees that meet it.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import divide, root, row_norms
from mslbm_jax.objective.problem import Params, Problem, canonical


def _pooled(problem: Problem, degrees: Array, squares: Array) -> Array:
    """The nearest degrees that have one profile, given each a_s². A view without weight keeps its own."""
    profile = problem.views.present * root(divide(squares[:, None], problem.node_weights))
    masses = (problem.weights * squares)[:, None] * problem.node_weights * profile
    shared = divide(jnp.sum(masses * degrees, 0), jnp.sum(masses * profile, 0))
    return jnp.where(problem.weights[:, None] > 0, profile * shared, degrees)


def _departures(problem: Problem, degrees: Array) -> tuple[Array, Array]:
    """The degrees less the nearest pooled ones, (m, n); and each log a_s less its anchor's, (m, 1).

    Two views give ``log a_s − log a_t`` on the nodes that they share, and least squares joins the pairs.
    """
    held = (problem.views.present & (problem.weights[:, None] > 0)).astype(degrees.dtype)
    squares = divide((held * problem.node_weights * degrees**2) @ held.T, problem.anchors[:, None])
    logs, shared = jnp.log(jnp.where(squares > 0, squares, 1)), held @ held.T
    gaps = jnp.linalg.pinv(jnp.diag(shared.sum(1)) - shared) @ jnp.sum(shared * (logs - logs.T), 1)
    return degrees - _pooled(problem, degrees, problem.anchors * jnp.exp(gaps)), gaps[:, None] / 2


def constraint_penalty(problem: Problem, degrees: Array) -> Any:
    """``Σ_s α_s T_s Σ_i v_si ρ / (1 − ρ) departure²``. T_s is about the loss's curvature."""
    if problem.tied is not None:
        return 0.0
    spread, gaps = _departures(problem, degrees)
    pooling, anchoring = (divide(each, 1 - each) for each in (problem.pooling, problem.anchoring[:, None]))
    squares = pooling * spread**2 + anchoring * (gaps * degrees) ** 2
    return (problem.weights * problem.views.totals) @ jnp.sum(problem.node_weights * squares, 1)


def project(
    problem: Problem, params: Params, kept: Callable[[Any], Any], origin: Params | None = None
) -> Params:
    """Keep the share ``kept(ρ)`` of the departure from each constraint, or of its change since ``origin``.

    The rows of U may have any length.
    """
    rows, degrees = params
    if problem.tied is not None:
        return Params(rows, jnp.where(problem.tied, _pooled(problem, degrees, problem.anchors), degrees))
    lengths, pooling, anchoring = row_norms(rows), problem.pooling, problem.anchoring[:, None]
    spread, gaps = (0, 0) if origin is None else _departures(problem, canonical(origin).degrees)
    degrees *= lengths
    degrees -= (1 - kept(pooling)) * (_departures(problem, degrees)[0] - (pooling < 1) * spread)
    degrees *= jnp.exp((1 - kept(anchoring)) * ((anchoring < 1) * gaps - _departures(problem, degrees)[1]))
    return Params(rows, divide(jnp.where(degrees < 0, 0, degrees), lengths))


def feasible(problem: Problem, params: Params) -> Params:
    """The parameters that the loss sees: with unit rows, and within each constraint whose strength is one."""
    return project(problem, canonical(params), lambda strength: jnp.where(strength < 1, 1, 0))


def retract(problem: Problem, origin: Params, params: Params) -> Params:
    """Where a move from ``origin`` ends. Only ``√(1 − ρ)`` of its part across a constraint is made.

    So to a solver, a strong penalty is no stiffer than the loss.
    """
    if problem.tied is None:
        return project(problem, params, lambda strength: root(1 - strength), origin)
    return params._replace(
        degrees=jnp.where(problem.tied & (problem.weights[:, None] > 0), origin.degrees, params.degrees)
    )

"""Pooling and shrinkage, as the estimated variances of two normal priors.

With a_s a view's size and b_i a node's strength, the degrees are ``√v_si h_si ~ N(a_s b_i, spread² a_s²)``,
and the rows ``b_i u_i`` are normal about zero.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import gram, safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem

_LEAST_SPREAD = 0.03
_MOST_POOLING = 0.99
_FASTEST_RISE = 4.0  # of ρ / (1 − ρ) in a step
_LEAST_ODDS = 0.1  # from which that rise is counted
_FASTEST_RESIZING = 1.3  # of a view in a step


class Signal(NamedTuple):
    """The fitted views, merged by their precisions.

    Attributes:
        rows: X, (n, r), scaled so that the eigenvalues of XᵀX are multiples of the largest that noise gives.
        edges: That largest eigenvalue of the noise, in each view's own units, (m,).
    """

    rows: Array
    edges: Array


class Pooling(NamedTuple):
    """How firmly the degrees are held to one profile, from 0 to 1; and each a_s², (m,)."""

    strength: Array
    anchors: Array


def merged_signal(problem: Problem, params: Params, precisions: Array) -> Signal:
    """``precisions``, (m,), are those of an entry of ``V_s^½ W_s V_s^½``."""
    views = problem.views
    squares = problem.node_weights * views.present * params.degrees**2
    sizes = safe_divide(squares.sum(axis=1), views.nodes)  # a_s²
    node_precisions = (precisions * sizes**2) @ views.coverage
    nodes = jnp.sign(node_precisions).sum()
    edge = 2 * safe_sqrt(safe_divide(nodes**2 / views.sides, node_precisions.sum()))
    strengths = safe_divide((precisions * sizes) @ (views.coverage * squares), node_precisions.sum() / nodes)
    lengths = safe_sqrt(safe_divide(strengths, views.sides * edge))
    return Signal(rows=lengths[:, None] * params.embedding, edges=edge * sizes)


def wiener_shrinkage(eigenvalue: Array) -> Array:
    """What the posterior mean takes off an eigenvalue y, in units of the noise's: ``y − √(y² − 1)``."""
    return jnp.minimum(safe_divide(1, eigenvalue + safe_sqrt(eigenvalue**2 - 1)), 1)


def estimate_pooling(
    problem: Problem, params: Params, slopes: Array, precisions: Array, signal: Signal
) -> Pooling:
    """DerSimonian and Laird's estimate of the spread, from the degrees that each view alone would give.

    Args:
        problem: The problem of the warm-up.
        params: Its parameters.
        slopes: The residual products G_s, as a squared loss would have them, (m, n, r).
        precisions: As for `merged_signal`.
        signal: From `merged_signal`.
    """
    views = problem.views
    weights = problem.node_weights * views.present
    traces = jnp.sum(weights * params.degrees**2, axis=1) / views.sides
    moments = gram(signal.rows)
    mean_squared_cosine = safe_divide(jnp.vdot(moments, moments), jnp.trace(moments) ** 2)
    curvatures = (mean_squared_cosine * traces)[:, None] * views.coverage
    steps = safe_divide(jnp.sum(slopes * params.embedding, axis=2), curvatures * weights)
    # Both ends of an entry carry a view's size, so its step counts half.
    sizes = safe_divide(jnp.sum(safe_sqrt(weights) * (params.degrees + steps / 2), axis=1), views.nodes)
    anchors = jnp.maximum(sizes, 0) ** 2

    # Each view's own estimate of b_i, with its information, and Cochran's Q about their weighted mean.
    own = safe_divide(safe_sqrt(weights) * (params.degrees + steps), sizes[:, None])
    information = (precisions * anchors)[:, None] * curvatures
    totals = information.sum(axis=0)
    common = safe_divide(jnp.sum(information * own, axis=0), totals)
    cochran = jnp.sum(information * (own - common) ** 2)
    freedom = jnp.sign(information).sum() - jnp.sign(totals).sum()
    scale = jnp.sum(information * (1 - safe_divide(information, totals)))
    squared_spread = jnp.maximum(safe_divide(cochran - freedom, scale), _LEAST_SPREAD**2)

    # The prior's precision is 1 / (spread² a_s²), and the penalty's is α_s T_s ρ / (1 − ρ).
    per_odds = precisions * anchors * views.totals
    odds = safe_divide(jnp.count_nonzero(per_odds), squared_spread * per_odds.sum())
    strength = jnp.where(freedom > 0, jnp.minimum(odds / (1 + odds), _MOST_POOLING), 0)
    return Pooling(strength=strength, anchors=anchors)


def move_toward(problem: Problem, params: Params, old: Pooling, estimate: Pooling) -> tuple[Params, Pooling]:
    """Go toward a new estimate gently, and take the degrees along.

    Degrees that were left far from a stiff prior would make the solver shrink every row to escape its
    penalty.
    """
    views = problem.views
    sums = jnp.sum(safe_sqrt(problem.node_weights) * views.present * params.degrees, axis=1)
    sizes = safe_divide(sums, views.nodes)
    wanted = safe_sqrt(estimate.anchors)
    # What all views' sizes share is a matter of the rows' lengths.
    pulls = problem.weights * sizes**2
    wanted *= safe_divide(pulls @ sizes**2, pulls @ (sizes * wanted))
    ratios = jnp.clip(safe_divide(wanted, sizes), 1 / _FASTEST_RESIZING, _FASTEST_RESIZING)
    # A free degree has taken this step already, and a pooled one could not.
    ratios = jnp.where(problem.weights > 0, 1 + old.strength * (ratios - 1), 1)

    most_odds = _FASTEST_RISE * jnp.maximum(old.strength / (1 - old.strength), _LEAST_ODDS)
    strength = jnp.minimum(estimate.strength, most_odds / (1 + most_odds))
    moved = params._replace(degrees=ratios[:, None] * params.degrees)
    return moved, Pooling(strength=strength, anchors=(ratios * sizes) ** 2)

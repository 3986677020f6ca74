"""Anchoring and pooling: two shapes that the degrees can be held to, each with a firmness from 0 to 1.

A firmness ρ below one is a penalty on the distance from the shape, ρ / (1 − ρ) times as curved as the loss.
At one it is a parametrisation: the loss sees only the nearest degrees that have the shape.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.model.problem import LEFT_OUT, Params, Problem, is_standard
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.linalg import divide, gram, matmul, root

_DOUBLINGS = 14  # enough for a chain of views in which neighbours share a thousandth of their nodes

_Sizing = Callable[[Array], tuple[Array, Array]]


def _held(problem: Problem) -> Array:
    return problem.node_weights * problem.views.present * (problem.weights > 0)[:, None]


def _traces(problem: Problem, degrees: Array) -> tuple[Array, Array]:
    """The trace of each fitted view, and its share of what is known, (m,) each."""
    traces = jnp.sum(_held(problem) * degrees**2, 1)
    return traces, divide(problem.weights * traces**2, problem.weights @ traces**2)


def stiffness(problem: Problem, params: Params) -> Array:
    """The curvature of a squared loss in a usual node's degree, (m, n): Σλ² / Σλ of the fitted view."""
    traces, shares = _traces(problem, params.degrees)
    strengths = divide(shares, traces) @ (_held(problem) * params.degrees**2)
    square = gram(root(strengths)[:, None] * params.embedding)
    return problem.views.sides * jnp.vdot(square, square) * traces[:, None] * _held(problem)


def _log(values: Array) -> Array:
    return jnp.log(jnp.where(values > 0, values, 1))


def _shares(problem: Problem) -> Array:
    """Weights that keep a light view from being pushed about, (m,). Rounded, they need no derivative."""
    shares = lax.stop_gradient(problem.weights * problem.views.scales.totals**2)
    return jnp.exp(jnp.round(_log(divide(shares, shares.sum()))))


def _comparisons(problem: Problem) -> tuple[Array, Array, Array]:
    """For least squares over all pairs of views: their weights and its solution, (m, m); and the anchors."""
    held = (_held(problem) > 0).astype(problem.weights.dtype)
    identity = jnp.eye(len(held), dtype=held.dtype)

    def stochastic(walk: Array) -> Array:
        return divide(walk, walk.sum(1, keepdims=True))

    # It is a sum over the powers of a random walk.
    def double(_: int, now: tuple[Array, Array]) -> tuple[Array, Array]:
        return now[0] + matmul(now[1], now[0]), stochastic(matmul(now[1], now[1]))

    walk = stochastic(matmul(held, held.T) * _shares(problem))
    centre = held.any(1)[:, None] * (identity - lax.fori_loop(0, _DOUBLINGS, double, (identity, walk))[1])
    total = lax.fori_loop(0, _DOUBLINGS, double, (centre, walk))[0]
    return walk / 2, matmul(centre, total), matmul(centre, _log(problem.anchors) / 2)


def _sizing(problem: Problem) -> _Sizing:
    """Map degrees to each view's log a_s, if ``√v_si h_si = a_s b_i``, and its gap to the anchor, (m,) each.

    Views are compared on the nodes that they share, so both are relative to the views that one is tied to.
    """
    pairs, solution, anchors = _comparisons(problem)

    def log_sizes(degrees: Array) -> tuple[Array, Array]:
        squares = _log(matmul(_held(problem) * degrees**2, (_held(problem) > 0).astype(degrees.dtype).T))
        sizes = matmul(solution, jnp.sum(pairs * (squares - squares.T), 1))
        return sizes, anchors - sizes

    return log_sizes


def _spread(problem: Problem, degrees: Array, sizes: Array) -> Array:
    """The degrees, less the nearest pooled ones with these log a_s."""
    masses = (problem.weights * _traces(problem, degrees)[0])[:, None] * _held(problem)
    profile = jnp.exp(sizes)[:, None] * lax.rsqrt(jnp.where(masses > 0, problem.node_weights, 1))
    pooled = profile * divide(jnp.sum(masses * profile * degrees, 0), jnp.sum(masses * profile**2, 0))
    return jnp.where(masses > 0, degrees - pooled, 0)


def hold(problem: Problem, degrees: Array) -> tuple[Array, Array]:
    """The degrees, given each shape whose firmness is one; and their squared distances from the shapes.

    Those are (m, n), each times the odds of its firmness.
    """
    sizes, gap = _sizing(problem)(degrees)
    change = (problem.anchoring == 1) * gap
    anchored = degrees * jnp.exp(change)[:, None]
    spread = _spread(problem, anchored, sizes + change)
    held = anchored - (problem.pooling == 1) * spread
    compared = held * (jnp.count_nonzero(_held(problem), 0) > 1)

    def odds(firm: Array) -> Array:
        # At one, the loss cannot see the distance, and any weight takes it to zero.
        return jnp.where(firm < 1, divide(firm, 1 - firm), 1)

    return held, (odds(problem.anchoring) * gap**2)[:, None] * compared**2 + odds(problem.pooling) * spread**2


def tie(problem: Problem, params: Params) -> tuple[Params, Array]:
    """The parameters that the loss sees, and the penalty."""
    if problem.pooling is None:
        return params, jnp.zeros((), params.degrees.dtype)
    degrees, distances = hold(problem, params.degrees)
    tied = params._replace(degrees=degrees)
    return tied, problem.weights @ jnp.sum(stiffness(problem, tied) * distances, 1)


def _draw(
    problem: Problem,
    log_sizes: _Sizing,
    kept: Callable[[Array], Array],
    spread: Any,
    gap: Any,
    degrees: Array,
) -> Array:
    """Degrees that keep the share ``kept(firmness)`` of their distance from this spread and this gap."""
    further = _spread(problem, degrees, log_sizes(degrees)[0]) - spread
    degrees -= (1 - kept(problem.pooling)) * further
    degrees = jnp.where(degrees < 0, 0, degrees)
    # Anchoring comes last, since it keeps the pooled shape. It leaves each node its strength, which makes
    # it miss a little, and a factor for each whole view makes up for that.
    before, masses = log_sizes(degrees)[1], _shares(problem)[:, None] * (_held(problem) > 0)
    change = (1 - kept(problem.anchoring)) * (before - gap)
    degrees *= jnp.exp((masses > 0) * (change[:, None] - divide(matmul(change, masses), masses.sum(0))))
    return degrees * jnp.exp(log_sizes(degrees)[1] - before + change)[:, None]


def retraction(problem: Problem, origin: Array) -> Callable[[Array], Array]:
    """A map of degrees near ``origin``, through which leaving a shape is no stiffer than any other move.

    It follows the shapes as they curve. A straight move would leave them, where a firm penalty is very steep.
    """
    if problem.pooling is None:
        return lambda degrees: degrees
    log_sizes = _sizing(problem)
    sizes, gap = log_sizes(origin)
    rest = (problem.pooling < 1) * _spread(problem, origin, sizes), (problem.anchoring < 1) * gap
    return partial(_draw, problem, log_sizes, lambda firm: root(1 - firm), *rest)


def retract(problem: Problem, old: Params, new: Params) -> Params:
    """Where a move ends, by the `retraction`."""
    return new._replace(degrees=retraction(problem, old.degrees)(new.degrees))


def approach(problem: Problem, params: Params) -> Params:
    """A start for a solver: tied, and brought near the shapes if it lies further off than any minimum can."""
    if problem.pooling is None:
        profile = root(divide(problem.anchors[:, None] * (_held(problem) > 0), problem.node_weights))
        masses = (problem.weights * problem.anchors)[:, None] * _held(problem)
        nearest = profile * divide(
            jnp.sum(masses * profile * params.degrees, 0), jnp.sum(masses * profile**2, 0)
        )
        return params._replace(degrees=jnp.where(problem.anchoring[:, None] > 0, nearest, params.degrees))
    distances = hold(problem, params.degrees)[1]
    near = jnp.all(4 * jnp.sum(_held(problem) * distances, 1) <= _traces(problem, params.degrees)[0])

    def kept(firm: Array) -> Array:
        return jnp.where(near & (firm < 1), 1, 1 - firm)

    return params._replace(degrees=_draw(problem, _sizing(problem), kept, 0, 0, params.degrees))


def lean(problem: Problem) -> Problem:
    """The problem without these terms, which then cost no time to compile, if their firmness is 0 or 1.

    At one for both, the shapes leave a node nothing but its strength. `approach` then puts the degrees in
    their proportions, and the fast solver keeps those wherever the anchoring is one.
    """
    known = problem.pooling, problem.anchoring, problem.weights
    if problem.pooling is None or is_traced(problem.pooling) or is_traced(problem.anchoring):
        return problem
    pooling, anchoring = map(np.asarray, known[:2])
    free = pooling == 0 and not anchoring.any()
    tied = pooling == 1 and not is_traced(known[2]) and np.array_equal(anchoring, np.asarray(known[2]) > 0)
    return problem._replace(pooling=LEFT_OUT) if free or (tied and is_standard(problem)) else problem

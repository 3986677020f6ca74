"""The nodes of a fit as points to be grouped: where each is, and how precisely that is known."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import divide, eigh, gram, inverse, root, unit_rows, whitener
from mslbm_jax.objective.problem import Params

_EDGES = 3.0  # a direction counts half when its eigenvalue is this many times the largest of the noise
_HEAVIEST = 1.5  # times the mean weight: a node that has a spare direction to itself gets a huge degree


class Points(NamedTuple):
    """Nodes as `cluster` sees them.

    Attributes:
        directions: Their damped rows at unit length, (n, r).
        weights: How much each counts in k-means, (n,).
        precisions: How well each direction is known, up to a common factor, (n,).
    """

    directions: Array
    weights: Array
    precisions: Array


def _strengths(fit: Fit | DirectedFit) -> Array:
    return (fit.sending**2 + fit.receiving**2) / 2 if isinstance(fit, DirectedFit) else fit.degrees**2


def _shares(fit: Fit | DirectedFit) -> Array:
    """What a squared degree of each view adds to a node's precision, whatever the view's units, (m,)."""
    strengths = _strengths(fit)
    sizes = divide(strengths.sum(1), strengths.any(0).sum())
    return divide(fit.weights * sizes, fit.weights @ sizes**2)


def _damping(fit: Fit | DirectedFit, rows: Array) -> Array:
    """A matrix that scales a direction of eigenvalue g by ``√(g / (g + edge))``, as weak ones err most."""
    shares = _shares(fit)
    precision = shares @ _strengths(fit)
    edge = 2 * _EDGES * root(jnp.count_nonzero(precision) * jnp.sum((shares * fit.noise) ** 2))
    strengths, filtering = gram(root(precision)[:, None] * rows), getattr(fit, "filtering", 0)
    # A filtered fit has its shrinkage and its filter instead.
    return whitener(jnp.eye(len(strengths), dtype=rows.dtype) + (1 - filtering) * edge * inverse(strengths))


def _capped(weights: Array, usual: Array) -> Array:
    return jnp.minimum(weights, _HEAVIEST * divide(usual.sum(), jnp.count_nonzero(usual)))


def points_of(fit: Fit | DirectedFit, rows: list[Array], strengths: Array, node_weights: Any) -> Points:
    """The points of k nodes, from their rows of U, and their squared degrees and weights, (m, k)."""
    damped = [own @ _damping(fit, side) for own, side in zip(rows, sides(fit), strict=True)]
    shares, balance = _shares(fit), fit.balance.mean()
    precision, usual = shares @ strengths, shares @ _strengths(fit)
    # Balance asks that nodes count equally, and there a short row is not noisy so much as badly explained.
    weights = _capped(
        *((each > 0) * jnp.where(each > 0, each, 1) ** (1 - balance) for each in (precision, usual))
    )
    if node_weights is None:
        node_weights = divide(1, precision ** (balance / 2))[None]
    entries = (fit.weights > 0)[:, None] * divide(strengths > 0, node_weights)
    return Points(jnp.hstack([unit_rows(side) for side in damped]), weights, weights * entries.sum(0))


@jitted()
def fitted_points(fit: Fit | DirectedFit | Params) -> Points:
    """What `cluster` groups. Bare parameters tell nothing of the noise, so there all views count equally."""
    if isinstance(fit, Params):
        weights = divide(fit.degrees**2, jnp.mean(fit.degrees**2, 1, keepdims=True)).sum(0)
        return Points(unit_rows(fit.embedding), *[_capped(weights, weights)] * 2)
    return points_of(fit, sides(fit), _strengths(fit), getattr(fit, "node_weights", None))


def room(count: Any) -> Any:
    """How many directions leave ample room for this many groups."""
    return 3 * count + 4


@jitted()
def narrowed(points: Points, among: Points, count: Any) -> Points:
    """Points in the ``count`` leading directions of ``among``, each less the next one's eigenvalue.

    That is about what a fit of that rank would give, so groups do not depend on the rank.
    """
    values, axes = eigh(lax.stop_gradient(gram(root(among.weights)[:, None] * among.directions)))
    gain = (
        axes
        * root(divide(values - values[-1 - jnp.minimum(count, len(values) - 1)], values))
        @ axes.T
        * among.directions.any(0)
    )
    wide = among.directions.any(0).sum() > count
    return points._replace(directions=jnp.where(wide, unit_rows(points.directions @ gain), points.directions))

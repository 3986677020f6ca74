"""The nodes of a fit as points to be grouped: where each is, and how precisely that is known."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.fitting.filtering import unshrinking
from mslbm_jax.model.fits import DirectedFit, Fit, sides
from mslbm_jax.model.objective import Params
from mslbm_jax.numerics.linalg import divide, gram, matmul, root, unit_rows, whitener
from mslbm_jax.numerics.staging import stage

_FILTERED = 2 / 3  # a direction that one view alone shows may be all that tells two groups apart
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
    white = whitener(gram(root(precision)[:, None] * rows))
    identity, strength = jnp.eye(len(white), dtype=white.dtype), getattr(fit, "filtering", 0)
    damping = whitener(identity + (1 - strength) * edge * gram(white.T))
    if isinstance(fit, DirectedFit) or fit.filter is None:
        return damping
    # A filtered fit has its own shrinkage instead, and a part of its filter.
    assert fit.node_weights is not None and fit.shrinkage is not None
    restored = unshrinking(Params(fit.unfiltered, fit.degrees), fit.weights, fit.node_weights, fit.shrinkage)
    gain = lax.linalg.triangular_solve(restored, jnp.asarray(fit.filter), lower=True)  # filter · restored⁻¹
    return matmul(_FILTERED * gain + (1 - _FILTERED) * identity, damping)


def _capped(weights: Array, usual: Array) -> Array:
    return jnp.minimum(weights, _HEAVIEST * divide(usual.sum(), jnp.count_nonzero(usual)))


def points_of(fit: Fit | DirectedFit, rows: list[Array], strengths: Array, node_weights: Any) -> Points:
    """The points of some nodes, from their rows, and their squared degrees and weights, (m, k).

    The rows are unfiltered if the fit has its ``filter``, and otherwise like those of its embedding.
    """
    damped = [matmul(own, _damping(fit, side)) for own, side in zip(rows, sides(fit), strict=True)]
    shares, balance = _shares(fit), fit.balance.mean()
    precision, usual = shares @ strengths, shares @ _strengths(fit)
    # Balance asks that nodes count equally, and there a short row is not noisy so much as badly explained.
    weights = _capped(*(jnp.where(each > 0, each ** (1 - balance), 0) for each in (precision, usual)))
    if node_weights is None:
        node_weights = divide(1, precision ** (balance / 2))[None]
    entries = (fit.weights > 0)[:, None] * divide(strengths > 0, node_weights)
    return Points(jnp.hstack([unit_rows(side) for side in damped]), weights, weights * entries.sum(0))


@stage(slight=True)
def fitted_points(fit: Fit | DirectedFit | Params) -> Points:
    """What `cluster` groups. Bare parameters tell nothing of the noise, so there all views count equally."""
    fit = lax.stop_gradient(fit)
    if isinstance(fit, Params):
        weights = divide(fit.degrees**2, jnp.mean(fit.degrees**2, 1, keepdims=True)).sum(0)
        return Points(unit_rows(fit.embedding), *[_capped(weights, weights)] * 2)
    if isinstance(fit, DirectedFit) or fit.filter is None:
        return points_of(fit, sides(fit), _strengths(fit), None)
    return points_of(fit, [fit.unfiltered], _strengths(fit), fit.node_weights)

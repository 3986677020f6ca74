"""The nodes of a fit as points to be grouped: where each is, and how precisely that is known."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import eigh, gram, inverse, safe_divide, safe_sqrt, unit_rows, whitener
from mslbm_jax.objective.params import Params

_HALF_WEIGHT_EIGENVALUE = 3.0  # times the largest of the noise: a direction this strong counts half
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


def _squared_degrees(fit: Fit | DirectedFit) -> Array:
    if isinstance(fit, DirectedFit):
        return (fit.sending**2 + fit.receiving**2) / 2
    return fit.degrees**2


def _view_shares(fit: Fit | DirectedFit) -> Array:
    """What a squared degree of each view adds to a node's precision, whatever the view's units, (m,)."""
    squares = _squared_degrees(fit)
    mean_squares = safe_divide(squares.sum(axis=1), squares.any(axis=0).sum())
    return safe_divide(fit.weights * mean_squares, fit.weights @ mean_squares**2)


def _damping(fit: Fit | DirectedFit, embedding: Array) -> Array:
    """A matrix that scales a direction of eigenvalue g by ``√(g / (g + c))``, as weak ones err most."""
    shares = _view_shares(fit)
    precisions = shares @ _squared_degrees(fit)
    noise_eigenvalue = 2 * safe_sqrt(jnp.count_nonzero(precisions) * jnp.sum((shares * fit.noise) ** 2))
    half_weight = _HALF_WEIGHT_EIGENVALUE * noise_eigenvalue  # c
    if isinstance(fit, Fit):  # a filtered fit has its shrinkage and its filter instead
        half_weight *= 1 - fit.filtering
    signal = gram(safe_sqrt(precisions)[:, None] * embedding)
    return whitener(jnp.eye(len(signal), dtype=signal.dtype) + half_weight * inverse(signal))


def _capped(weights: Array, among: Array) -> Array:
    """Weights, held to a multiple of the mean of those ``among`` that are not zero."""
    return jnp.minimum(weights, _HEAVIEST * safe_divide(among.sum(), jnp.count_nonzero(among)))


def _tempered(precisions: Array, balance: Array) -> Array:
    """Balance asks that nodes count equally, and a short row is then less noisy than ill explained."""
    is_placed = precisions > 0
    return is_placed * jnp.where(is_placed, precisions, 1) ** (1 - balance)


def points_of(
    fit: Fit | DirectedFit, rows: list[Array], squared_degrees: Array, node_weights: Array | None
) -> Points:
    """The points of k nodes, fitted or new.

    Args:
        fit: The fit that they are placed in.
        rows: Their rows of U, (k, r), and for a directed fit of V too.
        squared_degrees: Shape (m, k).
        node_weights: Their weights in the loss, (m, k), which fall as a row has more entries. Where the
            fit did not record those of its own nodes, they are inferred from the degrees.
    """
    directions = [
        unit_rows(own @ _damping(fit, fitted)) for own, fitted in zip(rows, sides(fit), strict=True)
    ]
    shares = _view_shares(fit)
    # Where the model holds, balance marks counts, whose precision grows as the degree and not as its square.
    misspecified = fit.filtering if isinstance(fit, Fit) else jnp.floor(fit.pooling)
    balance = fit.balance.mean() * (1 + misspecified) / 2
    weights = _capped(
        _tempered(shares @ squared_degrees, balance), among=_tempered(shares @ _squared_degrees(fit), balance)
    )
    inferred_weights = safe_divide(1, (shares @ squared_degrees) ** (fit.balance.mean() / 2))[None]
    if isinstance(fit, Fit) and node_weights is not None:
        node_weights = jnp.where(fit.energy.any(), node_weights, inferred_weights)
    else:
        node_weights = inferred_weights
    is_counted = (fit.weights[:, None] > 0) & (squared_degrees > 0)
    evidence = safe_divide(is_counted, node_weights**misspecified).sum(axis=0)
    return Points(directions=jnp.hstack(directions), weights=weights, precisions=weights * evidence)


@jitted()
def fitted_points(fit: Fit | DirectedFit | Params) -> Points:
    """What `cluster` groups. Bare parameters tell nothing of the noise, so there all views count equally."""
    if isinstance(fit, Params):
        squares = fit.degrees**2
        precisions = safe_divide(squares, squares.mean(axis=1, keepdims=True)).sum(axis=0)
        weights = _capped(precisions, among=precisions)
        return Points(directions=unit_rows(fit.embedding), weights=weights, precisions=weights)
    node_weights = fit.node_weights if isinstance(fit, Fit) else None
    return points_of(fit, sides(fit), _squared_degrees(fit), node_weights)


def ample_rank(num_groups: int) -> int:
    """How many directions leave ample room for this many groups."""
    return 3 * num_groups + 4


@jitted()
def narrowed(points: Points, among: Points, rank: ArrayLike) -> Points:
    """Points in the ``rank`` leading directions of ``among``, each less the next one's eigenvalue.

    That is about what a fit of that rank would give, so groups do not depend on the rank.
    """
    values, axes = eigh(lax.stop_gradient(gram(safe_sqrt(among.weights)[:, None] * among.directions)))
    first_left_out = values[jnp.minimum(rank, len(values) - 1)]
    gains = safe_sqrt(safe_divide(values - first_left_out, values))
    is_used = among.directions.any(axis=0)  # padding is not
    narrow = unit_rows(points.directions @ ((axes * gains) @ axes.T * is_used))
    return points._replace(directions=jnp.where(is_used.sum() > rank, narrow, points.directions))


def points_for_groups(fit: Fit | DirectedFit | Params, num_groups: int) -> Points:
    """The fit's points, in as many directions as this many groups need on each side."""
    points = fitted_points(fit)
    rank = ample_rank(num_groups) * (2 if isinstance(fit, DirectedFit) else 1)
    return points if rank >= points.directions.shape[1] else narrowed(points, points, rank)

"""The groups of a fit, and Ω."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.fitting.filtering import unshrinking
from mslbm_jax.model.fits import DirectedFit, Fit, Groups, sides
from mslbm_jax.model.objective import Params
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.kmeans import group_means, kmeans
from mslbm_jax.numerics.linalg import divide, gram, matmul, or_default, root, unit_rows, whitener
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.mixture import fit_mixture, posterior
from mslbm_jax.numerics.staging import stage

_TEMPER = 1.25  # a node helped to place its neighbours, so their evidence for it is partly an echo
_FILTERED = 2 / 3  # a direction that one view alone shows may be all that tells two groups apart
_EDGES = 3.0  # a direction counts half when its eigenvalue is this many times the largest of the noise


class Points(NamedTuple):
    """Nodes as `cluster` sees them.

    Attributes:
        directions: Their damped rows at unit length, (n, r).
        weights: How much each counts in k-means, (n,).
        rows: The same rows, as long as they are next to what their number of entries suggests, (n, r).
        support: The precision of each such row, (n,).
    """

    directions: Array
    weights: Array
    rows: Array
    support: Array


class Grouping(NamedTuple):
    """The groups; the probability of each node's label, (n,); and each node's next likeliest group, (n,)."""

    groups: Groups
    confidence: Array
    runner_up: Array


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
    gain = matmul(fit.filter, jnp.linalg.inv(restored))
    return matmul(_FILTERED * gain + (1 - _FILTERED) * identity, damping)


def points_of(fit: Fit | DirectedFit, rows: list[Array], strengths: Array, node_weights: Any) -> Points:
    """The points of some nodes, from their rows, and their squared degrees and weights, (m, k).

    The rows are unfiltered if the fit has its ``filter``, and otherwise like those of its embedding.
    """
    damped = [matmul(own, _damping(fit, side)) for own, side in zip(rows, sides(fit), strict=True)]
    shares, balance = _shares(fit), fit.balance.mean()
    precision = shares @ strengths
    # Balance asks that nodes count equally, and there a short row is not noisy so much as badly explained.
    weights = jnp.where(precision > 0, precision ** (1 - balance), 0)
    if node_weights is None:
        node_weights = divide(1, precision ** (balance / 2))
    entries = (fit.weights > 0)[:, None] * divide(strengths > 0, node_weights)
    support = weights * entries.sum(0)
    lengths = root(divide(shares @ (node_weights * strengths) * jnp.count_nonzero(entries, 0), support))
    return Points(
        jnp.hstack([unit_rows(side) for side in damped]),
        weights,
        lengths[:, None] * jnp.hstack(damped),
        support,
    )


@stage()
def fitted_points(fit: Fit | DirectedFit) -> Points:
    """What `cluster` groups."""
    fit = lax.stop_gradient(fit)
    if isinstance(fit, DirectedFit) or fit.filter is None:
        return points_of(fit, sides(fit), _strengths(fit), None)
    return points_of(fit, [fit.unfiltered], _strengths(fit), fit.node_weights)


def classify(known: Points, labels: Array, most: int, asked: Points) -> tuple[Array, Array]:
    """The likeliest group of some points, (k,), and the probability of each group, (k, most).

    Directions decide the group, as real groups hold short rows and long ones. But unit length makes a
    doubtful node look sure, so the probabilities come from the rows as they are.
    """

    def chances(pair: tuple[tuple[Array, Array], tuple[Array, Array]]) -> Array:
        mixture = fit_mixture(*pair[0], labels, most)
        return posterior(mixture._replace(variance=_TEMPER * mixture.variance), *pair[1])

    # One loop over both, so that the mixture is compiled once.
    pairs = tuple((jnp.stack(points[::2]), jnp.stack(points[1::2])) for points in (known, asked))
    by_direction, by_row = lax.map(chances, pairs)
    return by_direction.argmax(1).astype(labels.dtype), by_row


@stage("most")
def _refine(fit: Fit | DirectedFit, points: Points, labels: Array, most: int) -> Grouping:
    """A last pass over the labels, which knows that groups differ in size and nodes in precision."""
    likeliest, chances = classify(points, labels, most, points)
    # The pass may not empty a group, as the caller asked for this many.
    survives = jnp.zeros(most, bool).at[likeliest].max(points.weights > 0)
    labels = jnp.where(survives[labels] | (points.weights == 0), likeliest, labels)
    own = labels[:, None] == jnp.arange(most)
    # The model's centres have unit length. Noise shortens the means, and this undoes that.
    centres = [unit_rows(group_means(side, points.weights, labels, most)[0]) for side in sides(fit)]
    groups = Groups(labels, jnp.hstack(centres), matmul(centres[0], centres[-1].T))
    return Grouping(groups, jnp.sum(chances * own, 1), jnp.where(own, -1, chances).argmax(1))


def group_nodes(fit: Fit | DirectedFit, count: int, key: Array | None, most: int | None = None) -> Grouping:
    """`cluster`, and how sure it is. With ``most`` above ``count``, the last groups are empty."""
    most, n = most or count, len(fit[0])
    require_memory(32 * n * most, f"{count:,} groups of {n:,} nodes", "Ask for fewer groups.")
    points = fitted_points(fit)
    search = {"weights": points.weights, "key": or_default(key), "active": np.int32(count), "effort": 100}
    return _refine(fit, points, kmeans(points.directions, most, **search)[0], most)


def cluster(fit: Fit | DirectedFit, num_groups: int, *, key: Array | None = None) -> Groups:
    """Group the nodes by k-means on the embedding, with each node weighted by its precision.

    The precision is ``Σ_s α_s h_si² mean(h_s²)``, to the power 1 − balance. Directions near the noise
    count less, and the fit's filter applies in part. A last pass gives each node its likeliest group in a
    normal mixture. Ω is the paper's block mean of C, with those weights and rescaled to a unit diagonal.

    Args:
        fit: From `fit` or `fit_directed`.
        num_groups: K, from 1 to n.
        key: Draws the first centres. The default is fixed.
    """
    if not isinstance(fit, Fit | DirectedFit) or fit[0].ndim != 2:
        raise ValueError("cluster takes one result of ms.fit or ms.fit_directed; use jax.vmap for a batch")
    num_groups, n = whole_number(num_groups, "num_groups"), len(fit[0])
    if num_groups > n:
        raise ValueError(f"num_groups must be at most the number of nodes, {n}, but is {num_groups}")
    return group_nodes(fit, num_groups, key).groups

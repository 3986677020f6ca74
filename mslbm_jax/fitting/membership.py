"""How well each node fits its group: the chance that it is neither in another nor in none."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.fitting.group_search import follows_the_model
from mslbm_jax.fitting.points import Points
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.numerics.mixture import Mixture, log_odds
from mslbm_jax.numerics.partitions import cheapest, squared_distances

# A node helped to place its neighbours, so their evidence for it is partly an echo, and groups look tighter
# than they are. These multiples of the variance make up for that on planted groups.
_ECHO_OF_EDGES = 3.0
_ECHO_UNDER_THE_FILTER = 1.4
# A group ends at twice its members' upper quartile of distances, but never this close to its centre.
_REACH = 2.0
_LEAST_REACH = 0.3  # of the way to the nearest other centre
_SHARPNESS = 8  # of that end


class Membership(NamedTuple):
    """For each point, (n,): the probability of its label, and the likeliest other group."""

    probability: Array
    runner_up: Array


class Extent(NamedTuple):
    """How far the members of groups lie from their centres.

    Attributes:
        echo: The multiple of the mixture's variance that is their true one.
        reach: The distance at which a node of precision one is as likely to be in no group.
    """

    echo: Array
    reach: Array


def _distances(mixture: Mixture, points: Points, labels: Array) -> Array:
    return safe_sqrt(jnp.sum((points.directions - mixture.centres[labels]) ** 2, axis=1))


def extent(fit: Fit | DirectedFit, mixture: Mixture, points: Points, labels: Array) -> Extent:
    """The `Extent` of the groups of a fit's own points. An imprecise node is allowed a little further out."""
    of_edges = fit.balance.mean()  # Where the model holds, only edges and counts are balanced.
    echo = jnp.where(follows_the_model(fit), 1 + (_ECHO_OF_EDGES - 1) * of_edges, _ECHO_UNDER_THE_FILTER)
    scaled = _distances(mixture, points, labels) * points.precisions**0.25
    quartile = jnp.nanquantile(jnp.where(points.precisions > 0, scaled, jnp.nan), 0.75)
    return Extent(echo=echo, reach=_REACH * quartile)


def _chance_of_any_group(mixture: Mixture, spread: Extent, points: Points, labels: Array) -> Array:
    """``1 / (1 + (d / R)⁸)``, for a point's distance d from its centre, and its group's reach R."""
    is_other = (mixture.sizes > 0) & ~jnp.eye(len(mixture.sizes), dtype=bool)
    gaps = safe_sqrt(
        jnp.where(is_other, squared_distances(mixture.centres, mixture.centres), jnp.inf).min(axis=1)
    )
    reach = jnp.maximum(safe_divide(spread.reach, points.precisions**0.25), _LEAST_REACH * gaps[labels])
    remoteness = jnp.where(points.precisions > 0, safe_divide(_distances(mixture, points, labels), reach), 0)
    return 1 / (1 + remoteness**_SHARPNESS)


def membership(mixture: Mixture, spread: Extent, points: Points, labels: Array) -> Membership:
    """The `Membership` of fitted or new points."""
    widened = mixture._replace(variance=spread.echo * mixture.variance)
    odds = log_odds(widened, points.directions, points.precisions)
    is_own = labels[:, None] == jnp.arange(len(mixture.sizes))
    among_groups = jnp.sum(jax.nn.softmax(odds) * is_own, axis=1)
    return Membership(
        probability=among_groups * _chance_of_any_group(mixture, spread, points, labels),
        runner_up=cheapest(jnp.where(is_own, jnp.inf, -odds)),
    )

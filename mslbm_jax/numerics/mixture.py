"""A mixture of normal groups with one spread, in which each point has its own precision."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import gram, safe_divide, safe_sqrt
from mslbm_jax.numerics.partitions import COINCIDENT, squared_distances


class Mixture(NamedTuple):
    """The groups' centres, (K, r); their sizes, (K,); and the variance of a point of precision one."""

    centres: Array
    sizes: Array
    variance: Array


class _Estimate(NamedTuple):
    mixture: Mixture
    probabilities: Array  # of each group for each point, (n, K)


def log_odds(mixture: Mixture, points: Array, precisions: Array) -> Array:
    """The logarithm of each group's probability for each point, up to a constant of the row, (n, K)."""
    scales = safe_divide(precisions, 2 * mixture.variance)
    return jnp.log(mixture.sizes)[None] - scales[:, None] * squared_distances(points, mixture.centres)


def _scatter(points: Array, weights: Array) -> Array:
    """``Σ_i w_i x_i x_iᵀ``."""
    return gram(safe_sqrt(weights)[:, None] * points)


def fit_mixture(points: Array, precisions: Array, labels: Array, count: int, rounds: ArrayLike) -> Mixture:
    """Estimate the mixture of a partition in some rounds of EM. Groups that start empty stay so."""
    dtype = points.dtype
    counted = (precisions > 0).astype(dtype)
    weighted = precisions[:, None] * points
    mean = safe_divide(weighted.sum(axis=0), precisions.sum())
    total_scatter = _scatter(points, precisions)

    def improve(_: int, now: _Estimate) -> _Estimate:
        masses = precisions @ now.probabilities
        centres = safe_divide(now.probabilities.T @ weighted, masses[:, None])
        within = total_scatter - _scatter(centres, masses)
        between = _scatter(centres - mean[None], masses)
        # Only the spread along the directions that tell groups apart can put a point in the wrong one.
        spread = safe_divide(jnp.vdot(within, between), jnp.trace(between))
        variance = safe_divide(jnp.maximum(spread, COINCIDENT * precisions.sum()), counted.sum())
        # Without any counted point, the groups are those of the labels.
        sizes = jnp.where(counted.any(), counted @ now.probabilities, now.probabilities.sum(axis=0))
        mixture = Mixture(centres=centres, sizes=sizes, variance=variance)
        return _Estimate(mixture=mixture, probabilities=jax.nn.softmax(log_odds(mixture, points, precisions)))

    blank = Mixture(
        centres=jnp.zeros((count, points.shape[1]), dtype),
        sizes=jnp.zeros(count, dtype),
        variance=jnp.zeros((), dtype),
    )
    first = _Estimate(mixture=blank, probabilities=jax.nn.one_hot(labels, count, dtype=dtype))
    return lax.fori_loop(0, rounds, improve, first).mixture

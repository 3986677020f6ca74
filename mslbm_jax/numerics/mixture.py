"""A mixture of normal groups with one spread, in which each point has its own precision."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.kmeans import squared_distances
from mslbm_jax.numerics.linalg import divide, gram, matmul, root

_ROUNDS = 10


class Mixture(NamedTuple):
    """The groups' centres, (K, r); their sizes, (K,); and the variance of a point of weight one."""

    centres: Array
    sizes: Array
    variance: Array


def posterior(mixture: Mixture, points: Array, weights: Array) -> Array:
    """The probability of each group for each point, (n, K). A weightless point gets the groups' shares."""
    costs = divide(weights, 2 * mixture.variance)[:, None] * squared_distances(points, mixture.centres)
    return jax.nn.softmax(jnp.log(mixture.sizes) - costs)


def fit_mixture(points: Array, weights: Array, labels: Array, count: int) -> Mixture:
    """Improve a partition by EM. Groups that start empty stay so."""
    total, counted = gram(root(weights)[:, None] * points), (weights > 0).astype(points.dtype)
    mean = divide(matmul(weights, points), weights.sum())

    def improve(_: int, now: tuple[Mixture, Array]) -> tuple[Mixture, Array]:
        belonging = now[1]
        mass = matmul(weights, belonging)
        centres = divide(matmul(belonging.T, weights[:, None] * points), mass[:, None])
        within, between = (gram(root(mass)[:, None] * rows) for rows in (centres, centres - mean))
        # Only the spread along the directions that tell groups apart can put a point in the wrong one.
        spread = divide(jnp.vdot(total - within, between), jnp.trace(between))
        variance = divide(jnp.maximum(spread, 1e-7 * weights.sum()), counted.sum())
        mixture = Mixture(centres, matmul(counted, belonging), variance)
        return mixture, posterior(mixture, points, weights)

    blank = Mixture(*(jnp.zeros(shape, points.dtype) for shape in [(count, points.shape[1]), count, ()]))
    return lax.fori_loop(0, _ROUNDS, improve, (blank, jax.nn.one_hot(labels, count, dtype=points.dtype)))[0]

"""A mixture of normal groups with one spread, in which each point has its own precision."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.kmeans import SAME, squared_distances
from mslbm_jax.numerics.linalg import divide, gram, root


class Mixture(NamedTuple):
    """The groups' centres, (K, r); their sizes, (K,); and the variance of a point of precision one."""

    centres: Array
    sizes: Array
    variance: Array


def surprise(mixture: Mixture, points: Array, precisions: Array) -> Array:
    """Minus the logarithm of each group's probability for each point, up to a constant of the row, (n, K)."""
    costs = divide(precisions, 2 * mixture.variance)[:, None] * squared_distances(points, mixture.centres)
    return costs - jnp.log(mixture.sizes)[None]


def fit_mixture(points: Array, precisions: Array, labels: Array, count: int, rounds: ArrayLike) -> Mixture:
    """Estimate the mixture of a partition in some rounds of EM. Groups that start empty stay so."""
    total, counted = gram(root(precisions)[:, None] * points), (precisions > 0).astype(points.dtype)
    weighted = precisions[:, None] * points
    mean = divide(weighted.sum(0), precisions.sum())

    def improve(_: int, now: tuple[Mixture, Array]) -> tuple[Mixture, Array]:
        belonging = now[1]
        mass = precisions @ belonging
        centres = divide(belonging.T @ weighted, mass[:, None])
        within, between = (gram(root(mass)[:, None] * rows) for rows in (centres, centres - mean[None]))
        # Only the spread along the directions that tell groups apart can put a point in the wrong one.
        spread = divide(jnp.vdot(total - within, between), jnp.trace(between))
        variance = divide(jnp.maximum(spread, SAME * precisions.sum()), counted.sum())
        # Without any counted point, the groups are those of the labels.
        sizes = jnp.where(counted.any(), counted @ belonging, belonging.sum(0))
        mixture = Mixture(centres, sizes, variance)
        return mixture, jax.nn.softmax(-surprise(mixture, points, precisions))

    blank = Mixture(*(jnp.zeros(shape, points.dtype) for shape in [(count, points.shape[1]), count, ()]))
    return lax.fori_loop(0, rounds, improve, (blank, jax.nn.one_hot(labels, count, dtype=points.dtype)))[0]

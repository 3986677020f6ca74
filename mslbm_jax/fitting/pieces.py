"""The groups of a filtered fit whose graph nearly falls into K pieces: those of its K leading directions.

In such a graph, further eigenvalues are close behind the first K, and a wide embedding weighs them all about
alike. K-means may then part a group along a weaker direction, and leave two groups together that touch.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.fitting.group_search import likeliest_groups
from mslbm_jax.fitting.points import Points
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import eigh, gram, safe_divide, safe_sqrt, unit_rows
from mslbm_jax.numerics.mixture import Mixture
from mslbm_jax.numerics.partitions import group_means

_DEGREE_OFFSET = 0.05  # of the mean degree
_MOST_CUT = 0.12  # of pieces


def _factor(fit: Fit) -> tuple[Array, Array]:
    """X, for which ``X Xᵀ`` is the consensus with the views' mean degrees; and the sums of its rows."""
    factor = safe_sqrt(fit.weights @ fit.degrees**2)[:, None] * fit.unfiltered
    return factor, jnp.maximum(factor @ factor.sum(axis=0), 0)


@jitted()
def leading_points(fit: Fit, points: Points, num_groups: ArrayLike) -> Points:
    """The nodes as spectral clustering has them: in K leading eigenvectors of the normalised consensus."""
    factor, degrees = _factor(fit)
    offset = _DEGREE_OFFSET * safe_divide(degrees.sum(), jnp.count_nonzero(degrees))
    normalised = safe_divide(factor, safe_sqrt(degrees + offset)[:, None])
    values, axes = eigh(gram(normalised))
    scales = safe_divide(jnp.arange(len(values)) < num_groups, safe_sqrt(values))
    return points._replace(directions=unit_rows(normalised @ (axes * scales)))


@jitted()
def are_nearly_pieces(fit: Fit, points: Points, mixture: Mixture) -> Array:
    """Whether a mixture's groups have a small normalised cut: the mean share of weight that leaves."""
    factor, _ = _factor(fit)
    labels = likeliest_groups(mixture, points)
    count = len(mixture.sizes)
    means = group_means(factor, jnp.sign(points.weights), labels, count).centres
    sums = means * jnp.bincount(labels, jnp.sign(points.weights), length=count)[:, None]
    between = jnp.abs(sums @ sums.T)
    inside = safe_divide(jnp.diag(between), between.sum(axis=1))
    return 1 - inside.sum() / jnp.count_nonzero(mixture.sizes) < _MOST_CUT

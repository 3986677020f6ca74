"""What the views are like before any fit: their rows' energies, and how far they agree."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.linalg import divide, gram, matmul, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.observed import Views

CHANCE = 4.0
"""Agreement below this many standard errors may be chance."""

_SPARSE = 0.25  # with fewer non-zero entries, a robust noise scale collapses to zero
_OFFSET = 0.3  # of the mean energy; it keeps nearly empty rows from taking over


class Assessment(NamedTuple):
    """The views as they stand.

    Attributes:
        scores: Each view's correlation with the sum of the others, in standard errors of a node shuffle.
        shares: Equal for the views that should have a weight, and zero for the rest, (m,).
        node_weights: The weights of rows and columns, (m, n).
        energy: The mean sum of squares of a row, (m,).
        rough: Whether the model is known to fit only roughly, as a view that has a weight is mostly zeros.
    """

    scores: Array
    shares: Array
    node_weights: Array
    energy: Array
    rough: Array


def _mantel_scores(views: Views) -> Array:
    """Mantel's statistic, with row and column means taken out so that degrees alone do not count."""
    scales = lax.stop_gradient(views.scales)
    products, variance = scales.products, scales.variance
    n = jnp.maximum(views.present.any(0).sum(dtype=products.dtype) / views.sides, 3)
    totals = scales.sums.sum(1) / views.sides**0.5
    centred = products - 2 * gram(scales.sums.T) / (n - 2) + jnp.outer(totals, totals) / ((n - 1) * (n - 2))
    norms = root(jnp.diag(centred))
    others = 1 - jnp.eye(len(norms), dtype=norms.dtype)
    correlation = divide(centred, jnp.outer(norms, norms))
    size_of_others = root(jnp.sum(matmul(others, correlation) * others, 1))
    return divide(jnp.sum(correlation * others, 1), size_of_others) / (2 / n**2 + 2 * variance) ** 0.5


def balanced(energies: Array, mean: Array) -> Array:
    """The weights of rows at full balance, from their sums of squares, (m, k), and each view's mean one.

    The variance of a count grows with its row's and its column's totals, and these weights undo that.
    """
    return 1 / (divide(energies, mean[:, None]) + _OFFSET)


@stage(slight=True)
def assess(views: Views, balance: Array) -> Assessment:
    """Measure the views, and set aside one that agrees only by chance while others do better."""
    scales, present = views.scales, views.present
    scores = _mantel_scores(views)
    best = scores.max()
    # A view that covers other nodes than the rest cannot be expected to agree with them.
    overlaps = 2 * jnp.sum(present & (present.sum(0) > 1), 1) > present.sum(1)
    stray = overlaps & (best > 2 * CHANCE) & (scores < jnp.clip(CHANCE, 0.02 * best, 0.3 * best))
    useful = (scales.sizes > 0) & ~stray
    energies = divide(scales.energies, views.coverage)
    energy = divide(energies.sum(1), present.sum(1))
    sparse = jnp.any(useful & (views.nonzeros.sum(1) < _SPARSE * views.observed.sum(1)))
    return Assessment(
        scores,
        divide(useful, useful.sum(dtype=scores.dtype)),
        balanced(energies, energy) ** balance[:, None],
        energy,
        sparse,
    )

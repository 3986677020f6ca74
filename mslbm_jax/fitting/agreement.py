"""What the views are like before any fit: their rows' energies, and how far they overlap and agree."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.fitting.copies import CLOSE, find_copies, no_copies
from mslbm_jax.numerics.control import branch, constant
from mslbm_jax.numerics.linalg import divide, gram, matmul, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.observed import Views

CHANCE = 4.0
"""Agreement below this many standard errors may be chance."""

_SPARSE = 0.25  # with fewer non-zero entries, a robust noise scale collapses to zero
_OFFSET = 0.3  # of the mean energy; it keeps nearly empty rows from taking over
_FEWEST_ENTRIES = 3  # in a row; with fewer a graph falls into scraps, each as strong as a group


class Assessment(NamedTuple):
    """The views as they stand.

    Attributes:
        scores: Each view's correlation with the sum of the others, in standard errors of a node shuffle.
        shares: How much each view counts, summing to one, (m,). Most views count equally.
        node_weights: The weights of rows and columns, (m, n).
        energy: The mean sum of squares of a row, (m,).
        rough: Whether the model is known to fit only roughly, as a view that has a weight is mostly zeros.
        overlap: The least share of its nodes that a view which counts has in common with a larger one.
        correlation: Of the views, (m, m).
        lopsided: Whether two views are close and another is far, so that it matters if those are copies.
    """

    scores: Array
    shares: Array
    node_weights: Array
    energy: Array
    rough: Array
    overlap: Array
    correlation: Array
    lopsided: Array


def _mantel(views: Views, others: Array) -> tuple[Array, Array]:
    """Correlations and scores, with row and column means taken out so that degrees alone do not count."""
    scales = lax.stop_gradient(views.scales)
    products, variance = scales.products, scales.variance
    n = jnp.maximum(views.present.any(0).sum(dtype=products.dtype) / views.sides, 3)
    totals = scales.sums.sum(1) / views.sides**0.5
    centred = products - 2 * gram(scales.sums.T) / (n - 2) + jnp.outer(totals, totals) / ((n - 1) * (n - 2))
    norms = root(jnp.diag(centred))
    correlation = divide(centred, jnp.outer(norms, norms))
    size_of_others = root(jnp.sum(matmul(others, correlation) * others, 1))
    scores = divide(jnp.sum(correlation * others, 1), size_of_others) / (2 / n**2 + 2 * variance) ** 0.5
    return correlation, scores


def balanced(energies: Array, mean: Array) -> Array:
    """The weights of rows at full balance, from their sums of squares, (m, k), and each view's mean one.

    The variance of a count grows with its row's and its column's totals, and these weights undo that.
    """
    return 1 / (divide(energies, mean[:, None]) + _OFFSET)


@stage(slight=True)
def _assess(views: Views, balance: Array, copies: Array) -> Assessment:
    scales, present, nodes = views.scales, views.present, views.present.sum(1)
    correlation, scores = _mantel(views, (~copies).astype(balance.dtype))
    best = scores.max()
    # A view that covers other nodes than the rest cannot be expected to agree with them.
    overlaps = 2 * jnp.sum(present & (present.sum(0) > 1), 1) > nodes
    stray = overlaps & (best > 2 * CHANCE) & (scores < jnp.clip(CHANCE, 0.02 * best, 0.3 * best))
    useful = (scales.sizes > 0) & ~stray
    filled = jnp.minimum(divide(views.nonzeros.sum(1), _FEWEST_ENTRIES * nodes), 1) ** 3
    shares = useful * filled / copies.sum(1)
    energies = divide(scales.energies, views.coverage)
    energy = divide(energies.sum(1), nodes)
    shared = divide(gram(present.T.astype(balance.dtype)), jnp.minimum(nodes[:, None], nodes))
    closest = jnp.max(correlation - jnp.eye(len(scores)))
    return Assessment(
        scores,
        divide(shares, shares.sum()),
        balanced(energies, energy) ** balance[:, None],
        energy,
        rough=jnp.any(useful & (views.nonzeros.sum(1) < _SPARSE * views.observed.sum(1))),
        overlap=jnp.min(shared, where=useful[:, None] & useful, initial=1),
        correlation=correlation,
        lopsided=(closest > CLOSE) & (correlation.min() < closest / 2),
    )


def assess(views: Views, balance: Any = None) -> Assessment:
    """Let copies count once, and set aside a view that agrees only by chance while others do better."""
    m, dtype = len(views.size), views.entries.dtype
    balance = np.ones(m, dtype) if balance is None else balance
    first = _assess(views, balance, np.eye(m, dtype=bool))
    if m < 3:
        return first
    copies = branch(first.lopsided, find_copies, no_copies, *constant((views, first.correlation)))
    return first if isinstance(copies, np.ndarray) else _assess(views, balance, copies)

"""What the views are like before any fit: how far they agree, and how much each one and each row counts."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.defaults.statistics import CHANCE, NEGLIGIBLE
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.views.views import Views

_CLOSE = 0.6  # the least correlation of a copy; a normal view has 0.8 with its signs
_SPARSE = 0.25  # with a smaller share of non-zero entries, a robust scale of the noise collapses to zero
_OFFSET = 0.3  # of the mean sum of squares; it keeps nearly empty rows from taking over
_FEWEST_ENTRIES = 3  # in a row; with fewer a graph falls into scraps, each as strong as a group


class Assessment(NamedTuple):
    """The views as they stand.

    Attributes:
        scores: Each view's correlation with the sum of the others, in standard errors of a node shuffle.
        shares: How much each view counts, summing to one, (m,). Most views count equally.
        sparse: Whether a view that counts is mostly zeros.
    """

    scores: Array
    shares: Array
    sparse: Array


def balanced(energies: Array, mean: Array) -> Array:
    """The weights of rows at full balance, from their sums of squares, (m, k), and each view's mean one.

    The variance of a count grows with its row's and its column's totals, and these weights undo that.
    """
    return 1 / (safe_divide(energies, mean[:, None]) + _OFFSET)


def row_energies(views: Views) -> tuple[Array, Array]:
    """The sum of squares that each row would have if it were complete, (m, n), and their mean, (m,)."""
    energies = safe_divide(views.energies, views.coverage)
    return energies, safe_divide(jnp.sum(energies, -1), views.nodes)


def balanced_weights(views: Views, balance: ArrayLike) -> Array:
    """The node weights v, (m, n), at a balance for all views or for each."""
    return balanced(*row_energies(views)) ** jnp.reshape(balance, (-1, 1))


@jitted()
def assess(views: Views, wanted: Any) -> Assessment:
    """Let copies count once, and set aside a view that agrees only by chance while others do better.

    Agreement is Mantel's correlation, with row and column means taken out so that degrees alone do not count.
    Views that are not ``wanted``, (m,), have no say.
    """
    views = lax.stop_gradient(views)
    varied = wanted & (jnp.diag(views.correlation) > _CLOSE)  # a constant view hardly correlates with itself
    wanted = jnp.where(varied.any(), varied, wanted)
    correlation, featureless, sparse = (
        views.correlation,
        views.structure < CHANCE,
        views.edges < _SPARSE * views.pairs,
    )
    # Copies are closer than independent noise allows: equal, close without structure, or on the same edges.
    same_edges = sparse & (views.edges[:, None] == views.edges)
    copies = (correlation > _CLOSE) & (same_edges | featureless[:, None] & featureless) | (
        correlation > 1 - NEGLIGIBLE
    )
    copies |= jnp.eye(len(copies), dtype=bool)
    others = ~copies & wanted
    scores = safe_divide(
        jnp.sum(correlation * others, 1), safe_sqrt(jnp.sum((others @ correlation) * others, 1))
    )
    scores /= views.chance

    best = jnp.max(scores * wanted)
    bettered = (best > 2 * CHANCE) | featureless & jnp.any(wanted & (views.structure > 2 * CHANCE))
    # A view that covers other nodes than the rest cannot be expected to agree with them.
    overlaps = 2 * jnp.sign(views.nonzeros) @ (wanted @ jnp.sign(views.nonzeros) > 1) > views.nodes
    unrelated = overlaps & bettered & (scores < jnp.maximum(CHANCE, 0.02 * best))
    shares = (wanted & ~unrelated) * jnp.minimum(
        safe_divide(views.edges, _FEWEST_ENTRIES * views.nodes), 1
    ) ** 3
    shares = safe_divide(shares, jnp.sum(copies & wanted, 1))
    return Assessment(scores, safe_divide(shares, shares.sum()), jnp.any(sparse & (shares > 0)))

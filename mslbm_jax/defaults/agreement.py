"""How much each view counts: by whether it shows the low-rank structure that the others show."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.defaults.structure import CHANCE, Modularity, Structure, alignment
from mslbm_jax.numerics.linalg import gram, ramp, safe_divide, safe_sqrt
from mslbm_jax.views.views import Views

_CONVINCING = 2.5 * CHANCE  # a score that fully outvotes a view at chance
_LEAST_OF_THE_BEST = 0.02  # in large views, even a trace of agreement is beyond chance
_CLOSE = 0.55, 0.65  # the correlation of a copy; a normal view has 0.8 with its own signs
_EQUAL = 0.997, 0.999
_SPARSE = 0.25  # a share of non-zero entries
_FEWEST_ENTRIES = 3  # in a row; with fewer a graph falls into scraps, each as strong as a group
_ROUNDING = 1e-5  # of a sum of squares, which is all that centring leaves of a nearly constant view


class Correlation(NamedTuple):
    """Mantel's correlations between the views' entries, (m, m); and their standard error by chance."""

    values: Array
    chance: Array


class Agreement(NamedTuple):
    """The fields of `Views` that have these names."""

    agreement: Array
    copies: Array
    shares: Array


def entry_correlation(views: Views, row_sums: Array) -> Correlation:
    """Row and column means are taken out, so that degrees alone do not count."""
    products, sketch_variance = views.entries.inner_products(views.limits)
    n = jnp.maximum(views.present.any(axis=0).sum() / views.sides, 3).astype(views.dtype)
    sums = row_sums.sum(axis=1)
    products -= (2 * gram(row_sums.T) - jnp.outer(sums, sums) / views.sides / (n - 1)) / (n - 2)
    norms = safe_sqrt(jnp.diag(products) + _ROUNDING * views.energies.sum(axis=1))
    return Correlation(
        values=safe_divide(products, jnp.outer(norms, norms)), chance=jnp.sqrt(2 / n**2 + 2 * sketch_variance)
    )


def _copies(views: Views, correlation: Array, is_faint: Array) -> Array:
    """Views that are closer than independent noise allows: equal, or close by their noise or their edges."""
    same_edges = (views.edges < _SPARSE * views.pairs) & (views.edges[:, None].round() == views.edges.round())
    is_unexplained = jnp.maximum(same_edges, jnp.outer(is_faint, is_faint))
    copies = jnp.maximum(is_unexplained * ramp(correlation, *_CLOSE), ramp(correlation, *_EQUAL))
    return jnp.maximum(copies, jnp.eye(len(copies), dtype=copies.dtype))


def _against_entries(correlation: Correlation, witnesses: Array) -> Array:
    """Each view's correlation with the sum of its witnesses, (m, m), in standard errors."""
    covariances = jnp.sum(correlation.values * witnesses, axis=1)
    variances = jnp.sum((witnesses @ correlation.values) * witnesses, axis=1)
    return safe_divide(covariances, safe_sqrt(variances)) / correlation.chance


def _overlaps(views: Views) -> Array:
    """Whether other views hold most of a view's nodes. If not, it cannot be expected to agree with them."""
    is_shared = views.present.sum(axis=0) > 1
    return 2 * jnp.sum(views.present & is_shared, axis=1) > views.nodes


def weigh_views(
    views: Views, matrix: Modularity, structure: Structure, correlation: Correlation
) -> Agreement:
    """Test each view against the others, and outvote one that agrees by chance while others do better.

    A view is tested on the leading eigenvectors of the others. Faint views have none, so agreement of the
    entries supports a view too. That may be shared noise, so it never outvotes a view that has structure.
    """
    has_nodes = views.nodes > 0
    is_clear = ramp(structure.scores, CHANCE, 2 * CHANCE)
    is_faint = has_nodes * (1 - is_clear)
    copies = _copies(views, correlation.values, is_faint)
    witnesses = (1 - copies) * has_nodes
    clear_witnesses = witnesses * is_clear

    sketches = jnp.tensordot(clear_witnesses, structure.sketches, axes=1)
    alignments = alignment(views.entries, matrix, structure, sketches, views.sides)
    by_structure = clear_witnesses.max(axis=1) * alignments
    by_entries = witnesses.max(axis=1) * _against_entries(correlation, witnesses)
    support = jnp.maximum(by_structure, by_entries)

    against_clear = jnp.max(is_clear * by_structure, initial=0)
    against_faint = jnp.maximum(support.max(), _CONVINCING * is_clear.max())
    best = is_clear * against_clear + is_faint * against_faint
    enough = jnp.maximum(CHANCE, _LEAST_OF_THE_BEST * best)
    lead = best + jnp.clip(-by_structure, 0, best)  # wider over a view that opposes the others
    is_outvoted = ramp(lead, 1.5 * CHANCE, _CONVINCING) * (1 - ramp(support, enough / 2, enough))

    thickness = jnp.minimum(safe_divide(views.edges, _FEWEST_ENTRIES * views.nodes), 1)
    shares = (1 - _overlaps(views) * is_outvoted) * thickness**3 / copies.sum(axis=1)
    agreement = jnp.where(by_entries > CHANCE, support, by_structure)
    return Agreement(agreement=agreement, copies=copies, shares=safe_divide(shares, shares.sum()))

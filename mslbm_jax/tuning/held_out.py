"""Hide some pairs of the views, to judge predictions by."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from mslbm_jax.numerics.checks import fraction
from mslbm_jax.views.matrices import (
    Matrices,
    ViewsLike,
    all_sparse,
    checked_matrices,
    compressed_rows,
    precision,
    stacked,
)

_MOST_ZEROS = 4  # hidden in a sparse view, for each entry that it stores


class HeldOut(NamedTuple):
    """The views with NaN where they are hidden, and a mask of those entries."""

    seen: Matrices
    hidden: Matrices


def as_scipy(matrices: Matrices) -> list[sparse.csr_array]:
    """Sparse views of any library as SciPy's."""
    rows = (compressed_rows(matrix, precision(matrices)) for matrix in matrices)
    return [sparse.csr_array((each.values, each.columns, each.starts), matrices[0].shape) for each in rows]


def hidden_share_of_zeros(view: sparse.csr_array, share: float) -> float:
    """The share of a sparse view's zeros that is hidden when ``share`` of its edges are."""
    n, _ = view.shape
    return min(share, _MOST_ZEROS * view.nnz / n**2)


def _sparse_mask(rng: np.random.Generator, view: sparse.csr_array, share: float) -> sparse.csr_array:
    """Pairs are drawn in the upper triangle, by their place ``n · row + column``."""
    n, _ = view.shape
    edge_rows, edge_columns = sparse.triu(abs(view) + abs(view.T), 1).nonzero()
    edges = n * edge_rows.astype(np.int64) + edge_columns

    drawn = rng.choice(n * n, rng.binomial(n * n, hidden_share_of_zeros(view, share)), replace=False)
    zeros = np.setdiff1d(drawn, edges)
    hidden_zeros = zeros[zeros // n < zeros % n]
    hidden_edges = edges[rng.random(len(edges)) < share]

    places = np.concatenate([hidden_edges, hidden_zeros])
    upper = sparse.csr_array((np.ones(len(places), bool), np.divmod(places, n)), view.shape)
    already_missing = view != view
    return (upper + upper.T) > already_missing


def hold_out(key: Array, views: ViewsLike, share: float = 0.2) -> HeldOut:
    """Hide a random share of the observed pairs, in both directions, and in each view separately.

    A hidden zero must be stored, as NaN. So a sparse view hides that share of its edges, but at most four
    zeros for each entry that it stores. Dense views may be traced.

    Returns:
        The views with NaN where they are hidden, and a mask of those entries. Both are arrays (m, n, n), or
        for sparse views lists of SciPy matrices.
    """
    matrices = checked_matrices(views)
    checked_share = fraction(share, "share", float)
    if all_sparse(matrices):
        rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
        whole = as_scipy(matrices)
        masks = [_sparse_mask(rng, view, float(checked_share)) for view in whole]
        seen = [view + (mask * np.nan).astype(view.dtype) for view, mask in zip(whole, masks, strict=True)]
        return HeldOut(seen=seen, hidden=masks)
    dense = stacked(matrices)
    upper = jnp.triu(jax.random.uniform(key, dense.shape) < checked_share, 1)
    hidden = (upper | upper.mT) & ~jnp.isnan(dense)
    return HeldOut(seen=jnp.where(hidden, jnp.nan, dense), hidden=hidden)

"""Hide some pairs of the views, to judge predictions by."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from mslbm_jax.fitting.scipy_views import as_scipy
from mslbm_jax.numerics.checks import fraction
from mslbm_jax.views.matrices import (
    Matrices,
    ViewsLike,
    all_sparse,
    checked_matrices,
    stacked,
)

_MOST_ZEROS = 4  # hidden in a sparse view, for each entry that it stores
_AFFORDABLE_ZEROS = 2**21  # in any view


class HeldOut(NamedTuple):
    """The views with NaN where they are hidden, and a mask of those entries."""

    seen: Matrices
    hidden: Matrices


def hidden_share_of_zeros(view: sparse.csr_array, share: float) -> float:
    """The share of a sparse view's zeros that is hidden when ``share`` of its edges are."""
    rows, columns = view.shape
    return min(share, max(_MOST_ZEROS * view.nnz, _AFFORDABLE_ZEROS) / (rows * columns))


def _sparse_mask(rng: np.random.Generator, view: sparse.csr_array, share: float) -> sparse.csr_array:
    """Pairs are drawn by their place ``n · row + column``; in a square view, in the upper triangle."""
    height, n = view.shape
    is_square = height == n
    edge_rows, edge_columns = (sparse.triu(abs(view) + abs(view.T), 1) if is_square else view).nonzero()
    edges = n * edge_rows.astype(np.int64) + edge_columns

    count = rng.binomial(height * n, hidden_share_of_zeros(view, share))
    zeros = np.setdiff1d(rng.choice(height * n, count, replace=False), edges)
    hidden_zeros = zeros[zeros // n < zeros % n] if is_square else zeros
    hidden_edges = edges[rng.random(len(edges)) < share]

    places = np.concatenate([hidden_edges, hidden_zeros])
    mask = sparse.csr_array((np.ones(len(places), bool), np.divmod(places, n)), view.shape)
    already_missing = view != view
    return (mask + mask.T if is_square else mask) > already_missing


def _sparse_seen(view: sparse.csr_array, mask: sparse.csr_array, share: float) -> sparse.csr_array:
    """Where fewer zeros are hidden than edges, the edges that are left weigh more, so the mean stays."""
    scale = (1 - hidden_share_of_zeros(view, share)) / (1 - share) if share < 1 else 1
    return scale * view + (mask * np.nan).astype(view.dtype)


def hold_out(key: Array, views: ViewsLike, share: float = 0.2) -> HeldOut:
    """Hide a random share of the observed pairs, in both directions, and in each view separately.

    A hidden zero must be stored, as NaN. So a sparse view hides at most two million zeros, or four for
    each entry that it stores. Where that limit acts, the edges that are left are scaled up to keep its mean.
    Views may be rectangular, and dense ones may be traced.

    Returns:
        The views with NaN where they are hidden, and a mask of those entries. Both are arrays (m, n, n), or
        for sparse views lists of SciPy matrices.
    """
    matrices = checked_matrices(views, square=False)
    checked_share = fraction(share, "share", float)
    if all_sparse(matrices):
        rng = np.random.default_rng(np.asarray(jax.random.bits(key, (4,))))
        whole = as_scipy(matrices)
        masks = [_sparse_mask(rng, view, float(checked_share)) for view in whole]
        seen = [
            _sparse_seen(view, mask, float(checked_share)) for view, mask in zip(whole, masks, strict=True)
        ]
        return HeldOut(seen=seen, hidden=masks)
    dense = stacked(matrices)
    drawn = jax.random.uniform(key, dense.shape) < checked_share
    if dense.shape[1] == dense.shape[2]:
        drawn = jnp.triu(drawn, 1) | jnp.triu(drawn, 1).mT
    hidden = drawn & ~jnp.isnan(dense)
    return HeldOut(seen=jnp.where(hidden, jnp.nan, dense), hidden=hidden)

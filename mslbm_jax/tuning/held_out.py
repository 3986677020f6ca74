"""Hide some pairs, and choose the rank by how well they are predicted."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.defaults.prepare import pose
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.fit_directed import fix_scale
from mslbm_jax.fitting.predict import predict
from mslbm_jax.numerics.checks import fraction, whole_number
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.solvers.minimise import descend
from mslbm_jax.views.convert import all_sparse, as_views, by_rows, checked_matrices, precision, stacked

_ZEROS = 4  # the most hidden zeros of a sparse view, for each entry that it stores


def _sparse(views: list[Any]) -> list[Any]:
    from scipy.sparse import csr_array

    return [csr_array(by_rows(view, precision(views))[::-1], view.shape) for view in views]


def _share_of_zeros(view: Any, share: float) -> float:
    return min(share, _ZEROS * view.nnz / view.shape[0] ** 2)


def _hide_sparse(rng: np.random.Generator, view: Any, share: float) -> Any:
    from scipy.sparse import csr_array, triu

    n, edges = view.shape[0], np.array(triu(abs(view) + abs(view.T), 1).nonzero(), np.int64)
    zeros = rng.choice(n * n, rng.binomial(n * n, _share_of_zeros(view, share)), replace=False)
    zeros = np.array(np.divmod(np.setdiff1d(zeros, n * edges[0] + edges[1]), n))
    rows, columns = np.hstack([edges[:, rng.random(edges.shape[1]) < share], zeros[:, zeros[0] < zeros[1]]])
    upper = csr_array((np.ones(len(rows), bool), (rows, columns)), view.shape)
    return (upper + upper.T) > (view != view)


def hold_out(key: Array, views: Any, share: float = 0.2) -> tuple[Any, Any]:
    """Hide a random share of the observed pairs, in both directions, and in each view separately.

    A hidden zero must be stored, as NaN. So a sparse view hides that share of its edges, but at most four
    zeros for each entry that it stores. Dense views may be traced.

    Returns:
        The views with NaN where they are hidden, and a mask of those entries. Both are arrays (m, n, n), or
        for sparse views lists of SciPy matrices.
    """
    views, share = checked_matrices(views), fraction(share, "share", float)
    if all_sparse(views):
        rng, views = np.random.default_rng(np.asarray(jax.random.bits(key, (4,)))), _sparse(views)
        masks = [_hide_sparse(rng, view, float(share)) for view in views]
        return [
            view + (mask * np.nan).astype(view.dtype) for view, mask in zip(views, masks, strict=True)
        ], masks
    views = stacked(views, precision(views))
    upper = jnp.triu(jax.random.uniform(key, views.shape) < share, 1)
    hidden = (upper | upper.mT) & ~jnp.isnan(views)
    return jnp.where(hidden, jnp.nan, views), hidden


def rank_by_prediction(
    views: Any,
    candidates: Sequence[int],
    *,
    share: float = 0.2,
    directed: bool = False,
    key: Array | None = None,
) -> Choice:
    """The rank whose default fit best predicts the pairs that `hold_out` hides. Not jittable.

    Args:
        views: As for ``ms.fit``, but not sharded.
        candidates: The ranks to try. They share one compiled program.
        share: How much to hide.
        directed: Whether the views are for ``ms.fit_directed``.
        key: Draws the hidden pairs and the start.

    Returns:
        The rank, and each candidate's squared error over the hidden entries' variance, as a mean over the
        views.
    """
    ranks, key = (
        [whole_number(each, "a rank") for each in candidates],
        jax.random.key(0) if key is None else key,
    )
    if not ranks or not 0 < share < 1:
        raise ValueError(f"give at least one candidate, and a share between 0 and 1, not {ranks} and {share}")
    views = checked_matrices(views)
    seen, hidden = hold_out(key, views, share)
    views = _sparse(views) if all_sparse(views) else np.asarray(stacked(views, precision(views)))
    seen, n = as_views(seen, rank=max(ranks), directed=directed), views[0].shape[0]
    if max(ranks) >= n:
        raise ValueError(f"each rank must be below the number of nodes, {n}, but one is {max(ranks)}")
    places = [np.array(mask.nonzero()) for mask in (hidden if seen.sparse else np.asarray(hidden))]
    # Past some millions, more pairs add only time.
    places = [each[:, :: 1 + each.shape[1] * len(places) ** 2 // 2**24] for each in places]
    pairs, ends = np.hstack(places), np.cumsum([0] + [each.shape[1] for each in places])
    asked = pairs.T if len(pairs.T) < n * n else None

    def error(rank: int) -> float:
        posed = pose(seen, rank, Settings(), key, width=max(ranks))
        fit: Any = finish(posed.problem, descend(posed.problem, posed.start))
        expected, errors = np.asarray(predict(seen, fix_scale(fit) if directed else fit, asked)), []
        for s, (view, (rows, columns), held) in enumerate(
            zip(views, places, np.asarray(seen.present), strict=True)
        ):
            truth = view[rows, columns]
            guess = expected[s, rows, columns] if asked is None else expected[s, ends[s] : ends[s + 1]]
            rarer = share / (_share_of_zeros(view, share) or 1) if seen.sparse else 1
            weights = held[rows] * held[columns - n] * np.where(truth == 0, rarer, 1.0)
            if weights.any() and (spread := weights @ (truth - np.average(truth, weights=weights)) ** 2):
                errors.append(weights @ (truth - guess) ** 2 / spread)
        if not errors:
            raise ValueError(
                "the hidden entries do not vary, so they cannot judge a rank; hide a larger share"
            )
        return float(np.mean(errors))

    errors = jnp.array([error(rank) for rank in ranks])
    return highest(jnp.array(ranks), errors, -errors)

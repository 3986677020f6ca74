"""The rank, from the views alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from mslbm_jax.fitting.fit import fit as fit_views
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.choice import Choice
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.views import Views

MOST_RANK = 256
_FIRST_RANK = 48
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be
_DROPS = ((1.35, 1.4), (4.0, 5.0))  # a drop by this factor ends the count, if it lands below this


def _strengths(views: Views, fit: Fit) -> np.ndarray:
    """The eigenvalues of the merged fit, as multiples of the largest that the merged noise would give."""
    fit, present, observed = jax.device_get((fit, views.present, views.observed))
    energies = fit.node_weights * np.square(fit.degrees, dtype=float)
    shares = fit.weights * energies.sum(1)
    rows = np.sqrt(shares @ energies)[:, None] * fit.unfiltered
    # The singular values of X Yᵀ, where X = Y unless the views are directed.
    factors: Any = [np.linalg.qr(side, mode="r") for side in np.split(rows, views.sides)]
    noise = fit.noise * np.sum(fit.node_weights * present, 1) / np.maximum(present.sum(1), 1)
    edge = 2 * np.sqrt(np.sum(observed.max(1) * (shares * noise) ** 2))
    return (np.linalg.svd(factors[0] @ factors[-1].T, compute_uv=False) / (edge or np.inf)).astype(
        fit.noise.dtype
    )


def first_rank(n: int) -> int:
    """The rank to try first. One that is high next to n overfits, and makes the noise look small."""
    return min(max(n // 10, 8), _FIRST_RANK, max(n // 3, 1))


def count_directions(views: Views, sketch: Callable[[int], Fit], n: int, most: int = MOST_RANK) -> Choice:
    """`choose_rank` for n nodes, where ``sketch(rank)`` is one step of a fit without filtering."""
    most = min(most, max(n // 3, 1))
    for rank in sorted({min(rank, most) for rank in (first_rank(n), 3 * first_rank(n), most)}):
        strengths = _strengths(views, sketch(rank))[:rank]
        best = max(int(np.sum(strengths > _MARGIN)), 1)
        for factor, level in _DROPS:
            drops = 1 + np.flatnonzero((strengths[:-1] > factor * strengths[1:]) & (strengths[1:] < level))
            best = int(drops[(drops > 1) & (drops <= best)].max(initial=0)) or best
        if best < 0.9 * rank:
            break
    return Choice(*jax.device_put((np.int32(best), np.arange(1, rank + 1), strengths)))


def choose_rank(
    views: Any, *, most: int = MOST_RANK, directed: bool = False, key: Array | None = None
) -> Choice:
    """Count the eigenvalues of a generous fit that rise above the noise.

    Where the noise is not independent, its own eigenvalues pass that edge a little. So if the values drop
    sharply to near the edge, the count stops at the drop. Not jittable, as the result sets a shape.

    Args:
        views: As for `fit`.
        most: The highest rank to consider. It is never above a third of the nodes.
        directed: Whether the views are for `fit_directed`.
        key: Draws the start.

    Returns:
        The rank, and for each rank tried its eigenvalue as a multiple of the noise's largest.
    """
    checked = as_views(views, rank=_FIRST_RANK, directed=directed)
    sketch = partial(fit_views, checked, filtering=0.0, key=key, tol=np.inf)
    return count_directions(checked, sketch, checked.shape[1], whole_number(most, "most"))

"""The rank, from the views alone."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from mslbm_jax.fitting.fit import fit as fit_views
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.choice import Choice
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.views import Views


class _Drop(NamedTuple):
    """A fall of the eigenvalues by ``factor`` ends the count, if it lands below ``level`` times the noise."""

    factor: float
    level: float


MOST_RANK = 256
_LEAST_FIRST_RANK = 8
_MOST_FIRST_RANK = 48
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be
_DROPS = (_Drop(factor=1.35, level=1.4), _Drop(factor=4.0, level=5.0))
_NEARLY_ALL = 0.9  # if this share of a fit's directions count, a wider one is tried


def _relative_eigenvalues(views: Views, fit: Fit) -> np.ndarray:
    """The eigenvalues of the merged fit, as multiples of the largest that the merged noise would give."""
    fit, present, observed = jax.device_get((fit, views.present, views.observed))
    squares = fit.node_weights * np.square(fit.degrees, dtype=float)
    shares = fit.weights * squares.sum(axis=1)
    factor = np.sqrt(shares @ squares)[:, None] * fit.unfiltered
    # The singular values of X Yᵀ, where X = Y unless the views are directed.
    triangles: PyTree = [np.linalg.qr(side, mode="r") for side in np.split(factor, views.sides)]
    values = np.linalg.svd(triangles[0] @ triangles[-1].T, compute_uv=False)

    mean_node_weights = np.sum(fit.node_weights * present, axis=1) / np.maximum(present.sum(axis=1), 1)
    noise = shares * fit.noise * mean_node_weights
    edge = 2 * np.sqrt(np.sum(observed.max(axis=1) * noise**2))
    return (values / (edge or np.inf)).astype(fit.noise.dtype)


def _count_above_noise(values: np.ndarray) -> int:
    count = max(int(np.sum(values > _MARGIN)), 1)
    for drop in _DROPS:
        is_drop = (values[:-1] > drop.factor * values[1:]) & (values[1:] < drop.level)
        counts_before = 1 + np.flatnonzero(is_drop)
        candidates = counts_before[(counts_before > 1) & (counts_before <= count)]
        if candidates.size:
            count = int(candidates.max())
    return count


def first_rank(n: int) -> int:
    """The rank to try first. One that is high next to n overfits, and makes the noise look small."""
    return min(max(n // 10, _LEAST_FIRST_RANK), _MOST_FIRST_RANK, max(n // 3, 1))


def count_directions(views: Views, sketch: Callable[[int], Fit], n: int, most: int = MOST_RANK) -> Choice:
    """`choose_rank` for n nodes, where ``sketch(rank)`` is one step of a fit without filtering."""
    most = min(most, max(n // 3, 1))
    for rank in sorted({min(rank, most) for rank in (first_rank(n), 3 * first_rank(n), most)}):
        values = _relative_eigenvalues(views, sketch(rank))[:rank]
        count = _count_above_noise(values)
        if count < _NEARLY_ALL * rank:
            break
    return Choice(
        best=jax.device_put(np.int32(count)),
        candidates=jax.device_put(np.arange(1, rank + 1)),
        scores=jax.device_put(values),
    )


def choose_rank(
    views: ViewsLike, *, most: int = MOST_RANK, directed: bool = False, key: Array | None = None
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
    checked = as_views(views, rank=_MOST_FIRST_RANK, directed=directed)
    _, n = checked.shape
    sketch = partial(fit_views, checked, filtering=0.0, key=key, tol=np.inf)
    return count_directions(checked, sketch, n, whole_number(most, "most"))

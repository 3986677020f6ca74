"""The rank, from the views alone."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array

from mslbm_jax.defaults.prepare import build_problem
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.numerics.checks import key_or_default, whole_number
from mslbm_jax.numerics.choice import Choice
from mslbm_jax.views.convert import ViewsLike, as_views

MOST_RANK = 256
_LEAST_FIRST_RANK = 8
_MOST_FIRST_RANK = 48
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be
_GAP = 1.2  # the ratio of two eigenvalues in a row, beyond what the noise's own have
_HIGHEST_NOISE = 5.0  # uneven or dependent noise can reach this many times the edge of even noise
_NEARLY_ALL = 0.9  # if this share of a fit's directions count, a wider one is tried


def _count_above_noise(values: np.ndarray) -> int:
    """The last gap among the eigenvalues above the edge, as in Onatski's estimate; or else all of those.

    The gap after the first eigenvalue says little, as that is mostly the degrees.
    """
    above = max(int(np.sum(values > _MARGIN)), 1)
    is_gap = (values[:-1] > _GAP * values[1:]) & (values[1:] < _HIGHEST_NOISE)
    counts = 1 + np.flatnonzero(is_gap)
    return int(counts[(counts > 1) & (counts <= above)].max(initial=0)) or above


def first_rank(n: int) -> int:
    """The rank to try first. One that is high next to n overfits, and makes the noise look small."""
    return min(max(n // 10, _LEAST_FIRST_RANK), _MOST_FIRST_RANK, max(n // 3, 1))


def count_directions(eigenvalues: Callable[[int], np.ndarray], n: int, most: int = MOST_RANK) -> Choice:
    """`choose_rank` for n nodes, from the ``eigenvalues(rank)`` of a warm-up, in units of the noise's."""
    most = min(most, max(n // 3, 1))
    for rank in sorted({min(rank, most) for rank in (first_rank(n), 3 * first_rank(n), most)}):
        values = np.sort(eigenvalues(rank))[::-1]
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

    def eigenvalues(rank: int) -> np.ndarray:
        return np.asarray(build_problem(checked, rank, Settings(), key_or_default(key)).eigenvalues)

    return count_directions(eigenvalues, n, whole_number(most, "most"))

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
_MARGIN = 1.15  # how far above the edge of the noise an eigenvalue must be, where none ends in a gap
_LEAST_GAP = 0.14  # in logarithms
_SHARE_OF_WIDEST_GAP = 1 / 8  # beside a far stronger signal, a small gap is what the fit has left unfinished
_TAIL = 5  # eigenvalues, which show how fast those of the noise fall
_SHORTEST_TAIL = 3
_STEEPEST_FALL = 0.3  # in logarithms, which is assumed of a shorter tail
_HIGHEST_NOISE = 5.0  # uneven or dependent noise can reach this many times the edge of even noise
_NEARLY_ALL = 0.9  # if this share of a fit's directions count, a wider one is tried


def _first_spacing(logs: np.ndarray) -> float:
    """Near the edge, the eigenvalues of noise fall as ``j^(2/3)``. This is the slope of that line."""
    if len(logs) < _SHORTEST_TAIL:
        return _STEEPEST_FALL
    slope, _ = np.polyfit(np.arange(len(logs)) ** (2 / 3), logs, 1)
    return float(-slope)


def _count_above_noise(values: np.ndarray) -> int:
    """Onatski's estimate: the last gap that is twice what the eigenvalues after it would have.

    Without one, all those above the edge count. The gap after the first says little, as that is the degrees.
    """
    logs = np.log(values.clip(1 / _HIGHEST_NOISE))
    gaps = logs[:-1] - logs[1:]
    least_gap = max(_SHARE_OF_WIDEST_GAP * gaps[1:].max(initial=0), _LEAST_GAP)
    for count in range(len(values) - 1, 1, -1):
        if values[count - 1] < 1 or values[count] > _HIGHEST_NOISE:
            continue
        if gaps[count - 1] > max(2 * _first_spacing(logs[count : count + _TAIL]), least_gap):
            return count
    return max(int(np.sum(values > _MARGIN)), 1)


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

"""The rank of an analysis, where the caller gave none.

Where the model fits, the rank is the number of eigenvalues above the noise. Where it is misspecified, that
count means little. The rank then follows from the number of groups, and the fit shrinks its weak directions.
The rank for counts follows from their eigenvalues alone.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.analysis.choose_groups import GroupChoice, choose_groups
from mslbm_jax.app.analysis.options import Progress
from mslbm_jax.app.analysis.repeated_fits import Fitter
from mslbm_jax.app.analysis.summary import Curve, Decision
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.defaults.rank import MOST_RANK, count_directions, first_rank
from mslbm_jax.defaults.sppmi import vocabulary_rank
from mslbm_jax.fitting.points import ample_rank

_STAGE = "Choosing the rank"
_MOST_PILOT_RANK = 48
_NEARLY_ALL = 0.9  # If this share of the eigenvalues is above the noise, they may never reach it.
_FEWEST_TO_REJECT = 8  # Fewer eigenvalues than this say nothing against the model.
_CLEAR_DROP = 1.1  # the ratio of two consecutive eigenvalues, above any that noise gives
_LEVEL_TAIL = 2.0  # The largest eigenvalue of noise is under this many times the one at the wide rank.
_COSTLY_SIZE = 2**22  # n · r, from which the rank decides how long a fit takes
_MOST_WIDE_SIZE = 2**26  # n · r
_SPARE_DIRECTIONS = 4  # beyond the groups' own, in a narrow fit
_FLAT_TAIL = 10  # how many times nearer to the noise the first spare eigenvalue is than the one before


class RankChoice(NamedTuple):
    """The rank, and the number of groups if that is settled too."""

    rank: Decision
    groups: GroupChoice | None


def choose_rank(
    fitter: Fitter, matrices: Sequence[Matrix], groups: GroupChoice | None, progress: Progress
) -> RankChoice:
    """Choose the rank. ``groups`` is the caller's number of groups, if there is one."""
    progress(_STAGE)
    if fitter.sppmi:
        return RankChoice(rank=_rank_for_counts(fitter), groups=groups)
    counted = _count_eigenvalues(fitter, groups)
    if counted is not None:
        return RankChoice(rank=counted, groups=groups)

    if groups is None:
        pilot = fitter.fit(pilot_rank(fitter.n), partial(progress, _STAGE))
        groups = choose_groups(pilot, fitter.key, matrices)
        continuum = _rank_for_continuum(fitter.n, groups)
        if continuum is not None:
            return continuum
    return RankChoice(rank=_rank_for_groups(fitter, groups.decision.value), groups=groups)


def pilot_rank(n: int) -> int:
    """The rank of a first fit, made to find groups before the rank is chosen."""
    return min(_MOST_PILOT_RANK, max(n // 5, 4), n - 1)


def _rank_for_counts(fitter: Fitter) -> Decision:
    """A wide rank, unless the eigenvalues drop to a level tail, as those of noise are."""
    wide = max(vocabulary_rank(fitter.n), first_rank(fitter.n))
    spectrum = fitter.spectrum(wide)
    values = spectrum.values[:wide]
    is_drop = (values[:-1] > _CLEAR_DROP * values[1:]) & (values[1:] < _LEVEL_TAIL * spectrum.edge)
    is_drop[:1] = False  # The first direction is that of the degrees.
    if is_drop.any():
        reason = "Chosen from the counts: after this many, their eigenvalues drop to the level of noise."
        return Decision(int(np.flatnonzero(is_drop)[-1]) + 1, reason)
    return Decision(
        wide,
        "The eigenvalues of the counts fall slowly, so the rank is wide, and weak directions are shrunk.",
    )


def _count_eigenvalues(fitter: Fitter, groups: GroupChoice | None) -> Decision | None:
    """The number of eigenvalues above the noise, or None if the model is misspecified."""
    if groups is not None and fitter.n * first_rank(fitter.n) > _COSTLY_SIZE:
        rank = min(groups.decision.value, MOST_RANK)
        reason = "One direction for each group that was asked for, as counting them would cost another fit."
        return None if fitter.test_misspecified(rank) else Decision(rank, reason)

    if fitter.test_misspecified(first_rank(fitter.n)):
        return None
    choice = count_directions(fitter.eigenvalues, fitter.n)
    rank = int(choice.best)
    curve = Curve.of(choice, x_label="rank", y_label="eigenvalue / largest of the noise")

    # Eigenvalues that never reach the noise are one more sign of a misspecified model.
    endless = rank >= max(_NEARLY_ALL * len(curve.y), _FEWEST_TO_REJECT)
    # Ω has no more directions than groups, so any further ones count against the model.
    if groups is not None:
        rank = min(rank, groups.decision.value)
    misspecified = fitter.assume_misspecified() if endless else fitter.test_misspecified(rank)
    if misspecified:
        return None

    if groups is not None and _may_hide_a_direction(curve.y, rank, groups.decision.value):
        reason = "One direction for each group that was asked for, as a weak one may be hidden in the noise."
        return Decision(min(groups.decision.value, fitter.n - 1, MOST_RANK), reason)
    if rank < choice.best:
        return Decision(rank, "One direction for each group that was asked for: Ω has no more.")
    reason = "Chosen from the views: this many eigenvalues rise clearly above the noise."
    return Decision(rank, reason, curve)


def _may_hide_a_direction(eigenvalues: Sequence[float], rank: int, num_groups: int) -> bool:
    """Whether Ω could have full rank: the count is one short of it, or does not end in a clear drop."""
    if num_groups <= max(rank, 2):  # One direction can hold two groups.
        return False
    ends_in_a_drop = 1 < rank < len(eigenvalues) and eigenvalues[rank - 1] > _CLEAR_DROP * eigenvalues[rank]
    return num_groups == rank + 1 or not ends_in_a_drop


def _generous_rank(num_groups: int, n: int) -> int:
    """All the directions that clustering would use for this many groups, within limits."""
    return max(min(ample_rank(num_groups), n // 2, MOST_RANK), 1)


def _rank_for_continuum(n: int, groups: GroupChoice) -> RankChoice | None:
    """A wide rank if no groups stand out: a vocabulary has many more directions than its best few groups."""
    num_groups = groups.decision.value
    wide = min(n // 10, MOST_RANK, _MOST_WIDE_SIZE // n)
    if groups.stands_out or wide <= _generous_rank(num_groups, n):
        return None
    rank = Decision(wide, "No groups stand out, so the rank is wide, and weak directions are shrunk.")
    if wide > pilot_rank(n) and num_groups > 1:
        return RankChoice(rank=rank, groups=None)  # The wider fit may show other groups than the pilot did.
    return RankChoice(rank=rank, groups=groups)


def _rank_for_groups(fitter: Fitter, num_groups: int) -> Decision:
    """A generous rank, unless that is costly and only the groups' own directions rise above the noise."""
    generous = _generous_rank(num_groups, fitter.n)
    narrow = num_groups + _SPARE_DIRECTIONS
    costly = fitter.n * generous > _COSTLY_SIZE
    if costly and narrow < generous and _only_noise_beyond(fitter, num_groups):
        return Decision(narrow, "The groups' own directions, and a few more: all the rest is noise.")
    reason = (
        "The model fits these views only roughly, so the rank is generous, and weak directions are shrunk."
    )
    return Decision(generous, reason)


def _only_noise_beyond(fitter: Fitter, num_groups: int) -> bool:
    """Whether the spare eigenvalues are so near the edge of the noise that shrinkage would remove them."""
    spectrum = fitter.spectrum(num_groups + _SPARE_DIRECTIONS)
    last_of_groups = spectrum.values[num_groups - 1] - spectrum.edge
    first_spare = spectrum.values[num_groups] - spectrum.edge
    return bool(first_spare < last_of_groups / _FLAT_TAIL)

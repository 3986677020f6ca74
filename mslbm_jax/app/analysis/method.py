"""The statistical policy of an analysis: the views' form, then rank → fit → number of groups → groups."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from mslbm_jax.app.analysis.dissent import WEAK, choose_views
from mslbm_jax.app.analysis.fitter import Fitter
from mslbm_jax.app.analysis.grouping import PATCHES, SURE, Count, conclude, decide_count, or_pieces
from mslbm_jax.app.analysis.options import Options, Progress
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.app.analysis.supervision import Supervision, supervised_count, supervised_fit
from mslbm_jax.defaults.group_count import count_groups
from mslbm_jax.defaults.rank import MOST_RANK, count_directions, first_rank
from mslbm_jax.fitting.cluster import Grouping
from mslbm_jax.fitting.points import room
from mslbm_jax.fitting.records import DirectedFit, Fit

_ALWAYS_DENSE, _DENSE_SHARE, _MOST_DENSE_ENTRIES = 1024, 0.04, 250_000_000
_FEWEST_TO_TELL = 8
_SPARE = 4
_DISTINCT = 1 / 3  # a score of groups. Below it, a small cloud can lose much by being halved.
_DROP = 1.1  # the ratio of two eigenvalues, above any that noise gives
_COSTLY = 2**22  # numbers in an embedding, from which its width decides how long a fit takes
_SURVEY_RANK = 48  # where the number of groups is chosen, if the rank has to wait for it


class Findings(NamedTuple):
    """What the method found, in NumPy arrays, and why it took this rank and this number of groups.

    ``by_view`` is `view_embeddings`, or None for directed views and very large ones.
    """

    fit: Fit | DirectedFit
    grouping: Grouping
    rank: Decision
    num_groups: Decision
    notes: list[str]
    by_view: np.ndarray | None


def best_form(matrices: list[Any]) -> list[Any]:
    """Dense where that is small or faster, and otherwise sparse."""
    n = matrices[0].shape[0]
    entries = len(matrices) * n * n
    stored = sum(matrix.nnz if sparse.issparse(matrix) else n * n for matrix in matrices)
    if entries <= max(stored, _MOST_DENSE_ENTRIES) and (
        n <= _ALWAYS_DENSE or stored >= _DENSE_SHARE * entries
    ):
        return [matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in matrices]
    return [sparse.csr_array(matrix) for matrix in matrices]


def _generous(count: int, n: int) -> Decision:
    reason = (
        "The model fits these views only roughly, so the rank is generous, and weak directions are shrunk."
    )
    return Decision(max(min(room(count), n // 2, MOST_RANK), 1), reason)


def _wide(n: int) -> Decision:
    """A continuum, such as a vocabulary, has many more directions than its best few groups would get."""
    reason = "No groups stand out, so the rank is wide, and weak directions are shrunk."
    return Decision(min(n // 10, MOST_RANK, 16 * _COSTLY // n), reason)


def _survey_rank(n: int) -> int:
    return min(_SURVEY_RANK, max(n // 5, 4), n - 1)


def _clarity(fitter: Fitter) -> tuple[bool, float]:
    """Whether groups score well and lose much by being halved, unlike patches of a cloud; and the score."""
    fitter.take_as_misspecified()
    found = count_groups(fitter.fit(_survey_rank(fitter.nodes), None), fitter.key)
    score = float(found.choice.scores.max())
    return score > _DISTINCT and found.halved < PATCHES, score


def _count_rank(fitter: Fitter) -> Decision:
    reason = "Chosen from the views: this many eigenvalues rise clearly above the noise."
    choice = count_directions(fitter.views, fitter.sketch, fitter.nodes)
    return Decision.of(choice, reason, "rank", "eigenvalue / largest of the noise")


def _choose_rank(
    matrices: list[Any], fitter: Fitter, count: Count | None, progress: Progress
) -> tuple[Decision, Count | None]:
    """The rank, and the number of groups if that was given or had to be chosen first."""
    progress("Choosing the rank")
    n = fitter.nodes
    if not fitter.is_misspecified(first_rank(n)):
        rank = _count_rank(fitter)
        # Eigenvalues that never reach the noise are one more sign of a misspecified model.
        endless = rank.curve is not None and rank.value >= max(0.9 * len(rank.curve.x), _FEWEST_TO_TELL)
        if not (fitter.take_as_misspecified() if endless else fitter.is_misspecified(rank.value)):
            # Only a drop shows that the count has ended. One direction cannot hold more than two groups.
            last, *rest = rank.curve.y[rank.value - 1 :] if rank.curve else [0]
            ended = rank.value > 1 and bool(rest) and last > _DROP * rest[0]
            if count is not None and not ended and (asked := count.decision.value) > max(rank.value, 2):
                reason = "One direction for each group that was asked for, as the eigenvalues show no end."
                rank = Decision(min(asked, n - 1, MOST_RANK), reason)
            return rank, count
    if count is None:
        width = _survey_rank(n)
        count = decide_count(fitter.fit(width, partial(progress, "Choosing the rank")), fitter.key, matrices)
        if not count.stands_out and (wide := _wide(n)).value > _generous(count.decision.value, n).value:
            return wide, None if wide.value > width and count.decision.value > 1 else count
    rank, narrow = _generous(count.decision.value, n), count.decision.value + _SPARE
    if n * rank.value > _COSTLY and narrow < rank.value and fitter.reaches_noise(narrow, _SPARE):
        return Decision(narrow, "The groups' own directions, and a few more: all the rest is noise."), count
    return rank, count


def find(
    matrices: list[Any], names: Sequence[str], options: Options, known: Supervision | None, progress: Progress
) -> Findings:
    """Fit and group matrices in their `best_form`, choosing whatever the options leave open."""
    progress("Measuring the views")
    fitter = Fitter(matrices, options, padded=known is None)
    dissent: list[str] = []
    if options.fitting.settings.weights is None and options.fitting.init is None:
        wanted, dissent = choose_views(fitter.views, names, lambda own: _clarity(fitter.of(own)))
        fitter = fitter.of(wanted)
    count = None if options.groups is None else Count(Decision.given(options.groups))
    if options.rank is None:
        rank, count = _choose_rank(matrices, fitter, count, progress)
    else:
        rank = Decision.given(options.rank)
    progress(title := f"Fitting at rank {rank.value}")
    fit = fitter.fit(rank.value, partial(progress, title))
    notes = dissent + fitter.doubts(rank.value)
    if known is not None:
        fit, rank, note = supervised_fit(jax.device_get(fit), rank, fitter.refit, known, options, progress)
        notes.append(note)
        if options.groups is None and (tuned := supervised_count(fit, known, fitter.key)):
            count = Count(tuned)

    progress("Grouping")
    count = count or decide_count(fit, fitter.key, matrices)
    fit, grouping, by_view = fitter.finish(fit, rank.value, count.decision.value)
    number, grouping, remarks = conclude(count, or_pieces(grouping, fit, matrices))
    if WEAK in notes and number.value > 1 and grouping.confidence.mean() > SURE:  # together they show groups
        notes.remove(WEAK)
    return Findings(fit, grouping, rank, number, notes + remarks, by_view)

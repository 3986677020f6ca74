"""Which views to fit when they disagree. ``docs/groups.md`` describes the rule.

Views that agree with each other form a set. If two sets are opposed, or no view agrees with any other, each
set is fitted alone. The set with the clearest groups is kept, and each other set is judged against it.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse.csgraph import connected_components

from mslbm_jax.app.analysis.choose_groups import PATCHES_KEEP
from mslbm_jax.app.analysis.choose_rank import pilot_rank
from mslbm_jax.app.analysis.repeated_fits import Fitter
from mslbm_jax.defaults.group_count import count_groups
from mslbm_jax.defaults.statistics import CHANCE
from mslbm_jax.defaults.weights import assess
from mslbm_jax.views.views import Views

_MOST_SETS = 8  # Each takes a fit. More sets are many weak views, which show groups only together.
_DISTINCT_SCORE = 1 / 3  # Below this score, even a small shapeless cloud can lose much by being halved.

WEAK_VIEWS_NOTE = "The views agree no more than by chance, and none shows distinct groups on its own."


class ViewChoice(NamedTuple):
    """A mask of the views to fit, (m,), and notes on those that are left out or unrelated."""

    kept: np.ndarray
    notes: list[str]


class _Agreement(NamedTuple):
    """How far the views agree with each other.

    Attributes:
        z_scores: The correlation of each two views, in standard errors of a shuffle of the nodes, (m, m).
        present: Whether a view holds a node, (m, n).
        opposed: Whether a view that counts is negatively correlated with another.
        unrelated: Whether no view agrees with the others, though they are dense enough to show it.
    """

    z_scores: np.ndarray
    present: np.ndarray
    opposed: bool
    unrelated: bool


class _Clarity(NamedTuple):
    """How clear the groups of a set of views are. Sets compare by ``distinct``, and then by ``score``."""

    distinct: bool
    score: float


class _ViewSet(NamedTuple):
    """Views that agree: a mask of them, (m,), one of their nodes, (n,), and what they show alone."""

    views: np.ndarray
    nodes: np.ndarray
    names: list[str]
    clarity: _Clarity

    @property
    def title(self) -> str:
        return ", ".join(self.names)


def all_views(m: int) -> ViewChoice:
    """The choice that keeps all m views."""
    return ViewChoice(kept=np.ones(m, bool), notes=[])


def choose_views(fitter: Fitter, names: Sequence[str]) -> ViewChoice:
    """Leave out the views that oppose the clearest ones, or that add only noise to them."""
    agreement = _measure_agreement(fitter.views)
    masks = _agreeing_sets(agreement)
    disagree = agreement.opposed or agreement.unrelated
    if not (disagree and 1 < len(masks) <= _MOST_SETS):
        return all_views(len(names))

    view_sets = [
        _ViewSet(
            views=mask,
            nodes=agreement.present[mask].any(axis=0),
            names=list(compress(names, mask)),
            clarity=_clarity(fitter.restricted_to(mask)),
        )
        for mask in masks
    ]
    best = max(view_sets, key=lambda view_set: view_set.clarity)
    kept = np.ones(len(names), bool)
    notes = []
    for other in view_sets:
        if other is best or _covers_other_nodes(other, best):
            continue
        cause = _cause_to_ignore(other, best, agreement)
        if cause is None:
            notes.append(_note_on_blend(other, best))
        else:
            kept &= ~other.views
            notes += [f"The view {name} was ignored, with weight 0: it {cause}." for name in other.names]
    return ViewChoice(kept=kept, notes=list(dict.fromkeys(notes)))


def _measure_agreement(views: Views) -> _Agreement:
    assessment = jax.device_get(assess(views, np.ones(views.shape[0], bool)))
    statistics = jax.device_get(views._replace(entries=None))  # type: ignore[arg-type]
    z_scores = statistics.correlation / statistics.chance
    counting = assessment.shares > 0
    nonempty = statistics.present.any(axis=1)
    # Views that share twice as many edges as by chance have a correlation of about their density.
    # In very sparse views, that is lost in the noise.
    density = np.max(statistics.edges / np.maximum(statistics.pairs, 1))
    could_agree = density / statistics.chance > CHANCE
    return _Agreement(
        z_scores=z_scores,
        present=statistics.present,
        opposed=bool(z_scores[np.ix_(counting, nonempty)].min() < -CHANCE),
        unrelated=bool(could_agree and assessment.scores.max() < CHANCE),
    )


def _agreeing_sets(agreement: _Agreement) -> list[np.ndarray]:
    """A mask for each set of views that agree, directly or through others. Empty views are in none."""
    count, labels = connected_components(agreement.z_scores > CHANCE)
    masks = [labels == label for label in range(count)]
    return [mask for mask in masks if agreement.present[mask].any()]


def _clarity(fitter: Fitter) -> _Clarity:
    """Groups are distinct if they score well and lose much by being halved, unlike patches of a cloud."""
    fitter.assume_misspecified()
    counted = count_groups(fitter.fit(pilot_rank(fitter.n)), fitter.key)
    score = float(counted.choice.scores.max())
    return _Clarity(distinct=score > _DISTINCT_SCORE and counted.halved < PATCHES_KEEP, score=score)


def _covers_other_nodes(other: _ViewSet, best: _ViewSet) -> bool:
    """A set that shares under half its nodes cannot be expected to agree, and its other nodes need it."""
    return bool(np.count_nonzero(other.nodes & best.nodes) < np.count_nonzero(other.nodes) / 2)


def _cause_to_ignore(other: _ViewSet, best: _ViewSet, agreement: _Agreement) -> str | None:
    """Why to leave this set out, in the words of the note; or None to keep it."""
    if agreement.z_scores[np.ix_(other.views, best.views)].mean() < -CHANCE / 2:
        return f"agrees with {best.title} less than by chance, as a layer of dislikes would"
    outclassed = best.clarity.distinct or other.clarity.score < best.clarity.score / 2
    if outclassed and not other.clarity.distinct:
        return f"is unrelated to {best.title}, and shows no distinct groups on its own"
    return None


def _note_on_blend(other: _ViewSet, best: _ViewSet) -> str:
    """The note on two unrelated sets that are both kept."""
    if best.clarity.distinct:
        return f"{other.title} and {best.title} each show groups, but unrelated ones. Fit them separately."
    return WEAK_VIEWS_NOTE

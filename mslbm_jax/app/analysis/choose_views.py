"""Which views to fit when none agrees with another. ``docs/groups.md`` describes the rule.

The neighbour graph of any cloud of points has strong low-rank structure, so the views' own shares cannot tell
it from a graph with real groups. Each view is then fitted alone, and judged against the clearest one.
"""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from mslbm_jax.app.analysis.choose_rank import pilot_rank
from mslbm_jax.app.analysis.repeated_fits import Fitter
from mslbm_jax.defaults.group_count import count_by_scores
from mslbm_jax.defaults.structure import CHANCE
from mslbm_jax.views.views import Views

_MOST_SETS = 8  # Each takes a fit. More sets are many weak views, which show groups only together.
_DISTINCT_SCORE = 0.4  # Below this score, even a small shapeless cloud can lose much by being halved.
_DISTINCT_KEEP = 0.6  # Halved, distinct groups keep less than this share of their score.

WEAK_VIEWS_NOTE = "The views agree no more than by chance, and none shows distinct groups on its own."


class ViewChoice(NamedTuple):
    """A mask of the views to fit, (m,), and notes on those that are left out or unrelated."""

    kept: np.ndarray
    notes: list[str]


class _Clarity(NamedTuple):
    """How clear the groups of a set of views are. Sets compare by ``distinct``, and then by ``score``."""

    distinct: bool
    score: float


class _ViewSet(NamedTuple):
    """A view and its copies: a mask of them, (m,), one of their nodes, (n,), and what they show alone."""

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
    """Leave out the views that add only shapeless structure to the clearest one."""
    masks = _unrelated_sets(fitter.views)
    if not 1 < len(masks) <= _MOST_SETS:
        return all_views(len(names))

    present = np.asarray(fitter.views.present)
    view_sets = [
        _ViewSet(
            views=mask,
            nodes=present[mask].any(axis=0),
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
        if _is_outclassed(other.clarity, best.clarity):
            kept &= ~other.views
            cause = f"it is unrelated to {best.title}, and shows no distinct groups on its own"
            notes += [f"The view {name} was ignored, with weight 0: {cause}." for name in other.names]
        else:
            notes.append(_note_on_blend(other, best))
    return ViewChoice(kept=kept, notes=list(dict.fromkeys(notes)))


def _unrelated_sets(views: Views) -> list[np.ndarray]:
    """A mask for each view that counts, with its copies; or none if two views agree, or all are faint."""
    counts = np.asarray(views.shares) > 0
    some_agree = np.asarray(views.agreement)[counts].max() > CHANCE
    all_are_faint = np.asarray(views.structure)[counts].max() < CHANCE
    if some_agree or all_are_faint:
        return []
    _, labels = connected_components(np.asarray(views.copies) > 0)
    return [counts & (labels == label) for label in np.unique(labels[counts])]


def _clarity(fitter: Fitter) -> _Clarity:
    """Groups are distinct if they score well and lose much by being halved, unlike patches of a cloud."""
    fitter.assume_misspecified()
    counted = count_by_scores(fitter.fit(pilot_rank(fitter.n)), fitter.key)
    score = float(counted.choice.scores.max())
    return _Clarity(distinct=score > _DISTINCT_SCORE and counted.halved < _DISTINCT_KEEP, score=score)


def _covers_other_nodes(other: _ViewSet, best: _ViewSet) -> bool:
    """A set that shares under half its nodes cannot be expected to agree, and its other nodes need it."""
    return bool(np.count_nonzero(other.nodes & best.nodes) < np.count_nonzero(other.nodes) / 2)


def _is_outclassed(other: _Clarity, best: _Clarity) -> bool:
    return not other.distinct and (best.distinct or other.score < best.score / 2)


def _note_on_blend(other: _ViewSet, best: _ViewSet) -> str:
    """The note on two unrelated sets that are both kept."""
    if best.clarity.distinct:
        return f"{other.title} and {best.title} each show groups, but unrelated ones. Fit them separately."
    return WEAK_VIEWS_NOTE

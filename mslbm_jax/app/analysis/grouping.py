"""The number of groups in an analysis, and what the user should hear about it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mslbm_jax.app.analysis.pieces import find_pieces
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.defaults.group_count import count_groups
from mslbm_jax.fitting.cluster import Grouping
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides

SURE = 0.9  # a mean confidence
PATCHES = 0.6  # of their score: halved, patches of a continuum keep more, and planted groups under a half

_NONE = (
    "No groups were found: none are clearer than those of a random graph or a shapeless cloud, so all nodes "
    "are in one. To divide them anyway, give a number of groups."
)
_VAGUE = "No number of groups stands out. Give the number that suits your purpose."
_FEWER = "There are fewer groups than were asked for, as the embedding has only this many different rows."
NOTES = (_NONE, _VAGUE, _FEWER)


class Count(NamedTuple):
    """The number of groups, and whether groups stand out. One that was given or tuned is taken to."""

    decision: Decision
    stands_out: bool = True


def decide_count(fit: Fit | DirectedFit, key: Any, matrices: list[Any] | None = None) -> Count:
    """The fit's best number of groups; or the views' pieces, if that number only cuts them into patches."""
    choice, others, stands_out, halved = count_groups(fit, key)
    best = int(choice.best)
    reason = "Chosen from the fit: these groups have the largest silhouette × modularity."
    if best == 1:
        reason = "No number of groups does better than chance."
    decision = replace(Decision.of(choice, reason, "groups", "silhouette × modularity"), others=others)
    found = None if matrices is None else find_pieces(matrices, np.asarray(fit.weights))
    pieces = 1 if found is None else int(found.max()) + 1
    if pieces > best or (1 < pieces < best / 2 and halved > PATCHES):
        reason = "The views fall into this many pieces, with next to no links between them."
        return Count(Decision(pieces, reason, others=sorted({best, *others} - {1, pieces})))
    return Count(decision, stands_out)


def or_pieces(grouping: Grouping, fit: Fit | DirectedFit, matrices: list[Any]) -> Grouping:
    """The views' pieces in place of as many unsure groups. K-means would halve a large piece."""
    (labels, centres, _), confidence, *_ = grouping
    pieces = None if confidence.mean() > SURE else find_pieces(matrices, np.asarray(fit.weights), 1)
    if pieces is None or pieces.max() + 1 != len(centres):
        return grouping
    members = pieces == np.arange(len(centres))[:, None]
    sums = [members @ np.asarray(side) for side in sides(fit)]
    means = [rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30) for rows in sums]
    near = np.hstack(sides(fit)) @ np.hstack(means).T + 4 * members.T
    second, first = np.argsort(near, axis=1)[:, -2:].T.astype(labels.dtype)
    groups: Any = first, np.hstack(means), means[0] @ means[-1].T
    sure: Any = np.where(pieces < 0, 1 / len(centres), 1).astype(confidence.dtype)
    return Grouping(Groups(*groups), sure, second, sure, np.ones(len(centres), sure.dtype))


def conclude(count: Count, grouping: Grouping) -> tuple[Decision, Grouping, list[str]]:
    """The number and the groups without any empty ones, in NumPy arrays, and some of `NOTES`."""
    (labels, centres, correlation), confidence, runner_up, membership, stability = grouping
    decision, used = count.decision, np.unique(labels)
    notes = [] if count.stands_out else [_NONE if decision.value == 1 else _VAGUE]
    if len(used) < decision.value:
        reason = f"The embedding has too few different rows for {decision.value:,}."
        decision, notes = replace(decision, value=len(used), reason=reason), [*notes, _FEWER]
    numbers = np.zeros(len(correlation), labels.dtype)
    numbers[used] = np.arange(len(used))
    groups: Any = numbers[labels], centres[used], correlation[np.ix_(used, used)]
    return (
        decision,
        Grouping(Groups(*groups), confidence, numbers[runner_up], membership, stability[used]),
        notes,
    )

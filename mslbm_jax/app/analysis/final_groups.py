"""Two corrections to the groups that k-means found: take the views' components, and drop empty groups."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from jax import Array

from mslbm_jax.app.analysis.any_fit import AnyFit, embeddings_of
from mslbm_jax.app.analysis.choose_groups import GroupChoice
from mslbm_jax.app.analysis.components import find_components
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.confidence import Grouping
from mslbm_jax.fitting.records import Groups
from mslbm_jax.numerics.linalg import numpy_unit_rows

_SURE_CONFIDENCE = 0.9
_OWN_COMPONENT_BONUS = 4  # as wide as the range of similarities, which are sums of at most two cosines

FEWER_GROUPS_NOTE = (
    "There are fewer groups than were asked for, as the embedding has only this many different rows."
)


class FinalGroups(NamedTuple):
    """The groups of a result, none of them empty; why there are this many; and notes on that number."""

    grouping: Grouping
    decision: Decision
    notes: list[str]


def is_sure(grouping: Grouping) -> bool:
    """Whether the labels have a high confidence on average."""
    return bool(grouping.confidence.mean() > _SURE_CONFIDENCE)


def prefer_components(grouping: Grouping, fit: AnyFit, matrices: Sequence[Matrix]) -> Grouping:
    """Replace K unsure groups by the views' connected components, if there are exactly K of those.

    K-means would halve a large component rather than give a small one a group of its own.
    """
    if is_sure(grouping):
        return grouping
    components = find_components(matrices, np.asarray(fit.weights), largest_share=1)
    if components is None or components.max() + 1 != len(grouping.groups.centres):
        return grouping
    return _components_as_groups(components, fit, like=grouping)


def _components_as_groups(components: np.ndarray, fit: AnyFit, like: Grouping) -> Grouping:
    """A node outside the components joins the nearest, with the confidence of a guess."""
    num_groups = len(like.groups.centres)
    members = components == np.arange(num_groups)[:, None]
    embeddings = embeddings_of(fit)
    centres = [numpy_unit_rows(members @ embedding) for embedding in embeddings]

    similarity = np.hstack(embeddings) @ np.hstack(centres).T
    preference = similarity + np.where(members.T, _OWN_COMPONENT_BONUS, 0)
    ranking = np.argsort(preference, axis=1).astype(like.groups.labels.dtype)
    groups = Groups(
        labels=cast(Array, ranking[:, -1]),
        centres=cast(Array, np.hstack(centres)),
        correlation=centres[0] @ centres[-1].T,
    )
    membership = np.where(components < 0, 1 / num_groups, 1).astype(like.membership.dtype)
    return Grouping(
        groups=groups,
        runner_up=ranking[:, -2],
        membership=membership,
        stability=np.ones(num_groups, membership.dtype),
    )


def drop_empty_groups(grouping: Grouping, choice: GroupChoice) -> FinalGroups:
    """Number the groups that have members from 0, with a note if they are fewer than were chosen."""
    old = grouping.groups
    used = np.unique(old.labels)
    new_numbers = np.zeros(len(old.correlation), old.labels.dtype)
    new_numbers[used] = np.arange(len(used))
    groups = Groups(
        labels=new_numbers[old.labels],
        centres=old.centres[used],
        correlation=old.correlation[np.ix_(used, used)],
    )
    renumbered = grouping._replace(
        groups=groups, runner_up=new_numbers[grouping.runner_up], stability=grouping.stability[used]
    )

    decision = choice.decision
    notes = choice.notes()
    if len(used) < decision.value:
        reason = f"The embedding has too few different rows for {decision.value:,}."
        decision = replace(decision, value=len(used), reason=reason)
        notes.append(FEWER_GROUPS_NOTE)
    return FinalGroups(grouping=renumbered, decision=decision, notes=notes)

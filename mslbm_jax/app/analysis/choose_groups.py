"""The number of groups of an analysis, where the caller gave none. ``docs/groups.md`` describes the rule."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jax import Array

from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.analysis.components import find_components
from mslbm_jax.app.analysis.summary import Curve, Decision
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.defaults.group_count import count_groups

_PATCHES_KEEP = 0.7  # Halved, patches of a continuum keep more than this share of their score.

NO_GROUPS_NOTE = (
    "No groups were found: none are clearer than those of a random graph or a shapeless cloud, so all nodes "
    "are in one. To divide them anyway, give a number of groups."
)
NO_CLEAR_NUMBER_NOTE = "No number of groups stands out. Give the number that suits your purpose."


class GroupChoice(NamedTuple):
    """The number of groups, and whether they stand out. A number that was given or tuned always does."""

    decision: Decision
    stands_out: bool = True

    def notes(self) -> list[str]:
        """A note if the groups do not stand out."""
        if self.stands_out:
            return []
        return [NO_GROUPS_NOTE if self.decision.value == 1 else NO_CLEAR_NUMBER_NOTE]


def choose_groups(fit: AnyFit, key: Array, matrices: Sequence[Matrix] | None = None) -> GroupChoice:
    """The number of groups of `ms.tuning.choose_groups`.

    Given the views, a number that silhouette × modularity chose becomes the number of their connected
    components instead, if the best groups would merge components or only cut them into patches.
    """
    counted = count_groups(fit, key)
    best = int(counted.choice.best)

    if counted.by_mixture:
        reason = (
            "Chosen from the fit: a mixture of this many groups explains the nodes best, given their noise."
        )
        curve = Curve.of(counted.choice, x_label="groups", y_label="gain in ICL for each node")
        return GroupChoice(Decision(best, reason, curve), stands_out=counted.stands_out)

    num_components = 1 if matrices is None else _count_components(matrices, fit)
    merges_components = best < num_components
    cuts_into_patches = 1 < num_components < best and counted.halved > _PATCHES_KEEP
    if merges_components or cuts_into_patches:
        reason = "The views fall into this many pieces, with next to no links between them."
        others = sorted({best, *counted.others} - {1, num_components})
        return GroupChoice(Decision(num_components, reason, others=others))

    if counted.by_size:
        reason = "None stands out in this vocabulary, so these are groups of about ten near synonyms."
    elif best == 1:
        reason = "No number of groups does better than chance."
    else:
        reason = "Chosen from the fit: these groups have the largest silhouette × modularity."
    curve = Curve.of(counted.choice, x_label="groups", y_label="silhouette × modularity")
    return GroupChoice(Decision(best, reason, curve, counted.others), stands_out=counted.stands_out)


def _count_components(matrices: Sequence[Matrix], fit: AnyFit) -> int:
    components = find_components(matrices, np.asarray(fit.weights))
    return 1 if components is None else int(components.max()) + 1

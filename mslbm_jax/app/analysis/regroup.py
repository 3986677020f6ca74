"""`regroup`: other groups from the fit that a result holds."""

from copy import deepcopy
from dataclasses import asdict, replace

import jax
import numpy as np

from mslbm_jax.app.analysis.any_fit import rank_of
from mslbm_jax.app.analysis.choose_groups import (
    NO_CLEAR_NUMBER_NOTE,
    NO_GROUPS_NOTE,
    GroupChoice,
    choose_groups,
)
from mslbm_jax.app.analysis.final_groups import FEWER_GROUPS_NOTE, drop_empty_groups
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.overlap import check_overlap
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.fitting.confidence import group_nodes

_LOW_RANK_NOTE = (
    "The stored rank is below the number of groups, and may be too low to tell them apart. "
    "A new fit with this number would choose its own rank."
)
_NOTES_ON_GROUPS = (NO_GROUPS_NOTE, NO_CLEAR_NUMBER_NOTE, FEWER_GROUPS_NOTE, _LOW_RANK_NOTE)


def regroup(result: Result, groups: int | None = None) -> Result:
    """Group the nodes of a result again, without a new fit.

    The embedding, the deviations and the disagreement stay. The labels, their confidence and Ω are new.
    What needs the views or the known labels is dropped: ``view_labels``, ``errors``, ``q_values``, and the
    scores of the old groups.

    Args:
        result: From `analyse` or `load`. It is not changed.
        groups: K. By default it is chosen from the fit.

    Raises:
        ValueError: If K is not a whole number from 1 to the number of nodes.
    """
    if not isinstance(result, Result):
        raise ValueError(f"regroup takes a result of ms.analyse or ms.load, not a {type(result).__name__}")
    groups = Options(groups=groups).checked(len(result.nodes)).groups
    fit = result.fit
    key = jax.random.key(result.summary["seed"])
    choice = choose_groups(fit, key) if groups is None else GroupChoice(Decision.given(groups))
    found = jax.device_get(group_nodes(fit, choice.decision.value, key))
    final = drop_empty_groups(found, choice)
    overlap = check_overlap(fit, result.views, final.decision.value, result.summary["links"])
    grouping = final.grouping._replace(membership=overlap.membership_factors * final.grouping.membership)

    notes = [note for note in result.summary["notes"] if note not in _NOTES_ON_GROUPS] + final.notes
    # A rank that was counted holds all the directions that there are, however many groups share them.
    rank_was_counted = result.summary["rank"]["curve"] is not None
    if rank_of(fit) < choice.decision.value and not rank_was_counted:
        notes.append(_LOW_RANK_NOTE)

    summary = deepcopy(result.summary)
    summary["options"]["groups"] = groups
    summary["groups"] = asdict(final.decision)
    summary["notes"] = notes
    # Scores on pairs depend on the embedding alone, so they still hold.
    summary["scores"] = {name: score for name, score in summary["scores"].items() if "pairs" in name}
    summary.pop("errors", None)
    return replace(
        result,
        groups=grouping.groups,
        confidence=np.asarray(grouping.confidence),
        runner_up=np.asarray(grouping.runner_up),
        membership=np.asarray(grouping.membership),
        stability=np.asarray(grouping.stability),
        view_labels=None,
        errors=None,
        q_values=None,
        summary=summary,
    )

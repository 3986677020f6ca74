"""Other groups from the fit that a result holds."""

from copy import deepcopy
from dataclasses import asdict, replace

import jax
import numpy as np

from mslbm_jax.app.analysis.grouping import NOTES, Count, conclude, decide_count
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.app.analysis.ties import loose_ends
from mslbm_jax.fitting.cluster import group_nodes

_LOW_RANK = (
    "The stored rank is below the number of groups, and may be too low to tell them apart. "
    "A new fit with this number would choose its own rank."
)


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
    fit, summary = result.fit, deepcopy(result.summary)
    key = jax.random.key(summary.get("seed", 0), impl="threefry2x32")
    count = decide_count(fit, key) if groups is None else Count(Decision.given(groups))
    decision, grouping, notes = conclude(count, jax.device_get(group_nodes(fit, count.decision.value, key)))
    # A rank that was counted holds all the directions that there are, however many groups share them.
    if np.shape(fit[0])[1] < count.decision.value and not summary.get("rank", {}).get("curve"):
        notes.append(_LOW_RANK)
    trust, _ = loose_ends(fit, result.views, decision.value, summary.get("links", []))
    grouping = grouping._replace(confidence=trust * grouping.confidence)
    summary.pop("errors", None)
    summary |= {
        "options": summary.get("options", {}) | {"groups": groups},
        "groups": asdict(decision),
        "scores": {name: value for name, value in summary.get("scores", {}).items() if "pairs" in name},
        "notes": [note for note in summary.get("notes", []) if note not in (*NOTES, _LOW_RANK)] + notes,
    }
    return replace(
        result, summary=summary, view_labels=None, errors=None, q_values=None, **grouping._asdict()
    )

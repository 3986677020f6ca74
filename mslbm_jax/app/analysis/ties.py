"""Whether shared nodes and links tie the views together firmly enough to compare their nodes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mslbm_jax.fitting.records import DirectedFit, Fit


def tied_sets(present: np.ndarray, links: np.ndarray, needed: int) -> tuple[list[list[int]], np.ndarray]:
    """The views in sets, the largest first, and how many ties each set has to that one.

    Two sets join if they have ``needed`` ties: nodes in both, or links from one to the other. So do two of
    which one lies mostly within the other.
    """

    def ties(first: Any, second: Any) -> int:
        across = (first & ~second)[links] & (second & ~first)[links[:, ::-1]]
        return int(np.count_nonzero(first & second) + np.count_nonzero(across))

    sets, waiting = [], sorted(np.flatnonzero(present.any(1)).tolist(), key=lambda view: -present[view].sum())
    while waiting:
        members = [waiting.pop(0)]
        while near := [
            view
            for view in waiting
            if ties(present[members].any(0), present[view]) >= min(needed, present[view].sum() / 2)
        ]:
            members, waiting = members + near, [view for view in waiting if view not in near]
        sets.append(sorted(members))
    sets.sort(key=lambda members: -present[members].any(0).sum())
    return sets, np.array([ties(present[sets[0]].any(0), present[members].any(0)) for members in sets])


def loose_ends(
    fit: Fit | DirectedFit, names: Sequence[str], count: int, links: Any
) -> tuple[np.ndarray, list[str]]:
    """A factor on each node's confidence, (n,), and a note for each set of views that is not tied in.

    To fix how one view's embedding is turned against another's takes as many ties as there are directions.
    """
    degrees = np.add(fit.sending, fit.receiving) if isinstance(fit, DirectedFit) else np.asarray(fit.degrees)
    present, needed = (degrees > 0) & (np.asarray(fit.weights) > 0)[:, None], min(fit[0].shape[1], count)
    sets, ties = tied_sets(present, np.asarray(links, int).reshape(-1, 2), needed)
    factors, notes = np.ones(present.shape[1], degrees.dtype), []
    for members, number in zip(sets[1:], ties[1:], strict=True):
        factors[present[members].any(0) & ~present[sets[0]].any(0)] = min(max(number, 1) / needed, 1)
        own, rest = (", ".join(names[view] for view in each) for each in (members, sets[0]))
        notes.append(
            f"Only {number} shared node(s) or links tie {own} to {rest}, where {needed} are needed. Nodes on "
            "the two sides cannot be compared, and the smaller side has less confidence. Add some links."
        )
    return factors, notes

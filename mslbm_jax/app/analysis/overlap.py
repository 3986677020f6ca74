"""Whether the views overlap enough for their nodes to be compared. ``docs/sites.md`` describes the rule.

A tie between two views is a node that both hold, or a link from a node of one to a node of the other. Fixing
how one view's embedding is rotated against another's takes as many ties as there are directions.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.analysis.any_fit import AnyFit, degrees_of, rank_of
from mslbm_jax.app.analysis.scoring import NodePairs


class Overlap(NamedTuple):
    """A factor on each node's membership, (n,), and a note on each set of views that has too few ties."""

    membership_factors: np.ndarray
    notes: list[str]


class _TiedViews(NamedTuple):
    """The positions of views that are tied to each other, and a mask of the nodes that they hold, (n,)."""

    views: list[int]
    nodes: np.ndarray


def check_overlap(fit: AnyFit, names: Sequence[str], num_groups: int, links: NodePairs) -> Overlap:
    """Lower the membership of the nodes that lie only in views with too few ties to the largest set."""
    sending, receiving = degrees_of(fit)
    has_weight = np.asarray(fit.weights) > 0
    present = (sending + receiving > 0) & has_weight[:, None]
    link_array = np.asarray(links, int).reshape(-1, 2)
    needed = min(rank_of(fit), num_groups)

    tied_sets = _tied_sets(present, link_array, needed)
    factors = np.ones(present.shape[1], sending.dtype)
    notes = []
    for smaller in tied_sets[1:]:
        largest = tied_sets[0]
        ties = _count_ties(largest.nodes, smaller.nodes, link_array)
        factors[smaller.nodes & ~largest.nodes] = min(max(ties, 1) / needed, 1)
        own = ", ".join(names[view] for view in smaller.views)
        rest = ", ".join(names[view] for view in largest.views)
        notes.append(
            f"Only {ties} shared node(s) or links tie {own} to {rest}, where {needed} are needed. Nodes on "
            "the two sides cannot be compared, and the smaller side has less confidence. Add some links."
        )
    return Overlap(membership_factors=factors, notes=notes)


def _count_ties(first: np.ndarray, second: np.ndarray, links: np.ndarray) -> int:
    """The ties between two masks of nodes."""
    only_first = first & ~second
    only_second = second & ~first
    starts, ends = links.T
    across = (only_first[starts] & only_second[ends]) | (only_second[starts] & only_first[ends])
    return int(np.count_nonzero(first & second) + np.count_nonzero(across))


def _tied_sets(present: np.ndarray, links: np.ndarray, needed: int) -> list[_TiedViews]:
    """Divide the views that hold any nodes into sets, the one with the most nodes first.

    A set starts from the largest view that is left. Another view joins it if it has ``needed`` ties to the
    set, or half as many as it has nodes.
    """
    sizes = present.sum(axis=1)
    waiting = sorted(np.flatnonzero(sizes).tolist(), key=lambda view: -sizes[view])
    tied_sets = []
    while waiting:
        members = []
        joining = waiting[:1]
        while joining:
            members += joining
            nodes = np.count_nonzero(present[members], axis=0) > 0
            waiting = [view for view in waiting if view not in joining]
            joining = [
                view
                for view in waiting
                if _count_ties(nodes, present[view], links) >= min(needed, sizes[view] / 2)
            ]
        tied_sets.append(_TiedViews(views=sorted(members), nodes=nodes))
    return sorted(tied_sets, key=lambda tied: -np.count_nonzero(tied.nodes))

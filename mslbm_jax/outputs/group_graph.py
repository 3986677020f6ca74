"""The graph of groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mslbm_jax.analysis.result import Result, members
from mslbm_jax.model.fits import Groups

if TYPE_CHECKING:
    import networkx

THRESHOLD = 0.1


def to_networkx(
    groups: Groups | Result, nodes: Sequence[str] | None = None, *, threshold: float = THRESHOLD
) -> "networkx.Graph":
    """Return the graph of groups.

    Each group is a node, numbered as in ``labels``, with the attributes ``size`` and ``members``. Two
    groups are joined where Ω is at least `threshold`, with that entry as the edge's ``weight``.

    Args:
        groups: The groups from `cluster`, or a `Result`.
        nodes: The names to list as members. By default, a result's names, or else positions.
        threshold: The smallest correlation that makes an edge. ``-math.inf`` keeps all of them.

    Returns:
        A ``networkx.Graph``, or a ``DiGraph`` if Ω is asymmetric.
    """
    import networkx

    if isinstance(groups, Result):
        return to_networkx(groups.groups, groups.nodes if nodes is None else nodes, threshold=threshold)
    correlation = np.asarray(groups.correlation)
    directed = not np.allclose(correlation, correlation.T, atol=1e-5)
    graph = networkx.DiGraph() if directed else networkx.Graph()
    for group, names in enumerate(members(groups, range(len(groups.labels)) if nodes is None else nodes)):
        graph.add_node(group, size=len(names), members=names)
    first, second = group_pairs(correlation >= threshold, directed)
    weights = correlation[first, second]
    graph.add_weighted_edges_from(zip(first.tolist(), second.tolist(), weights.tolist(), strict=True))
    return graph


def group_pairs(chosen: np.ndarray, directed: bool) -> tuple[np.ndarray, ...]:
    """Return the chosen pairs of different groups, an undirected one once."""
    return np.nonzero(
        chosen & ~np.eye(len(chosen), dtype=bool) if directed else np.triu(chosen | chosen.T, 1)
    )

"""The graph of groups."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mslbm_jax.app.analysis.result import Result, members
from mslbm_jax.fitting.records import Fit, Groups

if TYPE_CHECKING:
    import networkx

THRESHOLD, EDGES_PER_GROUP = 0.1, 50
INTERVAL = 1.959964  # standard errors on each side of a 95% interval


def to_networkx(
    groups: Groups | Result,
    nodes: Sequence[str] | None = None,
    *,
    threshold: float | None = None,
    fdr: float | None = None,
) -> "networkx.Graph":
    """Return the graph of groups.

    Each group is a node, numbered as in ``labels``, with the attributes ``size`` and ``members``. An edge's
    ``weight`` is its entry of Ω. By default, groups are joined where that is at least 0.1. A result with
    error bars joins them where the q-value is at most its false discovery rate instead, whatever the sign,
    and each edge also has ``error``, ``q_value``, and the ends of its 95% interval, ``low`` and ``high``.

    Args:
        groups: The groups from `cluster`, or a `Result`.
        nodes: The names to list as members. By default, a result's names, or else positions.
        threshold: The smallest correlation that makes an edge. ``-math.inf`` keeps all of them.
        fdr: The largest q-value that makes an edge. If `threshold` is given too, an edge must meet both.

    Returns:
        A ``networkx.Graph``, or a ``DiGraph`` if Ω is asymmetric.

    Raises:
        ValueError: If `fdr` is not a rate, or there are no error bars to apply it to.
    """
    import networkx

    result = groups if isinstance(groups, Result) else None
    if isinstance(groups, Result):
        nodes, groups = groups.nodes if nodes is None else nodes, groups.groups
    correlation = np.asarray(groups.correlation)
    directed = not np.allclose(correlation, correlation.T, atol=1e-5)
    graph = networkx.DiGraph() if directed else networkx.Graph()
    for group, names in enumerate(members(groups, range(len(groups.labels)) if nodes is None else nodes)):
        graph.add_node(group, size=len(names), members=names)
    first, second = group_pairs(joined(correlation, result, threshold, fdr), directed)
    columns = {"weight": correlation[first, second]} | (error_bars(result, first, second) if result else {})
    rows = zip(*(column.tolist() for column in (first, second, *columns.values())), strict=True)
    graph.add_edges_from((one, other, dict(zip(columns, row, strict=True))) for one, other, *row in rows)
    return graph


def rate(result: Result) -> float:
    """The false discovery rate that a result with error bars was asked for."""
    return result.summary.get("errors", {}).get("fdr", 0.05)


def joined(
    correlation: np.ndarray, result: Result | None, threshold: float | None = None, fdr: float | None = None
) -> np.ndarray:
    """Mark the entries of Ω that are edges, by the rule of `to_networkx`."""
    if result is None or result.q_values is None:
        if fdr is not None:
            raise ValueError("fdr needs a result with error bars, as from `mslbm fit --errors`")
        return correlation >= (THRESHOLD if threshold is None else threshold)
    if fdr is None:
        return result.q_values <= rate(result) if threshold is None else correlation >= threshold
    if not 0 <= fdr <= 1:
        raise ValueError(f"fdr must be from 0 to 1, not {fdr}")
    return (result.q_values <= fdr) & (correlation >= (-np.inf if threshold is None else threshold))


def _strongest(correlation: np.ndarray) -> np.ndarray:
    """Mark each group's largest correlations with others, by absolute value."""
    strength = np.abs(correlation)
    np.fill_diagonal(strength, -1)
    chosen = np.zeros(strength.shape, dtype=bool)
    best = np.argpartition(-strength, min(EDGES_PER_GROUP, len(strength) - 1), axis=1)[:, :EDGES_PER_GROUP]
    np.put_along_axis(chosen, best, True, axis=1)
    return chosen


def exported(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Mark the entries of Ω that ``group_edges.csv`` lists, and the edges of ``groups.graphml``."""
    correlation = np.asarray(result.groups.correlation)
    kept, listed = joined(correlation, result), _strongest(correlation)
    listed |= (listed.T & isinstance(result.fit, Fit)) | (kept & (result.q_values is not None))
    return listed, listed & kept


def error_bars(result: Result, first: np.ndarray, second: np.ndarray) -> dict[str, np.ndarray]:
    """The columns that describe how well these entries of Ω are known, if the result has them."""
    if result.errors is None or result.q_values is None:
        return {}
    value, error = np.asarray(result.groups.correlation)[first, second], result.errors[first, second]
    low, high = value - INTERVAL * error, value + INTERVAL * error
    return {"error": error, "low": low, "high": high, "q_value": result.q_values[first, second]}


def group_pairs(chosen: np.ndarray, directed: bool) -> tuple[np.ndarray, ...]:
    """Return the chosen pairs of different groups, an undirected one once."""
    return np.nonzero(
        chosen & ~np.eye(len(chosen), dtype=bool) if directed else np.triu(chosen | chosen.T, 1)
    )

"""The graph of groups: which entries of Ω are its edges, and what is known of each."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from mslbm_jax.app.analysis.result import Result, members
from mslbm_jax.fitting.records import DirectedFit, Groups

if TYPE_CHECKING:
    import networkx

THRESHOLD = 0.1  # the least correlation that makes an edge, where there are no error bars
EDGES_PER_GROUP = 50  # how many of each group's largest correlations the files list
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
    import networkx  # It is slow to import, and `save` does without it.

    result = None
    if isinstance(groups, Result):
        result = groups
        groups = result.groups
    if nodes is None and result is not None:
        nodes = result.nodes
    names: Sequence[str | int] = range(len(groups.labels)) if nodes is None else nodes

    correlation = np.asarray(groups.correlation)
    directed = not np.allclose(correlation, correlation.T, atol=1e-5)
    graph = networkx.DiGraph() if directed else networkx.Graph()
    for group, group_members in enumerate(members(groups, names)):
        graph.add_node(group, size=len(group_members), members=group_members)

    edges = _pair_table(correlation, _is_edge(correlation, result, threshold, fdr), directed)
    if result is not None:
        edges = _with_error_bars(edges, result)
    for edge in edges.rename({"correlation": "weight"}).iter_rows(named=True):
        source = edge.pop("group1")
        target = edge.pop("group2")
        graph.add_edge(source, target, **edge)
    return graph


def listed_entries(result: Result) -> np.ndarray:
    """Mark the entries of Ω that ``group_edges.csv`` lists: each group's largest, and any significant one."""
    correlation = np.asarray(result.groups.correlation)
    listed = _largest_in_each_row(correlation)
    if not isinstance(result.fit, DirectedFit):
        listed = listed | listed.T
    if result.q_values is not None:
        listed = listed | _is_edge(correlation, result)
    return listed


def exported_edges(result: Result) -> np.ndarray:
    """Mark the entries of Ω that are edges of ``groups.graphml``."""
    return listed_entries(result) & _is_edge(np.asarray(result.groups.correlation), result)


def edge_table(result: Result, chosen: np.ndarray) -> pl.DataFrame:
    """The marked entries of Ω as ``group1``, ``group2`` and ``correlation``, with any error bars."""
    directed = isinstance(result.fit, DirectedFit)
    return _with_error_bars(_pair_table(np.asarray(result.groups.correlation), chosen, directed), result)


def _is_edge(
    correlation: np.ndarray, result: Result | None, threshold: float | None = None, fdr: float | None = None
) -> np.ndarray:
    """Mark the entries of Ω that are edges, by the rule of `to_networkx`."""
    if result is None or result.q_values is None:
        if fdr is not None:
            raise ValueError("fdr needs a result with error bars, as from `mslbm fit --errors`")
        return correlation >= (THRESHOLD if threshold is None else threshold)

    if threshold is None and fdr is None:
        fdr = result.summary["errors"]["fdr"]
    is_edge = np.ones(correlation.shape, dtype=bool)
    if threshold is not None:
        is_edge &= correlation >= threshold
    if fdr is not None:
        if not 0 <= fdr <= 1:
            raise ValueError(f"fdr must be from 0 to 1, not {fdr}")
        is_edge &= result.q_values <= fdr
    return is_edge


def _largest_in_each_row(correlation: np.ndarray) -> np.ndarray:
    """Mark each group's `EDGES_PER_GROUP` largest correlations with others, by absolute value."""
    strength = np.abs(correlation)
    np.fill_diagonal(strength, -1)
    pivot = min(EDGES_PER_GROUP, len(strength) - 1)
    columns = np.argpartition(-strength, pivot, axis=1)[:, :EDGES_PER_GROUP]
    largest = np.zeros(strength.shape, dtype=bool)
    np.put_along_axis(largest, columns, True, axis=1)
    return largest


def _pair_table(correlation: np.ndarray, chosen: np.ndarray, directed: bool) -> pl.DataFrame:
    """A row for each marked pair of different groups. An undirected pair appears once."""
    if directed:
        first, second = np.nonzero(chosen & ~np.eye(len(chosen), dtype=bool))
    else:
        first, second = np.nonzero(np.triu(chosen | chosen.T, 1))
    return pl.DataFrame({"group1": first, "group2": second, "correlation": correlation[first, second]})


def _with_error_bars(pairs: pl.DataFrame, result: Result) -> pl.DataFrame:
    if result.errors is None or result.q_values is None:
        return pairs
    cells = pairs["group1"].to_numpy(), pairs["group2"].to_numpy()
    correlation = pairs["correlation"].to_numpy()
    error = result.errors[cells]
    return pairs.with_columns(
        error=error,
        low=correlation - INTERVAL * error,
        high=correlation + INTERVAL * error,
        q_value=result.q_values[cells],
    )

"""A finished analysis: what `analyse` returns, `save` stores and `load` reads."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.tables.names import find_node
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.checks import whole_number

JsonObject: TypeAlias = dict[str, Any]
"""Nested dicts and lists of numbers and text, as `json` reads and writes them."""

Node = TypeVar("Node")

NO_GROUP = -1
"""Stands for a group's number where there is none to give."""

_MOST_IN_REPR = 5  # views, and notes


class Deviations(NamedTuple):
    """Entries of Θ as four parallel arrays, by view and then by falling size.

    Attributes:
        view: Positions in `Result.views`.
        node1: Positions in `Result.nodes`. An undirected pair is listed once.
        node2: Positions in `Result.nodes`.
        value: The view's entry less the fitted one.
    """

    view: np.ndarray
    node1: np.ndarray
    node2: np.ndarray
    value: np.ndarray


@dataclass(frozen=True, repr=False)
class Result:
    """A finished analysis of m views of n nodes, in K groups, with d listed deviations.

    It comes from `analyse` or `load`, and its arrays are NumPy's. Only the last six fields can be None, in
    the cases that each names. Within an array, NaN means that a figure is unknown, and −1 that a group is.

    Attributes:
        nodes: The nodes' names, in the order of the embedding's rows.
        views: The views' names.
        fit: The fitted model.
        groups: The groups and Ω.
        deviations: Each view's entries of Θ. ``table("deviations")`` ranks them by evidence.
        summary: The content of ``summary.json``. It always has the same keys, except that ``"errors"`` comes
            with error bars, and ``"subject"`` with the demo.
        confidence: Each node's ``membership`` times its group's ``stability``, shape (n,).
        membership: How well each node fits its group: its chance of being in no other, nor in none, (n,).
        stability: The share of each group's members that new searches put together again, shape (K,).
        runner_up: Each node's next most probable group, shape (n,). It matters only where ``membership`` is
            low.
        deviation_evidence: The size of each deviation in standard errors, shape (d,).
        deviation_alone: Whether it is known that no other view says the same of the pair, shape (d,).
        deviation_entries: The pair's entry in every view, shape (m, d); NaN where it is missing or absent.
        deviation_counts: How often the pair was seen in its own view, shape (d,).
        deviation_view_counts: How often it was seen in every view, shape (m, d). None if the views were not
            made from counts, or a release up to 0.4 stored the result.
        disagreement: How far apart the views, each alone, would put a node, from 0 to 1, shape (n,). None if
            the views were not compared, as directed and very large ones are not.
        view_labels: The group that each view alone would give a node, or −1 if it is absent, shape (m, n).
            None where ``disagreement`` is, and after `regroup`.
        margins: Each node's sum of counts, shape (m, n). None if the views were not made from counts.
            `extend` needs them, and refuses a result whose margins are NaN.
        errors: The standard errors of ``groups.correlation``, shape (K, K). None unless they were asked for.
        q_values: For each entry of Ω, the least false discovery rate at which its size exceeds
            ``summary["errors"]["least"]``, shape (K, K). None where ``errors`` is.
    """

    nodes: tuple[str, ...]
    views: tuple[str, ...]
    fit: Fit | DirectedFit
    groups: Groups
    deviations: Deviations
    summary: JsonObject
    _: KW_ONLY
    confidence: np.ndarray
    membership: np.ndarray
    stability: np.ndarray
    runner_up: np.ndarray
    deviation_evidence: np.ndarray
    deviation_alone: np.ndarray
    deviation_entries: np.ndarray
    deviation_counts: np.ndarray
    deviation_view_counts: np.ndarray | None = None
    disagreement: np.ndarray | None = None
    view_labels: np.ndarray | None = None
    margins: np.ndarray | None = None
    errors: np.ndarray | None = None
    q_values: np.ndarray | None = None

    def __repr__(self) -> str:
        kind = "directed view(s)" if isinstance(self.fit, DirectedFit) else "view(s)"
        rank = sides(self.fit)[0].shape[1]
        lines = [
            f"Result: {len(self.nodes):,} nodes in {len(self.groups.correlation):,} groups, "
            f"from {len(self.views)} {kind} at rank {rank}"
        ]

        views = self.summary["views"]
        trusts = [f"{view['name']!r} {trust_text(view)}" for view in views[:_MOST_IN_REPR]]
        if len(views) > _MOST_IN_REPR:
            trusts.append("...")
        lines.append(f"trust: {', '.join(trusts)}")

        notes = self.summary["notes"]
        lines += [f"note: {note}" for note in notes[:_MOST_IN_REPR]]
        if len(notes) > _MOST_IN_REPR:
            lines.append('more in .summary["notes"]')
        return "\n  ".join(lines)

    def members(self) -> list[list[str]]:
        """The names in each group."""
        return members(self.groups, self.nodes)

    def neighbours(self, node: object, count: int = 10, *, incoming: bool = False) -> pl.DataFrame:
        """The other nodes with the largest consensus values: ``node``, ``consensus`` and ``group``.

        Args:
            node: A name. Case matters only where two names differ in nothing else.
            count: How many to list.
            incoming: For directed views, list the nodes that point to this one.

        Raises:
            ValueError: If no node has this name, or it has no edges.
        """
        position = find_node(str(node), self.nodes)
        factors = sides(self.fit)
        sources = np.asarray(factors[0])
        targets = np.asarray(factors[-1])
        if not (sources[position].any() or targets[position].any()):
            name = self.nodes[position]
            raise ValueError(f"{name!r} has no edges in any view that was used, so it has no neighbours")

        consensus = sources @ targets[position] if incoming else targets @ sources[position]
        order = np.argsort(-consensus, kind="stable")
        others = order[order != position]
        nearest = others[: whole_number(count, "count")]
        return pl.DataFrame(
            {
                "node": [self.nodes[other] for other in nearest],
                "consensus": consensus[nearest],
                "group": np.asarray(self.groups.labels)[nearest],
            }
        )

    def table(
        self, name: Literal["groups", "confidence", "embedding", "views", "deviations"]
    ) -> pl.DataFrame:
        """A part of the result as a Polars frame, with names for positions and null for what is unknown.

        ``views`` has a row for each view of the summary. The others have the columns of their CSV files.
        """
        match name:
            case "groups":
                return _groups_table(self)
            case "confidence":
                return _confidence_table(self)
            case "embedding":
                return _embedding_table(self)
            case "views":
                return pl.DataFrame(self.summary["views"]).rename({"name": "view"})
            case "deviations":
                return _deviations_table(self)
        raise ValueError(f"the tables are groups, confidence, embedding, views and deviations, not {name!r}")


def trust_text(view: JsonObject) -> str:
    """The trust of one of ``summary["views"]`` as a percentage, or "ignored"."""
    return "ignored" if view["ignored"] else f"{view['trust']:.0%}"


def ranked_deviations(result: Result) -> np.ndarray:
    """Positions in `Result.deviations`, by view, then by falling evidence, then by falling size."""
    # The sort is stable, and the deviations are in order of size already.
    return np.lexsort((-result.deviation_evidence, result.deviations.view))


def members(groups: Groups, nodes: Sequence[Node]) -> list[list[Node]]:
    """List the nodes of each group."""
    if len(nodes) != len(groups.labels):
        raise ValueError(f"there are {len(nodes)} names for {len(groups.labels)} nodes")
    by_group: list[list[Node]] = [[] for _ in range(len(groups.correlation))]
    for node, label in zip(nodes, np.asarray(groups.labels).tolist(), strict=True):
        by_group[label].append(node)
    return by_group


def _text_column(names: Sequence[str]) -> pl.Series:
    return pl.Series(names, dtype=pl.String)


def _groups_table(result: Result) -> pl.DataFrame:
    return pl.DataFrame({"node": _text_column(result.nodes), "group": np.asarray(result.groups.labels)})


def _confidence_table(result: Result) -> pl.DataFrame:
    return _groups_table(result).with_columns(
        confidence=pl.Series(result.confidence, nan_to_null=True),
        runner_up=pl.Series(result.runner_up).replace(NO_GROUP, None),
        disagreement=None if result.disagreement is None else pl.Series(result.disagreement),
    )


def _embedding_table(result: Result) -> pl.DataFrame:
    fit = result.fit
    if isinstance(fit, DirectedFit):
        factors = {"source": fit.sources, "target": fit.targets}
    else:
        factors = {"u": fit.embedding}
    coordinates = {
        f"{prefix}{number}": column
        for prefix, factor in factors.items()
        for number, column in enumerate(np.asarray(factor).T, start=1)
    }
    return pl.DataFrame({"node": _text_column(result.nodes), **coordinates})


def _deviations_table(result: Result) -> pl.DataFrame:
    deviations = result.deviations
    nodes = _text_column(result.nodes)
    own_entries = result.deviation_entries[deviations.view, np.arange(len(deviations.view))]
    columns = {
        "view": _text_column(result.views).gather(deviations.view),
        "node1": nodes.gather(deviations.node1),
        "node2": nodes.gather(deviations.node2),
        "value": deviations.value,
        "fitted": own_entries - deviations.value,
        "evidence": result.deviation_evidence,
        "alone": result.deviation_alone,
        "count": result.deviation_counts,
    }
    for view, entries in zip(result.views, result.deviation_entries, strict=True):
        columns[f"in_{view}"] = entries
    if result.deviation_view_counts is not None:
        for view, counts in zip(result.views, result.deviation_view_counts, strict=True):
            columns[f"count_in_{view}"] = counts
    table = pl.DataFrame(columns, nan_to_null=True)
    # A boolean array has no NaN. Whether a view is alone is unknown wherever the evidence is.
    table = table.with_columns(alone=pl.when(pl.col("evidence").is_not_null()).then("alone"))
    return table[ranked_deviations(result)]

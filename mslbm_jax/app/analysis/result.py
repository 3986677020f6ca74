"""A finished analysis: what `analyse` returns, `save` stores and `load` reads."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mslbm_jax.app.inputs.tables.names import find_node
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.checks import whole_number

if TYPE_CHECKING:
    import polars

_SHOWN = 5  # views and notes in a `repr`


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
    """A finished analysis, from `analyse` or `load`. Its arrays are NumPy's.

    Attributes:
        nodes: The nodes' names, in the order of the embedding's rows.
        views: The views' names.
        fit: The fitted model.
        groups: The groups and Ω.
        deviations: Each view's entries of Θ. ``table("deviations")`` ranks them by evidence.
        summary: The content of ``summary.json``.
        confidence: ``membership`` and ``stability`` in one number for each node, shape (n,). This field
            and those below are None in a result that was stored without them.
        runner_up: Each node's next most probable group, shape (n,). It matters only where ``membership`` is
            low.
        disagreement: How far apart the views, each alone, would put a node, from 0 to 1, shape (n,).
        view_labels: The group that each view alone would give a node, or −1 if it is absent, shape (m, n).
        margins: For views made from counts, each node's sum of counts, shape (m, n). `extend` needs them.
        errors: The standard errors of ``groups.correlation``, shape (K, K), if they were asked for.
        q_values: For each entry of Ω, the least false discovery rate at which its size exceeds
            ``summary["errors"]["least"]``, shape (K, K).
        deviation_evidence: Each of the d listed deviations in standard errors, shape (d,), never negative.
        deviation_alone: Whether no other view says the same of the pair, shape (d,).
        deviation_entries: The pair's entry in every view, shape (m, d); NaN where it is missing or absent.
        deviation_counts: How often the pair was seen in its own view, shape (d,); NaN where that is unknown.
        membership: How well each node fits its group: the label's probability, given the groups, shape (n,).
        stability: The share of each group's members that new searches put together again, shape (K,).
    """

    nodes: tuple[str, ...]
    views: tuple[str, ...]
    fit: Fit | DirectedFit
    groups: Groups
    deviations: Deviations
    summary: dict[str, Any]
    confidence: np.ndarray | None = None
    runner_up: np.ndarray | None = None
    disagreement: np.ndarray | None = None
    view_labels: np.ndarray | None = None
    margins: np.ndarray | None = None
    errors: np.ndarray | None = None
    q_values: np.ndarray | None = None
    deviation_evidence: np.ndarray | None = None
    deviation_alone: np.ndarray | None = None
    deviation_entries: np.ndarray | None = None
    deviation_counts: np.ndarray | None = None
    membership: np.ndarray | None = None
    stability: np.ndarray | None = None

    def __repr__(self) -> str:
        kind = "directed " if isinstance(self.fit, DirectedFit) else ""
        views = [
            f"{view['name']!r} " + ("ignored" if view["ignored"] else f"{view['trust']:.0%}")
            for view in self.summary.get("views", [])
        ]
        notes = self.summary.get("notes", [])
        lines = [
            f"Result: {len(self.nodes):,} nodes in {len(self.groups.correlation):,} groups, "
            f"from {len(self.views)} {kind}view(s) at rank {self.fit[0].shape[1]}",
            f"trust: {', '.join(views[:_SHOWN])}{', ...' if views[_SHOWN:] else ''}",
            *(f"note: {note}" for note in notes[:_SHOWN]),
            *(['more in .summary["notes"]'] if notes[_SHOWN:] else []),
        ]
        return "\n  ".join(lines)

    def members(self) -> list[list[str]]:
        """The names in each group."""
        return members(self.groups, self.nodes)

    def neighbours(self, node: object, count: int = 10, *, incoming: bool = False) -> "polars.DataFrame":
        """The other nodes with the largest consensus values: ``node``, ``consensus`` and ``group``.

        Args:
            node: A name. Case matters only where two names differ in nothing else.
            count: How many to list.
            incoming: For directed views, list the nodes that point to this one.

        Raises:
            ValueError: If no node has this name, or it has no edges.
        """
        import polars

        position, factors = find_node(str(node), self.nodes), [np.asarray(side) for side in sides(self.fit)]
        if not any(side[position].any() for side in factors):
            name = self.nodes[position]
            raise ValueError(f"{name!r} has no edges in any view that was used, so it has no neighbours")
        row = factors[0] @ factors[-1][position] if incoming else factors[-1] @ factors[0][position]
        order = np.argsort(-row, kind="stable")
        order = order[order != position][: whole_number(count, "count")]
        names, labels = [self.nodes[other] for other in order], np.asarray(self.groups.labels)
        return polars.DataFrame({"node": names, "consensus": row[order], "group": labels[order]})

    def table(
        self, name: Literal["groups", "confidence", "embedding", "views", "deviations"]
    ) -> "polars.DataFrame":
        """A part of the result as a Polars frame, with names for positions.

        ``views`` has a row for each view of the summary. The others have the columns of their CSV files.
        """
        import polars

        nodes, views = (polars.Series(names, dtype=polars.String) for names in (self.nodes, self.views))
        columns: dict[str, Any]
        match name:
            case "groups":
                columns = {"node": nodes, "group": np.asarray(self.groups.labels)}
            case "confidence":
                sure = {
                    "confidence": self.confidence,
                    "runner_up": self.runner_up,
                    "disagreement": self.disagreement,
                }
                return self.table("groups").with_columns(
                    polars.lit(None).alias(title) if values is None else polars.Series(title, values)
                    for title, values in sure.items()
                )
            case "embedding":
                prefixes = ["source", "target"] if isinstance(self.fit, DirectedFit) else ["u"]
                columns = {"node": nodes}
                for prefix, side in zip(prefixes, sides(self.fit), strict=True):
                    columns |= {f"{prefix}{k}": axis for k, axis in enumerate(np.asarray(side).T, 1)}
            case "views":
                return polars.DataFrame(self.summary["views"]).rename({"name": "view"})
            case "deviations":
                view, first, second = (np.asarray(part, np.int64) for part in self.deviations[:3])
                value = np.asarray(self.deviations.value)
                columns = {"view": views[view], "node1": nodes[first], "node2": nodes[second], "value": value}
                if (entries := self.deviation_entries) is not None:
                    columns |= {
                        "fitted": entries[view, np.arange(len(view))] - value,
                        "evidence": self.deviation_evidence,
                        "alone": self.deviation_alone,
                        "count": self.deviation_counts,
                        **{f"in_{title}": row for title, row in zip(self.views, entries, strict=True)},
                    }
                return polars.DataFrame(columns, nan_to_null=True)[ranked_deviations(self)]
            case _:
                raise ValueError(
                    f"the tables are groups, confidence, embedding, views and deviations, not {name!r}"
                )
        return polars.DataFrame(columns)


def ranked_deviations(result: Result) -> np.ndarray:
    """Positions in `Result.deviations`, by view and then by falling evidence; or by size, if it has none."""
    if result.deviation_evidence is None:
        return np.arange(len(result.deviations.view))
    return np.lexsort((-result.deviation_evidence, result.deviations.view))


def members(groups: Groups, nodes: Sequence) -> list[list]:
    """List the nodes of each group."""
    if len(nodes) != len(groups.labels):
        raise ValueError(f"there are {len(nodes)} names for {len(groups.labels)} nodes")
    lists: list[list] = [[] for _ in range(len(groups.correlation))]
    for node, label in zip(nodes, np.asarray(groups.labels).tolist(), strict=True):
        lists[label].append(node)
    return lists

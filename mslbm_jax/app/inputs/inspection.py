"""How data are read, shown without a fit and without JAX."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View, stored
from mslbm_jax.app.inputs.named.gather import LabelledViews, gather_as
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.inputs.types import UserData

_SHOWN_EDGES = 3
_SHOWN_VIEWS = 12
_ROLES_NOT_IN_SUMMARY = ("ignored", "features")
_BLOCK_ENTRIES = 1 << 22


@dataclass(frozen=True)
class ViewReading:
    """How one view was read. Weights are as given, before counts are converted.

    Attributes:
        name: The view's name in a result.
        layout: The format, and what it was found to hold.
        columns: The columns of its table, by role: "nodes", "layer", "weight", "ignored", …; and
            for features, their "scaling".
        nodes: How many nodes have an entry in it.
        entries: How many pairs have a weight other than 0. Without direction, a pair counts once.
        missing: How many pairs have an unknown weight.
        weights: The least and the greatest of those weights, if there are any.
        dropped: How many rows of its file were left out, by cause.
        edges: The first few entries, as (node, node, weight).
    """

    name: str
    layout: str
    columns: dict[str, str]
    nodes: int
    entries: int
    missing: int
    weights: tuple[float, float] | None
    dropped: dict[str, int]
    edges: tuple[tuple[str, str, float], ...]

    def line(self) -> str:
        """One line, as ``mslbm fit`` prints it."""
        shown = {role: own for role, own in self.columns.items() if role not in _ROLES_NOT_IN_SUMMARY}
        roles = [f"{role} {own}" if role == "scaling" else f"{role} in {own}" for role, own in shown.items()]
        return f"{self.name}: {'; '.join([self.layout, *roles, self._size()])}"

    def lines(self) -> list[str]:
        """The whole report, as ``mslbm inspect`` prints it."""
        dropped = "; ".join(f"{count:,} {cause}" for cause, count in self.dropped.items())
        rows = {
            "layout": self.layout,
            **self.columns,
            "size": self._size(),
            "dropped": dropped or "nothing",
            "edges": "; ".join(f"{one!r} to {other!r}: {weight:g}" for one, other, weight in self.edges),
        }
        return [self.name, *(f"  {title:<9}{text}" for title, text in rows.items() if text)]

    def _size(self) -> str:
        text = f"{self.nodes:,} nodes, {self.entries:,} {'entry' if self.entries == 1 else 'entries'}"
        if self.weights:
            low, high = self.weights
            text += f" of {low:g}" if low == high else f" from {low:g} to {high:g}"
        if self.missing:
            text += f", {self.missing:,} missing"
        return text


@dataclass(frozen=True, eq=False, repr=False)
class Inspection:
    """What `inspect` found. Print it.

    Attributes:
        views: How each view was read.
        nodes: The names of all views' nodes.
        overlap: How many nodes each two views share, shape (m, m).
        common: How many nodes are in every view.
        notes: What was assumed or left out.
    """

    views: tuple[ViewReading, ...]
    nodes: tuple[str, ...]
    overlap: np.ndarray
    common: int
    notes: tuple[str, ...]

    def lines(self) -> list[str]:
        """The report, without the notes."""
        lines = [line for view in self.views for line in (*view.lines(), "")]
        lines.append(f"{len(self.nodes):,} nodes in all, and {self.common:,} of them in every view.")
        if len(self.views) > 1:
            lines += self._overlap_table()
        return lines

    def _overlap_table(self) -> list[str]:
        title = "Shared nodes"
        labels = [f"{number:>2} {view.name}" for number, view in enumerate(self.views[:_SHOWN_VIEWS], 1)]
        label_width = max(map(len, [title, *labels]))
        cell_width = len(f"{len(self.nodes):,}") + 3

        def row(label: str, numbers: list[int]) -> str:
            return label.ljust(label_width) + "".join(f"{number:>{cell_width},}" for number in numbers)

        counts = self.overlap[: len(labels), : len(labels)].tolist()
        return [row(title, list(range(1, len(labels) + 1))), *map(row, labels, counts)]

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"note: {note}" for note in self.notes)])


def inspect(
    data: UserData,
    *,
    counts: bool = False,
    directed: bool = False,
    layer: str | None = None,
    weight: str | None = None,
) -> Inspection:
    """Show how `analyse` would read some data, without a fit. This is ``mslbm inspect``.

    The arguments are those of `analyse`.

    Returns:
        A report to print: each view's layout, columns, size, range of weights, dropped rows and first edges
        (in ``views``), how many nodes each two views share (``overlap``), and the ``notes``.

    Raises:
        ValueError: If the data cannot be read or aligned, as `analyse` would.

    Example:
        >>> import networkx as nx
        >>> found = inspect({"path": nx.path_graph("abc"), "pair": nx.path_graph("bc")})
        >>> found.views[0].entries, found.overlap.tolist()
        (2, [[3, 2], [2, 2]])
    """
    _, inspection = inspected(data, Reading.of(counts, directed, layer, weight))
    return inspection


class _Description(NamedTuple):
    """A view's report, which still lacks its name, and the nodes that have an entry in the view."""

    report: ViewReading
    nodes: list[str]


def inspected(data: UserData, reading: Reading) -> tuple[LabelledViews, Inspection]:
    """Gather views, and describe them on the way."""
    descriptions: list[_Description] = []
    views = gather_as(
        data, reading, watch=lambda view: descriptions.append(_describe(view, reading.directed))
    )
    named = zip(views.names, descriptions, strict=True)

    position = {node: k for k, node in enumerate(views.nodes)}
    columns = np.array([position[node] for each in descriptions for node in each.nodes], int)
    row_starts = np.cumsum([0, *(len(each.nodes) for each in descriptions)])
    has_node = sparse.csr_array(
        (np.ones_like(columns), columns, row_starts), (len(descriptions), len(position))
    )
    return views, Inspection(
        views=tuple(replace(each.report, name=name) for name, each in named),
        nodes=views.nodes,
        overlap=(has_node @ has_node.T).toarray(),
        common=int(np.count_nonzero(has_node.sum(axis=0) == len(descriptions))),
        notes=tuple(views.notes),
    )


def _describe(view: View, directed: bool) -> _Description:
    """Go through the view a block of rows at a time, so that a dense one is never copied whole."""
    names = view.names
    block_rows = view.size * _BLOCK_ENTRIES // (stored(view.matrix).size + 1) + 1
    has_entry = np.zeros(view.size, bool)
    entries = 0
    missing = 0
    extremes: list[float] = []
    edges: list[tuple[str, str, float]] = []
    for start in range(0, view.size, block_rows):
        block = sparse.coo_array(view.matrix[start : start + block_rows])
        counted = directed | (block.row + start <= block.col)
        unknown = np.isnan(block.data)
        missing += int(np.count_nonzero(counted & unknown))
        kept = counted & ~unknown & (block.data != 0)
        if not kept.any():
            continue
        rows = block.row[kept] + start
        columns = block.col[kept]
        values = block.data[kept]
        has_entry[rows] = True
        has_entry[columns] = True
        entries += len(values)
        extremes += [float(values.min()), float(values.max())]
        for k in np.flatnonzero(rows != columns)[: _SHOWN_EDGES - len(edges)]:
            edges.append((names[rows[k]], names[columns[k]], float(values[k])))

    nodes = list(compress(names, has_entry))
    report = ViewReading(
        name="",
        layout=view.source.layout,
        columns=view.source.columns,
        nodes=len(nodes),
        entries=entries,
        missing=missing,
        weights=(min(extremes), max(extremes)) if extremes else None,
        dropped=dict(view.source.dropped),
        edges=tuple(edges),
    )
    return _Description(report=report, nodes=nodes)

"""How data are read, shown without a fit and without JAX."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import View, stored
from mslbm_jax.app.inputs.named.gather import LabelledViews, gather_as
from mslbm_jax.app.inputs.raw.source import Reading

_SHOWN_EDGES, _SHOWN_VIEWS = 3, 12
_UNSAID = "ignored", "features", "scaling"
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

    def _amounts(self) -> str:
        text = f"{self.nodes:,} nodes, {self.entries:,} {'entry' if self.entries == 1 else 'entries'}"
        if self.weights:
            low, high = self.weights
            text += f" of {low:g}" if low == high else f" from {low:g} to {high:g}"
        return text + (f", {self.missing:,} missing" if self.missing else "")

    def line(self) -> str:
        """The gist, as ``mslbm fit`` prints it."""
        used = [f"{role} in {own}" for role, own in self.columns.items() if role not in _UNSAID]
        return f"{self.name}: {'; '.join([self.layout, *used, self._amounts()])}"

    def lines(self) -> list[str]:
        rows = {"layout": self.layout, **self.columns, "size": self._amounts()}
        rows["dropped"] = (
            "; ".join(f"{count:,} {cause}" for cause, count in self.dropped.items()) or "nothing"
        )
        rows["edges"] = "; ".join(f"{one!r} to {other!r}: {weight:g}" for one, other, weight in self.edges)
        return [self.name, *(f"  {title:<9}{text}" for title, text in rows.items() if text)]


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
        if len(shown := self.views[:_SHOWN_VIEWS]) > 1:
            names = [f"{number:>2} {view.name}" for number, view in enumerate(shown, 1)]
            side, cell = max(map(len, ["Shared nodes", *names])), len(f"{len(self.nodes):,}") + 3
            lines.append("Shared nodes".ljust(side) + "".join(f"{k + 1:>{cell}}" for k in range(len(shown))))
            for name, row in zip(names, self.overlap[:, : len(shown)].tolist(), strict=False):
                lines.append(name.ljust(side) + "".join(f"{count:>{cell},}" for count in row))
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self.lines(), *(f"note: {note}" for note in self.notes)])


def inspect(
    data: Any,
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
    return inspected(data, Reading.of(counts, directed, layer, weight))[1]


def inspected(data: Any, reading: Reading) -> tuple[LabelledViews, Inspection]:
    """Gather views, and describe them on the way."""
    seen: list[tuple[Any, list[str]]] = []
    views = gather_as(data, reading, lambda view: seen.append(_describe(view, reading.directed)))
    position = {node: k for k, node in enumerate(views.nodes)}
    columns = np.array([position[node] for _, nodes in seen for node in nodes], int)
    starts = np.cumsum([0, *(len(nodes) for _, nodes in seen)])
    present = sparse.csr_array((np.ones_like(columns), columns, starts), (len(seen), len(position)))
    readings = tuple(ViewReading(name, *facts) for name, (facts, _) in zip(views.names, seen, strict=True))
    common = int(np.count_nonzero(present.sum(axis=0) == len(seen)))
    return views, Inspection(
        readings, views.nodes, (present @ present.T).toarray(), common, tuple(views.notes)
    )


def _describe(view: View, directed: bool) -> tuple[Any, list[str]]:
    """Return a `ViewReading` but its name, and the nodes that have an entry. A dense view goes by blocks."""
    size, source, names = view.size, view.source, view.names
    step = size * _BLOCK_ENTRIES // (stored(view.matrix).size + 1) + 1
    present, entries, missing = np.zeros(size, bool), 0, 0
    extremes: list[float] = []
    edges: list[tuple[str, str, float]] = []
    for start in range(0, size, step):
        block = sparse.coo_array(view.matrix[start : start + step])
        rows, columns, values = block.row + start, block.col, block.data
        once, unknown = directed | (rows <= columns), np.isnan(values)
        kept = once & ~unknown & (values != 0)
        rows, columns, values = rows[kept], columns[kept], values[kept]
        present[rows] = present[columns] = True
        entries, missing = entries + len(values), missing + int(np.count_nonzero(once & unknown))
        extremes += [float(values.min()), float(values.max())] if len(values) else []
        edges += [
            (names[rows[k]], names[columns[k]], float(values[k]))
            for k in np.flatnonzero(rows != columns)[:_SHOWN_EDGES]
        ]
    span = (min(extremes), max(extremes)) if extremes else None
    held, shown = [*compress(names, present)], tuple(edges[:_SHOWN_EDGES])
    facts = source.layout, source.columns, len(held), entries, missing, span, dict(source.dropped), shown
    return facts, held

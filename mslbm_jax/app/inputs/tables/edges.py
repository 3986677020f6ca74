"""A table as a list of edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.source import MAX_VIEWS, Reading
from mslbm_jax.app.inputs.tables.columns import Columns, choose_columns
from mslbm_jax.app.inputs.tables.header import without_row_numbers, without_sizes, without_total
from mslbm_jax.app.inputs.tables.names import look_alikes
from mslbm_jax.app.inputs.tables.table import MISSING, Table


class Edges(NamedTuple):
    """Pairs as positions in `nodes`, with what else the source has.

    Attributes:
        lines: Each edge's line in the file.
        layers: The rows of each layer, by its name.
        mutual: Flags the edges that the source declares to have no direction.
    """

    nodes: Sequence[str]
    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray | None = None
    lines: np.ndarray | None = None
    layers: dict[str, np.ndarray] | None = None
    mutual: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Edges":
        columns: Any = self._replace(layers=None)[1:]
        return Edges._make([self.nodes, *(each if each is None else each[rows] for each in columns)])


def read_edges(table: Table, reading: Reading) -> Edges:
    """Read a table as a list of pairs, with or without a header, weights and layers."""
    table = without_row_numbers(table) if table.headed else without_sizes(without_row_numbers(table))
    table = without_total(table)
    columns = choose_columns(table, reading)
    if columns.header and not table.head[-1] and (columns.weight != table.width - 1 or any(table.head)):
        raise table.overflow(-1, "the header")
    note_columns(table, columns)
    heading = table.head[columns.weight] if columns.header and columns.weight is not None else ""
    table = table.body() if columns.header else table
    nodes, (first, second) = table.names(*columns.ends)
    if hashed := next((node for node in nodes if node.startswith("#")), None):
        table.source.note(f"read {hashed!r} as a name; a comment has a space after the #")
    if "" in nodes:
        blank = nodes.index("")
        raise table.error("a node's name is empty", np.argmax((first == blank) | (second == blank)))
    edges = Edges(nodes, first, second, None, table.lines, read_layers(table, columns.layers))
    if columns.weight is None:
        return edges
    return edges._replace(weights=_weights(table, edges, columns.weight, heading, reading))


def _weights(body: Table, edges: Edges, column: int, heading: str, reading: Reading) -> np.ndarray:
    """Read the weights. A row without one is an unknown pair, but databases list unscored edges so too."""
    loops, cells = edges.first == edges.second, body[column]
    dashes = cells.is_in(["-", "–", "—", ".", "?"]).to_numpy() & ~loops
    if dashes.any():
        body = replace(body, cells=body.cells.with_columns(cells.clone().scatter(np.flatnonzero(dashes), "")))
    weights = body.numbers(column, loops=loops)[:, 0]
    blank = np.isnan(weights) & ~loops
    if blank.any() and not (reading.loose or reading.distances or "weight" in body.source.flags):
        pairs = [len(edges.nodes), 1] @ np.sort([edges.first, edges.second], axis=0)
        most = 2 * len(np.unique(pairs[~blank & ~loops])) < len(np.unique(pairs[~loops]))
        readings = {
            "a pair whose value is unknown": f"--weight {column + 1}",
            "an edge like the others": "--weight none",
        }
        subject = f"a row with no {heading or 'weight'!r} ({blank.sum():,} of {len(blank):,})"
        kept = not (dashes.any() or (most and heading))
        body.source.doubt(subject, readings, kept, body.lines[blank.argmax()])
    return weights


def note_columns(table: Table, columns: Columns) -> None:
    """Record each column's role, and note those that have none."""
    weight = () if columns.weight is None else (columns.weight,)
    unused = [j for j in range(table.width) if j not in (*columns.ends, *columns.layers, *weight)]
    effect = ", so every edge counts as 1"
    effect += "; --weight COLUMN would use one" * any(table.kinds(j)[0] for j in unused[:20])
    roles = {"nodes": columns.ends, "layer": columns.layers, "weight": weight, "ignored": unused}
    table.assign(columns.header, "" if weight else effect, **roles)


def read_layers(body: Table, columns: tuple[int, ...]) -> dict[str, np.ndarray] | None:
    """Return the rows of each layer, in the order of their first appearance. No row joins two layers."""
    if not columns:
        return None
    names, codes = body.names(*columns)
    body.source.limit(len(names), MAX_VIEWS, "layers")
    if "" in names:
        raise body.error("an edge has no layer", (codes == names.index("")).any(axis=0).argmax())
    if doubtful := [name for name in names if name.lower() in MISSING]:
        body.source.note(f"read {doubtful[0]!r} as the name of a layer")
    if twins := look_alikes(names):
        body.source.note(f"among the layers, {twins}")
    within = np.flatnonzero(codes[0] == codes[-1])
    if not len(within):
        raise body.error("every edge joins two layers, so no layer has an edge of its own")
    if across := codes.shape[1] - len(within):
        body.source.drop(across, "edge(s) that join one layer to another")
    layers = pl.DataFrame({"layer": codes[0, within], "row": within}).group_by("layer", maintain_order=True)
    return {names[code]: own["row"].to_numpy() for (code,), own in layers}

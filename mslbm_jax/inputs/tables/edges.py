"""A table as a list of edges."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mslbm_jax.inputs.raw.doubt import doubt
from mslbm_jax.inputs.raw.source import MAX_VIEWS, Reading
from mslbm_jax.inputs.tables.columns import Columns, choose_columns
from mslbm_jax.inputs.tables.header import without_row_numbers, without_sizes, without_total
from mslbm_jax.inputs.tables.names import look_alikes
from mslbm_jax.inputs.tables.table import MISSING, Table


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
        fields = {name: getattr(self, name) for name in ("first", "second", "weights", "lines", "mutual")}
        return self._replace(layers=None, **{name: v[rows] for name, v in fields.items() if v is not None})


def read_edges(table: Table, reading: Reading) -> Edges:
    """Read a table as a list of pairs, with or without a header, weights and layers."""
    table = without_row_numbers(table) if table.headed else without_sizes(without_row_numbers(table))
    table = without_total(table)
    columns = choose_columns(table, reading)
    if columns.header and not table.head[-1] and (columns.weight != len(table.head) - 1 or any(table.head)):
        row = (table.cells.to_series(-1) != "").arg_true()[0]
        raise table.error("has more cells than the header; quote a cell that holds the separator", row)
    note_columns(table, columns)
    heading = table.head[columns.weight] if columns.header and columns.weight is not None else ""
    table = table.body() if columns.header else table
    nodes, (first, second) = table.names(*columns.ends)
    if hashed := next((node for node in nodes if node.startswith("#")), None):
        table.source.note(f"read {hashed!r} as a name; a comment has a space after the #")
    if "" in nodes:
        blank = nodes.index("")
        raise table.error("a node's name is empty", int(np.argmax((first == blank) | (second == blank))))
    edges = Edges(nodes, first, second, None, table.lines, read_layers(table, columns.layers))
    if columns.weight is None:
        return edges
    return edges._replace(weights=_weights(table, edges, columns.weight, heading, reading))


def _weights(body: Table, edges: Edges, column: int, heading: str, reading: Reading) -> np.ndarray:
    """Read the weights. A row without one is an unknown pair, but databases list unscored edges so too."""
    loops, cells = edges.first == edges.second, body.cells.to_series(column)
    dashes = cells.is_in(["-", "–", "—", ".", "?"]).to_numpy() & ~loops
    if dashes.any():
        body = replace(body, cells=body.cells.with_columns(cells.clone().scatter(np.flatnonzero(dashes), "")))
    weights = body.numbers(column, loops=loops)[:, 0]
    blank = np.isnan(weights) & ~loops
    if blank.any() and not (reading.loose or reading.distances or "weight" in body.source.flags):
        low, high = np.sort([edges.first, edges.second], axis=0).astype(np.int64)
        pairs = low * len(edges.nodes) + high
        most = 2 * len(np.unique(pairs[~blank & ~loops])) < len(np.unique(pairs[~loops]))
        readings = {
            "a pair whose value is unknown": f"--weight {column + 1}",
            "an edge like the others": "--weight none",
        }
        subject = f"a row with no {heading or 'weight'!r} ({blank.sum():,} of {len(blank):,})"
        kept = not (dashes.any() or (most and heading))
        doubt(body.source, subject, readings, kept=kept, line=int(body.lines[blank.argmax()]))
    return weights


def note_columns(table: Table, columns: Columns) -> None:
    """Record each column's role, and note those that have none."""
    weight = () if columns.weight is None else (columns.weight,)
    unused = [j for j in range(table.cells.width) if j not in (*columns.ends, *columns.layers, *weight)]
    roles = {"nodes": columns.ends, "layer": columns.layers, "weight": weight, "ignored": unused}
    table.source.columns = {role: table.listed(own, columns.header) for role, own in roles.items() if own}
    if unused:
        effect = "" if weight else ", so every edge counts as 1"
        if not weight and any(table.kinds(j)[0] for j in unused[:20]):
            effect += "; --weight COLUMN would use one"
        table.source.note(f"did not use {table.source.columns['ignored']}{effect}")


def read_layers(body: Table, columns: tuple[int, ...]) -> dict[str, np.ndarray] | None:
    """Return the rows of each layer, in the order of their first appearance. No row joins two layers."""
    if not columns:
        return None
    names, codes = body.names(*columns)
    body.source.limit(len(names), MAX_VIEWS, "layers")
    if "" in names:
        raise body.error("an edge has no layer", int((codes == names.index("")).any(axis=0).argmax()))
    if doubtful := [name for name in names if name.lower() in MISSING]:
        body.source.note(f"read {doubtful[0]!r} as the name of a layer")
    if twins := look_alikes(names):
        body.source.note(f"among the layers, {twins}")
    within = np.flatnonzero(codes[0] == codes[-1])
    if not len(within):
        raise body.error("every edge joins two layers, so no layer has an edge of its own")
    if across := codes.shape[1] - len(within):
        body.source.drop(across, "edge(s) that join one layer to another")
    rows = within[np.argsort(codes[0, within], kind="stable")]
    layers = np.split(rows, np.flatnonzero(np.diff(codes[0, rows])) + 1)
    return {names[codes[0, own[0]]]: own for own in sorted(layers, key=lambda own: own[0])}

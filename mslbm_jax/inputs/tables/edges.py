"""A table as a list of edges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.inputs.raw.source import MAX_VIEWS, Reading
from mslbm_jax.inputs.tables.columns import Columns, choose_columns
from mslbm_jax.inputs.tables.header import without_row_numbers, without_sizes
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
    columns = choose_columns(table, reading)
    if columns.header and not table.head[-1] and (columns.weight != len(table.head) - 1 or any(table.head)):
        row = (table.cells.to_series(-1) != "").arg_true()[0]
        raise table.error("has more cells than the header; quote a cell that holds the separator", row)
    note_unused(table, columns)
    table = table.body() if columns.header else table
    nodes, (first, second) = table.names(*columns.ends)
    if hashed := next((node for node in nodes if node.startswith("#")), None):
        table.source.note(f"read {hashed!r} as a name; a comment has a space after the #")
    if "" in nodes:
        blank = nodes.index("")
        raise table.error("a node's name is empty", int(np.argmax((first == blank) | (second == blank))))
    weights = None if columns.weight is None else table.numbers(columns.weight, loops=first == second)[:, 0]
    return Edges(nodes, first, second, weights, table.lines, read_layers(table, columns.layers))


def note_unused(table: Table, columns: Columns) -> None:
    used = {*columns.ends, *columns.layers, columns.weight}
    if unused := [j for j in range(table.cells.width) if j not in used]:
        listed = table.listed(unused) if columns.header else "column " + ", ".join(str(j + 1) for j in unused)
        effect = ", so every edge counts as 1" if columns.weight is None else ""
        table.source.note(f"did not use {listed}{effect}; --weight COLUMN or --layer COLUMN would use one")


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
        body.source.note(f"skipped {across:,} edge(s) that join one layer to another")
    rows = within[np.argsort(codes[0, within], kind="stable")]
    layers = np.split(rows, np.flatnonzero(np.diff(codes[0, rows])) + 1)
    return {names[codes[0, own[0]]]: own for own in sorted(layers, key=lambda own: own[0])}

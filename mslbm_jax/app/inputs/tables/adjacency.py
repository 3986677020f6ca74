"""Lists with several edges on a line. SIF has a definition and is read; the others are refused."""

from dataclasses import replace

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.tables.header import has_list_header
from mslbm_jax.app.inputs.tables.table import Table, is_text


def from_sif(table: Table) -> Table:
    """Rewrite ``node type node node …`` with one edge a row. A type that is a number is a weight."""
    if table.width < 3 or has_list_header(table):
        return table
    cells = table.cells.to_numpy()
    rows, columns = np.nonzero(cells[:, 2:] != "")
    if lone := table.height - len({*rows}):
        table.source.drop(lone, "line(s) with a node and no edge")
    edges = np.c_[cells[rows, :2], cells[rows, columns + 2]].tolist()
    header = ["source", "weight" if table.numeric(1) else "layer", "target"]
    grid = pl.DataFrame([header, *edges], orient="row")
    return replace(table, cells=grid, lines=np.r_[0, table.lines[rows]], headed=True)


def refuse_adjacency(table: Table) -> None:
    """Refuse rows that go on naming nodes: of unequal length, or with the same names in three columns."""
    (height, width), last = table.cells.shape, min(table.width - 1, 3)
    if width < 3 or height < 3 or table.headed or has_list_header(table):
        return
    first, before, cells, end = (table[j].head(1000) for j in (0, last - 1, last, -1))
    numbers, texts = table.kinds(last)
    ragged, names = (end == "").any(), {*filter(is_text, cells if texts >= numbers else ())}
    if cells.str.contains(r"^\d*$").all():
        # Numbers could as well be weights or a matrix, but no row of a list names a neighbour twice.
        rows = [[cell for cell in row if cell] for row in table.cells.head(50).rows()]
        listed = all(len({*row}) == len(row) and all(map(str.isdigit, row)) for row in rows)
        found = ragged and listed and height > 5 and first.is_unique().all()
    else:
        near, far = names & {*before}, names & {*first}
        found = bool(near or far) if ragged else bool(near) and 2 * len(far) > len(names) > 2
    if found:
        raise table.error(
            "looks like adjacency lists, with a node and all its neighbours on each line; "
            "write one edge a line, or name the file .sif if its second column is a type of edge"
        )

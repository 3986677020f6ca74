"""Square tables, and how to tell one from an edge list."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.graphs.matrices import View
from mslbm_jax.app.inputs.raw.source import FEATURES, Reading
from mslbm_jax.app.inputs.tables.header import has_list_header
from mslbm_jax.app.inputs.tables.headings import TOTAL
from mslbm_jax.app.inputs.tables.names import clean, match
from mslbm_jax.app.inputs.tables.table import Table, as_floats, is_number, is_text


def read_square(table: Table, reading: Reading) -> View | None:
    """Read a square table. Return None if the table can only be an edge list."""
    table = _without_remarks(table)
    if 3 < table.height == table.width and not any(table.below(0)):
        table = replace(table, cells=table.cells[:, 1:])  # A heading for the rows' names, but no names.
    if abs(table.height - table.width) <= 1:
        if not table.numeric(-1) and {*table.below(-1)} == {*table.head[:-1]}:
            table = replace(table, cells=table.cells[:, [-1, *range(table.width - 1)]])  # Names last.
        table = _without_totals(table)
    elif {reading.layer, reading.weight} & {*table.head}:
        return None
    directed, (height, width) = reading.directed, table.cells.shape
    head = [*map(clean, table.head)]
    if height > width + 1 and (width <= 3 or has_list_header(table)):
        return None
    side = [*map(clean, table[0][: width + 1])]
    columns = [*map(clean, table.cornered().head[1:])]
    worded = any(map(is_text, head))
    if height == width and worded and table.all_numeric():
        columns = _as_rows(columns, side[1:])
    # An edge list's header does not return down its first column.
    echoes = {name.casefold() for name in columns} & {name.casefold() for name in side[1:]}
    if worded and width > 3 and len(echoes) > max(2, len(columns) / 2):
        return _labelled(table, columns)
    if not table.all_numeric():
        return None
    if (
        height == width > 2
        and set(columns) == set(side[1:])
        and (worded or _numbers_are_names(table, columns))
    ):
        return _labelled(table, columns)
    if has_list_header(table):
        return None
    if height == width > 3 and worded and side in (["", *map(str, range(k, k + width - 1))] for k in (0, 1)):
        matrix = _block(table.body(), range(1, width))  # A frame whose rows are only numbered.
        if np.allclose(matrix, matrix.T, equal_nan=True):
            return View(table.source, columns, matrix)
    if table.numeric(0):
        numbered = width > 3 and all(map(str.isdigit, head)) and len(set(head)) == width
        if height == width + 1 and all(head) and (worded or numbered):
            return _unless_edges(table.body(), head, directed)
        if height == width and not worded:
            return _unless_edges(table, None, directed)
    elif height == width - 1 > 2 and not any(map(is_text, head[1:])):
        return View(table.source, side, _block(table, range(1, width)))
    if width > 3 and worded and not any(map(is_number, columns)) and not table.numeric(0):
        return _labelled(table, columns)
    return None


def _without_remarks(table: Table) -> Table:
    """Drop the columns of text beside a table whose other columns are headed by its rows' names."""
    if not 3 < table.height < table.width:
        return table
    side = {*table.below(0)}
    spare = [j for j, cell in enumerate(table.head) if j and cell not in side]
    if table.width - len(spare) != table.height or any(table.kinds(j)[0] for j in spare):
        return table
    table.assign(True, ignored=spare)
    return replace(table, cells=table.cells.drop(pl.selectors.by_index(spare)))


def _as_rows(columns: list[str], rows: list[str]) -> list[str]:
    """Give columns their rows' names, where R has numbered them V1, V2, … or made them fit for variables."""
    if any(columns == [f"{letter}{j + 1}" for j in range(len(rows))] for letter in "VX") and {*columns} != {
        *rows
    }:
        return rows
    made = {
        re.sub(r"[^\w.]", ".", row if re.match(r"[^\W\d_]|\.(?!\d)", row) else "X" + row): row for row in rows
    }
    return [column if column in rows else made.get(column, column) for column in columns]


def _without_totals(given: Table) -> Table:
    """Drop a column and a row that seem to be totals, and do hold the sums of the others."""
    if min(given.cells.shape) < 4:
        return given
    if _has_grand_total(table := given.cornered(), 1) and not _has_grand_total(table, -1):
        rows, columns = ([0, *range(2, size), 1] for size in table.cells.shape)
        table = replace(table, cells=table.cells[rows, columns], lines=table.lines[rows])
    headed = [TOTAL.fullmatch(name) or _has_grand_total(table, -1) for name in (table.head[-1], table[0][-1])]
    if not any(headed) or not all(map(table.numeric, range(1, table.width))):
        return given
    bare = (
        bool(given.head[-1]) and table.height == table.width + 1 and not table.kinds(0)[1]
    )  # no rows' names
    values = np.nan_to_num(table.body().numbers(*range(not bare, table.width)))
    column, row = (
        bool(is_headed and side.any()) and np.allclose(side[:, :-1].sum(axis=1), side[:, -1], rtol=0.01)
        for is_headed, side in ((headed[0], values), (headed[1] or bare, values.T))
    )
    if not (column or row):
        return given
    table.source.drop(column + row, "row(s) or column(s) of totals")
    table = replace(table, cells=table.cells[:, : table.width - column])
    return table.without_last() if row else table


def _has_grand_total(table: Table, place: int) -> bool:
    """Tell whether a row and a column of one name, in any language, meet at the sum of that row."""
    row = table.cells.row(place)
    values = np.nan_to_num(as_floats(pl.Series(row)).to_numpy(), posinf=0, neginf=0)
    named = is_text(row[0]) and row[0] == table.head[place]
    return bool(named and values[place] > 0 and np.isclose(values.sum(), 2 * values[place]))


def _labelled(table: Table, columns: list[str]) -> View:
    body = table.body()
    rows = [*map(clean, body[0])]
    places = match(rows, columns)
    for row, (name, place) in enumerate(zip(rows, places, strict=True)):
        if not name or place < 0:
            raise body.error(
                f"not a square table or an edge list: the row {name!r} has no column; {FEATURES}", row
            )
        if place in places[:row]:
            raise body.error(f"a second row is named {name!r}", row)
    if spare := set(range(len(columns))) - set(places):
        raise table.error(f"not a square table: a column named {columns[min(spare)]!r} has no row")
    return View(table.source, rows, _block(body, (places + 1).tolist()))


def _block(table: Table, columns: Sequence[int]) -> np.ndarray:
    return table.numbers(*columns, loops=np.eye(len(columns), dtype=bool).ravel())


def _numbers_are_names(table: Table, names: list[str]) -> bool:
    """Tell numbered rows and columns from a bare symmetric matrix, whose first row also equals its side."""
    head = table.head
    if (head[0] and head[-1]) or len(set(names)) < len(names) or not all(names):
        return False
    if head[0] or any(table.cells.item(j, j) for j in range(1, len(head))):
        return True
    if set(names) not in ({str(j + start) for j in range(len(names))} for start in (0, 1)):
        table.doubt("this line", {"names": "write 'node' in its first cell", "values": "write NA there"})
    return True


def _unless_edges(table: Table, names: list[str] | None, directed: bool) -> View | None:
    """Read a square block of numbers. With two or three columns, it might list edges of numbered nodes."""
    size = table.width
    if size <= 3 and any(is_text(cell) for row in table.cells.rows() for cell in row):
        return None
    matrix = _block(table, range(size))
    if size <= 3:
        whole = all(cell.isdigit() for j in (0, 1) for cell in table[j])
        symmetric = np.allclose(matrix, matrix.T, equal_nan=True)
        even_diagonal = len(np.unique(matrix.diagonal())) == 1
        edges = whole and not (symmetric or directed or even_diagonal)
        if not symmetric or (whole and not even_diagonal):
            readings = {
                f"{size} edges": "add the header source,target,weight",
                f"a {size} × {size} matrix": "name its rows and columns",
            }
            table.doubt("the table", readings, kept=edges)
            return None
    if names is None:
        if table.cropped:
            raise table.error("a matrix without names has empty rows and columns; fill them with NA")
        table.source.note(f"read as a {size} × {size} matrix without names")
    return View(table.source, names, matrix)

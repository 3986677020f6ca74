"""Square tables, and how to tell one from an edge list."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE, Reading
from mslbm_jax.app.inputs.tables import square_margins
from mslbm_jax.app.inputs.tables.cells import is_number, is_text
from mslbm_jax.app.inputs.tables.names import clean, match
from mslbm_jax.app.inputs.tables.profile import Profile
from mslbm_jax.app.inputs.tables.table import Table
from mslbm_jax.app.inputs.tables.values import read_numbers


class _Border(NamedTuple):
    """The first row and the first column, which may hold the nodes' names.

    Attributes:
        top: The whole first row.
        side: The whole first column, as far as a square table would reach.
        columns: The columns' names, if the table has names on both sides.
        rows: The rows' names, in that case.
        top_has_text: Whether the first row holds a word.
    """

    top: list[str]
    side: list[str]
    columns: list[str]
    rows: list[str]
    top_has_text: bool


def read_square(profile: Profile, reading: Reading) -> View | None:
    """Read a square table. Return None if the table can only be an edge list."""
    profile = square_margins.without_remarks(profile)
    profile = square_margins.without_empty_side(profile)
    if abs(profile.table.height - profile.table.width) <= 1:
        profile = square_margins.with_names_first(profile)
        profile = square_margins.without_totals(profile)
    elif reading.layer in profile.table.first_row or reading.weight in profile.table.first_row:
        return None
    table = profile.table
    if table.height > table.width + 1 and (table.width <= 3 or profile.has_edge_list_words):
        return None

    border = _read_border(profile)
    if _has_names_on_both_sides(profile, border):
        return _read_labelled(table, border.columns)
    if not profile.numeric_after_first_column or profile.has_edge_list_words:
        return None
    if view := _read_with_numbered_rows(table, border):
        return view
    if profile.columns[0].is_numeric:
        return _read_without_row_names(table, border, reading.directed)
    if table.height == table.width - 1 > 2 and not any(map(is_text, border.top[1:])):  # No header.
        return View(table.source, border.side, _read_block(table, range(1, table.width)))
    if table.width > 3 and border.top_has_text and not any(map(is_number, border.columns)):
        return _read_labelled(table, border.columns)  # This names the row or the column that is missing.
    return None


def _read_border(profile: Profile) -> _Border:
    table = profile.table
    top = [clean(cell) for cell in table.first_row]
    side = [clean(cell) for cell in table.column(0).head(table.width + 1)]
    top_has_text = any(map(is_text, top))
    rows = side[1:]
    columns = [clean(cell) for cell in table.with_corner_cell().first_row[1:]]
    if table.height == table.width and top_has_text and profile.numeric_after_first_column:
        columns = _undo_r_names(columns, rows)
    return _Border(top=top, side=side, columns=columns, rows=rows, top_has_text=top_has_text)


def _undo_r_names(columns: list[str], rows: list[str]) -> list[str]:
    """Give columns their rows' names, where R has numbered them V1, V2, … or made them fit for variables."""
    are_numbered = any(columns == [f"{letter}{j + 1}" for j in range(len(rows))] for letter in "VX")
    if are_numbered and set(columns) != set(rows):
        return rows
    originals = {_r_variable_name(row): row for row in rows}
    return [column if column in rows else originals.get(column, column) for column in columns]


def _r_variable_name(name: str) -> str:
    """As R's ``make.names``: "250.01" becomes "X250.01", and "HLA-A" becomes "HLA.A"."""
    starts_well = re.match(r"[^\W\d_]|\.(?!\d)", name)
    return re.sub(r"[^\w.]", ".", name if starts_well else f"X{name}")


def _has_names_on_both_sides(profile: Profile, border: _Border) -> bool:
    table = profile.table
    # An edge list's header does not return down its first column.
    on_both = {name.casefold() for name in border.columns} & {name.casefold() for name in border.rows}
    if border.top_has_text and table.width > 3 and len(on_both) > max(2, len(border.columns) / 2):
        return True
    is_square = table.height == table.width > 2 and profile.numeric_after_first_column
    if not is_square or set(border.columns) != set(border.rows):
        return False
    return border.top_has_text or _numbers_are_names(table, border.columns)


def _numbers_are_names(table: Table, names: list[str]) -> bool:
    """Tell numbered rows and columns from a bare symmetric matrix, whose first row also equals its side."""
    top = table.first_row
    lacks_corner = not top[0] or not top[-1]
    if not lacks_corner or len(set(names)) < len(names) or not all(names):
        return False
    # With an empty diagonal, the empty corner could be the first cell of that diagonal.
    could_be_diagonal = not any(table.cells.item(j, j) for j in range(table.width))
    if could_be_diagonal and set(names) not in map(set, _numberings(len(names))):
        readings = {"names": "write 'node' in its first cell", "values": "write NA there"}
        table.report_ambiguity("this line", readings)
    return True


def _numberings(size: int) -> list[list[str]]:
    """The numbers of so many rows, from 0 and from 1."""
    return [[str(start + k) for k in range(size)] for start in (0, 1)]


def _read_labelled(table: Table, columns: list[str]) -> View:
    """Read a table with names on both sides, and put its columns in the order of its rows."""
    body = table.without_first_row()
    rows = [clean(cell) for cell in body.column(0)]
    places = match(rows, columns)
    for row, (name, place) in enumerate(zip(rows, places, strict=True)):
        if not name or place < 0:
            cause = f"not a square table or an edge list: the row {name!r} has no column; {FEATURES_ADVICE}"
            raise body.error(cause, row)
        if place in places[:row]:
            raise body.error(f"a second row is named {name!r}", row)
    unmatched = set(range(len(columns))) - set(places)
    if unmatched:
        raise table.error(f"not a square table: a column named {columns[min(unmatched)]!r} has no row")
    return View(table.source, rows, _read_block(body, (places + 1).tolist()))


def _read_with_numbered_rows(table: Table, border: _Border) -> View | None:
    """Read a frame whose columns have names and whose rows have only numbers, if it is symmetric."""
    has_numbered_rows = not border.side[0] and border.rows in _numberings(table.width - 1)
    if not (table.height == table.width > 3 and border.top_has_text and has_numbered_rows):
        return None
    matrix = _read_block(table.without_first_row(), range(1, table.width))
    is_symmetric = np.allclose(matrix, matrix.T, equal_nan=True)
    return View(table.source, border.columns, matrix) if is_symmetric else None


def _read_without_row_names(table: Table, border: _Border, directed: bool) -> View | None:
    """Read a square block of numbers, under a row of names or without any."""
    top = border.top
    top_is_numbering = table.width > 3 and all(map(str.isdigit, top)) and len(set(top)) == table.width
    if table.height == table.width + 1 and all(top) and (border.top_has_text or top_is_numbering):
        matrix = _matrix_unless_edges(table.without_first_row(), directed)
        return None if matrix is None else View(table.source, top, matrix)
    if table.height != table.width or border.top_has_text:
        return None
    matrix = _matrix_unless_edges(table, directed)
    if matrix is None:
        return None
    if table.cropped:
        raise table.error("a matrix without names has empty rows and columns; fill them with NA")
    table.source.note(f"read as a {table.width} × {table.width} matrix without names")
    return View(table.source, None, matrix)


def _matrix_unless_edges(block: Table, directed: bool) -> np.ndarray | None:
    """A block of two or three columns might instead list the edges of numbered nodes."""
    size = block.width
    if size > 3:
        return _read_block(block, range(size))
    if any(is_text(cell) for row in block.cells.rows() for cell in row):
        return None
    matrix = _read_block(block, range(size))
    could_be_nodes = all(cell.isdigit() for j in (0, 1) for cell in block.column(j))
    is_symmetric = np.allclose(matrix, matrix.T, equal_nan=True)
    has_constant_diagonal = len(np.unique(matrix.diagonal())) == 1
    if is_symmetric and (has_constant_diagonal or not could_be_nodes):
        return matrix
    readings = {
        f"{size} edges": "add the header source,target,weight",
        f"a {size} × {size} matrix": "name its rows and columns",
    }
    surely_edges = could_be_nodes and not (is_symmetric or directed or has_constant_diagonal)
    block.report_ambiguity("the table", readings, keep_first=surely_edges)
    return None


def _read_block(table: Table, columns: Sequence[int]) -> np.ndarray:
    return read_numbers(table, columns, on_diagonal=np.eye(len(columns), dtype=bool).ravel())

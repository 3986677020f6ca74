"""From an xlsx workbook to a grid of cells."""

from __future__ import annotations

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Container
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.grid import Grid, check_size, one_row_a_line
from mslbm_jax.app.inputs.raw.source import Source

if TYPE_CHECKING:
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


class _Scan(NamedTuple):
    """One pass over a sheet. Rows count from 1, and columns from 0.

    Attributes:
        cells: The text of every cell.
        formulas: The row and the column of each formula.
        stored: By row, the values that are stored for the formulas of an earlier pass.
        dates: By column, the rows that hold a date.
    """

    cells: pl.DataFrame
    formulas: set[tuple[int, int]]
    stored: dict[int, list[object]]
    dates: dict[int, list[int]]


def read_workbook(source: Source, data: bytes) -> Grid:
    """Read the first visible sheet that holds a table."""
    with source.parsing("an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        sheets = _visible_sheets(data, stored_values=False)
        for number, sheet in enumerate(sheets):
            scan = _scan(source, sheet)
            _refuse_stray_dates(source, scan)
            if scan.formulas:  # openpyxl gives either a cell's formula or the value that is stored for it.
                evaluated = _visible_sheets(data, stored_values=True)[number]
                scan = _scan(source, evaluated, scan.formulas)
                _refuse_uncomputed(source, evaluated, scan)
                _refuse_stray_dates(source, scan)
            if scan.cells.width > 1:
                break
        if len(sheets) > 1:
            source.note(f"read only the sheet {sheet.title!r}")
        return Grid(cells=_fill_merged(scan.cells, sheet), lines=one_row_a_line(scan.cells))


def _visible_sheets(data: bytes, stored_values: bool) -> list[ReadOnlyWorksheet]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored_values)
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _scan(source: Source, sheet: ReadOnlyWorksheet, known_formulas: Container[tuple[int, int]] = ()) -> _Scan:
    texts = []
    formulas = set()
    stored = defaultdict(list)
    dates = defaultdict(list)
    sheet.reset_dimensions()  # Some programs store wrong ones.
    width = 1
    for row, cells in enumerate(sheet.iter_rows(), 1):
        width = max(width, len(cells))
        check_size(source, row, width)
        texts.append([_shown_text(cell) for cell in cells])
        for column, cell in enumerate(cells):
            if cell.data_type == "f":
                formulas.add((row, column))
            elif (row, column) in known_formulas:
                stored[row].append("" if cell.data_type == "str" else cell.value)
            if cell.data_type == "d" and cell.value is not None:
                dates[column].append(row)
    columns = {str(j): column for j, column in enumerate(zip_longest(*texts))}
    frame = pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))
    return _Scan(cells=frame, formulas=formulas, stored=stored, dates=dates)


def _shown_text(cell: ReadOnlyCell) -> str | None:
    """Return a cell's text, with the zeros that its format shows: they belong to codes such as 001."""
    if cell.value is None:
        return None
    zeros = re.fullmatch(r"0+(?:\.(0+))?", cell.number_format) if cell.data_type == "n" else None
    if zeros:
        decimals = len(zeros[1] or "")
        text = f"{cell.value:0{len(zeros[0])}.{decimals}f}"
        if float(text) == cell.value:
            return text
    return str(cell.value)


def _refuse_uncomputed(source: Source, sheet: ReadOnlyWorksheet, scan: _Scan) -> None:
    """Programs that cannot compute store nothing for a formula, or 0 for every one."""
    all_zero = all(value == 0 for values in scan.stored.values() for value in values)
    for row, values in scan.stored.items():
        if None in values or (all_zero and sheet.parent.calculation.fullCalcOnLoad):
            cause = "a formula has no stored value; open the file in a spreadsheet and save it"
            raise source.error(cause, row)


def _refuse_stray_dates(source: Source, scan: _Scan) -> None:
    """A whole column of dates is meant. A few are names that the spreadsheet has rewritten."""
    for column, rows in scan.dates.items():
        cells_below_heading = scan.cells.to_series(column).count() - 1
        if len(rows) < cells_below_heading:
            cause = "a cell holds a date, which may once have been a name; format it as text"
            raise source.error(cause, rows[0])


def _fill_merged(cells: pl.DataFrame, sheet: ReadOnlyWorksheet) -> pl.DataFrame:
    """Give a merged cell's value to each row that it spans, unless that row is empty."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as file:  # A sheet that is only read does not list its merged cells.
        ranges = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", file.read())
    if not ranges:
        return cells
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    # For each column, the row that each cell takes its value from.
    origins: dict[int, np.ndarray] = defaultdict(lambda: np.arange(cells.height))
    for merged in ranges:
        column, top, _, bottom = range_boundaries(merged.decode())  # These count from 1.
        if column <= cells.width:
            below_top = slice(top, bottom)
            origins[column - 1][below_top][filled[below_top]] = top - 1
    return cells.with_columns(cells.to_series(column).gather(rows) for column, rows in origins.items())

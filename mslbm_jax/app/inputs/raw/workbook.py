"""From an xlsx workbook to a grid of cells."""

import io
import re
import warnings
from collections import defaultdict
from collections.abc import Container
from typing import Any

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.raw.text import from_rows


def read_sheet(source: Source, data: bytes) -> pl.DataFrame:
    """Read the first visible sheet that holds a table."""
    with source.parsing("an xlsx workbook"), warnings.catch_warnings(action="ignore"):
        sheets = _sheets(data, values=False)
        for number, sheet in enumerate(sheets):
            cells, formulas = _grid(source, sheet)
            if formulas:  # A cell gives either its formula or the value that was stored for it.
                cells, _ = _grid(source, _sheets(data, values=True)[number], formulas)
            if cells.width > 1:
                break
        if len(sheets) > 1:
            source.note(f"read only the sheet {sheet.title!r}")
        return _unmerged(cells, sheet)


def _unmerged(cells: pl.DataFrame, sheet: Any) -> pl.DataFrame:
    """Give a merged cell's value to each row that it spans, unless that row is empty."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as file:  # A sheet that is only read does not list its merged cells.
        ranges = re.findall(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""", file.read())
    if not ranges:
        return cells
    filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    origins: dict[int, np.ndarray] = defaultdict(lambda: np.arange(cells.height))
    for column, top, _, bottom in (range_boundaries(text.decode()) for text in ranges):
        if column <= cells.width:
            origins[column][top:bottom][filled[top:bottom]] = top - 1
    return cells.with_columns(cells.to_series(column - 1).gather(rows) for column, rows in origins.items())


def _sheets(data: bytes, values: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=values)
    return [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _grid(source: Source, sheet: Any, computed: Container = ()) -> tuple[pl.DataFrame, Container]:
    """Return a sheet's cells and the places of its formulas. `computed` are those places, once known."""
    formulas = set()
    stored, dates = defaultdict(list), defaultdict(list)  # values by row, and rows by column

    def text(cell: Any, row: int, column: int) -> str | None:
        if cell.data_type == "f":
            formulas.add((row, column))
        elif (row, column) in computed:
            stored[row].append("" if cell.data_type == "str" else cell.value)
        if cell.data_type == "d" and cell.value is not None:
            dates[column].append(row)
        return _shown(cell)

    sheet.reset_dimensions()  # Some programs store wrong ones.
    rows = enumerate(sheet.iter_rows(), 1)
    cells = from_rows(source, ([text(cell, i, j) for j, cell in enumerate(row)] for i, row in rows))
    # Programs that cannot compute store nothing for a formula, or 0 for every one.
    zeros = all(value == 0 for values in stored.values() for value in values)
    for row, values in stored.items():
        if None in values or (zeros and sheet.parent.calculation.fullCalcOnLoad):
            raise source.error(
                "a formula has no stored value; open the file in a spreadsheet and save it", row
            )
    for column, dated in dates.items():
        if len(dated) < cells.to_series(column).count() - 1:  # A whole column of dates is meant.
            cause = "a cell holds a date, which may once have been a name; format it as text"
            raise source.error(cause, dated[0])
    return cells, formulas


def _shown(cell: Any) -> str | None:
    """Return a cell's text, with the zeros that its format shows: they belong to codes such as 001."""
    if cell.value is None:
        return None
    if cell.data_type == "n" and (zeros := re.fullmatch(r"0+(?:\.(0+))?", cell.number_format)):
        text = f"{cell.value:0{len(zeros[0])}.{len(zeros[1] or '')}f}"
        if float(text) == cell.value:
            return text
    return str(cell.value)

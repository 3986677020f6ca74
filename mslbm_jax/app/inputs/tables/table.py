"""A table: the cells of text, xlsx, Parquet or a frame, without titles, empty rows or empty columns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.child_process import parse_in_child
from mslbm_jax.app.inputs.raw.delimited import SEPARATOR_NAMES, read_delimited
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.frames import read_parquet
from mslbm_jax.app.inputs.raw.grid import Grid
from mslbm_jax.app.inputs.raw.source import ZIP_SIGNATURE, InputError, Source
from mslbm_jax.app.inputs.raw.workbook import read_workbook
from mslbm_jax.app.inputs.tables.titles import count_titles, has_units

_ROWS_SEARCHED_FOR_TITLES = 20
_MAX_LISTED = 6


@dataclass(frozen=True)
class Table:
    """Trimmed cells of text.

    Attributes:
        source: The file.
        cells: Every row, a header too. An empty cell is "".
        lines: Each row's line in the file.
        separator: The separator, or "" for a format that has none.
        cropped: Whether both an empty row and an empty column were dropped.
        headed: Whether the format makes the first row a header.
        indexed: Whether the format makes the first column the rows' names.
    """

    source: Source
    cells: pl.DataFrame
    lines: np.ndarray
    separator: str = ""
    cropped: bool = False
    headed: bool = False
    indexed: bool = False

    @cached_property
    def first_row(self) -> tuple[str, ...]:
        return self.cells.row(0)

    @property
    def height(self) -> int:
        return self.cells.height

    @property
    def width(self) -> int:
        return self.cells.width

    def column(self, index: int) -> pl.Series:
        return self.cells.to_series(index)

    def with_columns(self, indices: Iterable[int]) -> "Table":
        """Keep only these columns, in this order."""
        return replace(self, cells=self.cells[:, list(indices)])

    def without_first_row(self) -> "Table":
        if self.height < 2:
            raise self.source.error("has a header but no data")
        return replace(self, cells=self.cells[1:], lines=self.lines[1:], headed=False)

    def without_last_row(self) -> "Table":
        return replace(self, cells=self.cells[:-1], lines=self.lines[:-1])

    def with_corner_cell(self) -> "Table":
        """R writes no cell above the rows' names. Move such a header one cell to the right."""
        if not self.first_row[0] or self.first_row[-1]:
            return self
        header = pl.DataFrame([["", *self.first_row[:-1]]], self.cells.columns, orient="row")
        return replace(self, cells=header.vstack(self.cells[1:]))

    def describe(self, columns: Sequence[int], has_header: bool = True) -> str:
        """Name the first few of some columns for a message, by their headings or else by their numbers."""
        names = [repr(self.first_row[j][:40]) if has_header else f"column {j + 1}" for j in columns]
        shown = ", ".join(names[:_MAX_LISTED])
        return shown if len(names) <= _MAX_LISTED else f"{shown} and {len(names) - _MAX_LISTED:,} more"

    def record_roles(self, roles: dict[str, Sequence[int]], has_header: bool, remark: str = "") -> None:
        """Record each role's columns for `inspect`. Those that are "ignored" get a note, with the remark."""
        for role, columns in roles.items():
            if columns:
                self.source.columns[role] = self.describe(columns, has_header)
        if roles["ignored"]:
            self.source.note(f"did not use {self.source.columns['ignored']}{remark}")

    def report_ambiguity(self, subject: str, readings: dict[str, str], *, keep_first: bool = False) -> None:
        self.source.report_ambiguity(subject, readings, keep_first=keep_first, line=self.lines[0])

    def error(self, cause: str, row: int | np.integer = 0) -> InputError:
        return self.source.error(cause, self.lines[row])

    def too_many_cells(self, column: int, than: str) -> InputError:
        """The error for the first row that reaches a column which the others lack."""
        row = (self.column(column) != "").arg_true()[0]
        return self.error(f"has more cells than {than}; quote a cell that holds the separator", row)


def read_table(source: Source, data: bytes) -> Table:
    """Read a table in any format, told by its content rather than its name."""
    if data.startswith(b"PAR1"):
        grid = parse_in_child(source, data, read_parquet, "a Parquet table")
        source.layout = "Parquet"
    elif data.startswith(ZIP_SIGNATURE):
        grid = read_workbook(source, data)
        source.layout = "xlsx"
    else:
        grid = read_delimited(source, to_utf8(source, data))
        source.layout = f"text split by {SEPARATOR_NAMES[grid.separator]}"
    return as_table(source, grid)


def as_table(source: Source, grid: Grid) -> Table:
    """Trim a grid's cells, and drop its titles, its units, and its empty rows and columns."""
    cells = grid.cells.select(pl.all().str.strip_chars().fill_null(""))
    filled_rows = cells.select(pl.any_horizontal(pl.all() != "")).to_series()
    if not filled_rows.any():
        raise source.error("is empty")
    cells = cells.filter(filled_rows)
    lines = grid.lines[filled_rows.to_numpy()]

    titles = 0 if grid.headed else count_titles(cells.head(_ROWS_SEARCHED_FOR_TITLES).rows(), lines)
    if titles:
        source.drop(titles, f"title line(s) above line {lines[titles]}")
        cells = cells.slice(titles)
        lines = lines[titles:]

    if has_units(cells.head(_ROWS_SEARCHED_FOR_TITLES).rows()):
        source.drop(1, "row of units under the header")
        cells = pl.concat([cells[:1], cells[2:]])
        lines = np.delete(lines, 1)

    filled_columns = cells.select((pl.all() != "").any()).row(0)
    cells = cells.select(compress(cells.columns, filled_columns))
    if cells.width < 2:
        raise source.error("has only one column; separate the cells by commas or tabs", lines[0])
    return Table(
        source=source,
        cells=cells,
        lines=lines,
        separator=grid.separator,
        cropped=not all(filled_columns) and not filled_rows.all(),
        headed=grid.headed,
        indexed=grid.indexed,
    )

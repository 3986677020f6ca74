"""The one table reader behind views, pairs and labels: text, xlsx or Parquet, as cells of text."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.apart import parse_apart
from mslbm_jax.app.inputs.raw.source import MAX_NODES, InputError, Source, to_utf8
from mslbm_jax.app.inputs.raw.text import split_text
from mslbm_jax.app.inputs.raw.workbook import read_sheet
from mslbm_jax.app.inputs.tables.names import clean

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none")
_HEADERS = [{"source", "target"}, {"node", "group"}, *({f"{w}1", f"{w}2"} for w in ("node", "word", "term"))]
_SEPARATORS = {",": "commas", "\t": "tabs", ";": "semicolons", "|": "bars", " ": "spaces"}
_R_WHOLE = r"^([0-9]+|[1-9](\.[0-9]{1,4})?e\+(0[5-9]|1[0-4]))$"
_NUMBER = re.compile(r"[+\-−]?(([.,]?\d+)([., \xa0]\d+)*\.?(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, in any country's spelling."""
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a missing one."""
    return cell.lower() not in MISSING and not is_number(cell)


def as_floats(cells: pl.Series) -> pl.Series:
    """The cells that are plain numbers, and null for the others."""
    return cells.cast(pl.Float64, strict=False)


@dataclass(frozen=True)
class Table:
    """Trimmed cells of text, without titles, empty rows or empty columns.

    Attributes:
        source: The file.
        cells: The grid, header included. An empty cell is "".
        lines: Each row's line in the file.
        separator: The separator, or "" for a format that has none.
        cropped: Whether both an empty row and an empty column were dropped.
        headed: Whether the first row is known to be a header.
        indexed: Whether the first column is known to name the rows.
    """

    source: Source
    cells: pl.DataFrame
    lines: np.ndarray
    separator: str
    cropped: bool = False
    headed: bool = False
    indexed: bool = False

    @cached_property
    def head(self) -> tuple[str, ...]:
        return self.cells.row(0)

    @property
    def height(self) -> int:
        return self.cells.height

    @property
    def width(self) -> int:
        return self.cells.width

    def __getitem__(self, column: int) -> pl.Series:
        return self.cells.to_series(column)

    def below(self, column: int) -> pl.Series:
        """A column without its first cell."""
        return self[column][1:]

    def cornered(self) -> "Table":
        """R writes no cell above the rows' names. Move such a header one cell to the right."""
        if not self.head[0] or self.head[-1]:
            return self
        head = pl.DataFrame([["", *self.head[:-1]]], self.cells.columns, orient="row")
        return replace(self, cells=head.vstack(self.cells[1:]))

    def listed(self, columns: Iterable[int], headed: bool = True) -> str:
        """Quote the first few of some columns' headings, or number them."""
        quoted = [repr(self.head[j][:40]) if headed else f"column {j + 1}" for j in columns]
        return ", ".join(quoted[:6]) + (f" and {len(quoted) - 6:,} more" if len(quoted) > 6 else "")

    def assign(self, headed: bool, remark: str = "", **roles: Any) -> None:
        """Record which columns have each role, and note those that are ``ignored``."""
        self.source.columns |= {role: self.listed(own, headed) for role, own in roles.items() if own}
        if roles["ignored"]:
            self.source.note(f"did not use {self.source.columns['ignored']}{remark}")

    def recurs(self, column: int) -> bool:
        """Tell whether a column's first cell returns below it, as no heading does."""
        return not self.headed and self.head[column] in self.below(column)

    def body(self) -> "Table":
        """Return the table without its first row."""
        if self.height < 2:
            raise self.source.error("has a header but no data")
        return replace(self, cells=self.cells[1:], lines=self.lines[1:], headed=False)

    def without_last(self) -> "Table":
        return replace(self, cells=self.cells[:-1], lines=self.lines[:-1])

    def doubt(self, subject: str, readings: dict[str, str], kept: bool = False) -> None:
        self.source.doubt(subject, readings, kept, self.lines[0])

    def error(self, cause: str, row: Any = 0) -> InputError:
        return self.source.error(cause, self.lines[row])

    def overflow(self, column: int, others: str) -> InputError:
        """The error for the first row that reaches a column which the others lack."""
        cause = f"has more cells than {others}; quote a cell that holds the separator"
        return self.error(cause, (self[column] != "").arg_true()[0])

    def sample(self, column: int) -> list[str]:
        """Return some fifty cells of a column, from below the first row."""
        cells = self[column].slice(min(1, self.height - 1))
        return cells.gather_every(len(cells) // 50 + 1).to_list()

    def kinds(self, column: int) -> tuple[int, int]:
        """Count the numbers and the texts in a sample of a column."""
        sample = self.sample(column)
        return sum(map(is_number, sample)), sum(map(is_text, sample))

    def numeric(self, column: int) -> bool:
        numbers, texts = self.kinds(column)
        return numbers >= texts

    def all_numeric(self) -> bool:
        """Tell whether numbers fill the columns after the first, as in a matrix."""
        return all(map(self.numeric, range(1, min(self.width, 20))))

    def names(self, *columns: int) -> tuple[list[str], np.ndarray]:
        """Return the distinct names in some columns, and each cell's position among them, by column."""
        cells = pl.concat([self[column] for column in columns])
        spellings = cells.unique().sort()
        self.source.limit(len(spellings), MAX_NODES, "nodes")
        positions: dict[str, int] = {}
        written = spellings.to_list()
        if spellings.str.contains("e+", literal=True).any() and spellings.str.contains(_R_WHOLE).all():
            self.source.note("read names such as 1e+05 as whole numbers, which R writes that way")
            written = [f"{float(name):.0f}" if "e" in name else name for name in written]
        merged = [positions.setdefault(clean(name), len(positions)) for name in written]
        codes = cells.replace_strict(spellings, pl.Series(merged, dtype=pl.Int32))
        return list(positions), codes.to_numpy().reshape(len(columns), -1)

    def numbers(self, *columns: int, loops: Any = ()) -> np.ndarray:
        """Return some columns as finite numbers or NaN, shape (rows, columns).

        `loops` flags, column by column, the cells that pair a node with itself. They need not be numbers.
        """
        cells = pl.concat([self[column] for column in columns], rechunk=True)
        places, marks = np.flatnonzero(loops), r"(?i)^([+\-−]?(inf|infinity|∞)|[-–—x*.]+|#.*!)$"
        if blank := places[cells[places].str.contains(marks).to_numpy()].tolist():
            self.source.note(f"took {cells[blank[0]]!r} on the diagonal as missing")
            cells = cells.scatter(blank, "")

        def refuse(wrong: pl.Series, cause: str) -> None:
            if wrong.any():
                position = wrong.arg_true()[0]
                raise self.error(f"{cells[position][:40]!r} {cause}", position % self.height)

        values = as_floats(cells)
        if self.separator == ";" and cells.str.contains(r"^-?\d+$").any():
            refuse(
                _maybe_thousands(cells, "."), "could be a decimal or thousands; write it without the point"
            )
        if (values.is_null() & ~cells.is_in([*MISSING, "NA"])).any():
            plain = cells.str.replace("−", "-")
            commas = cells.str.contains(",")
            if self.separator != ";":
                refuse(_maybe_thousands(cells, ","), "could be a decimal or thousands; remove the comma")
            if cells.str.contains(".", literal=True).any():
                refuse(commas, "has a comma, in a file with decimal points; write numbers like 1234.5")
            values = as_floats(plain.str.replace(",", "."))
            refuse(values.is_null() & ~cells.str.to_lowercase().is_in(MISSING), "is not a number")
        refuse(values.fill_nan(None).abs() > float(np.finfo(np.float32).max), "is infinite or too large")
        return values.to_numpy().reshape(len(columns), -1).T


def _maybe_thousands(cells: pl.Series, mark: str) -> pl.Series:
    """Flag the cells that hold a mark, unless one of them shows it to be a decimal mark."""
    marked = cells.str.contains(mark, literal=True)
    return marked & cells.filter(marked).str.contains(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$").all()


def read_table(source: Source, data: bytes) -> Table:
    """Read a table in any format, told by its content rather than its name."""
    if data.startswith(b"PAR1"):
        cells, indexed = parse_apart(source, "a Parquet table", data)
        source.layout = "Parquet"
        return replace(as_table(source, cells, headed=True), indexed=indexed)
    if data.startswith(b"PK\x03\x04"):
        source.layout = "xlsx"
        return as_table(source, read_sheet(source, data))
    cells, lines, separator = split_text(source, to_utf8(source, data))
    source.layout = f"text split by {_SEPARATORS[separator]}"
    return as_table(source, cells, lines, separator)


def as_table(
    source: Source, cells: pl.DataFrame, lines: Any = None, separator: str = "", headed: bool = False
) -> Table:
    """Trim a grid of text, and drop its titles and its empty rows and columns."""
    lines = np.arange(cells.height) + 1 if lines is None else lines
    cells = cells.select(pl.all().str.strip_chars().fill_null(""))
    filled = cells.select(pl.any_horizontal(pl.all() != "")).to_series()
    if not filled.any():
        raise source.error("is empty")
    cells, lines = cells.filter(filled), lines[filled.to_numpy()]
    if titles := 0 if headed else _count_titles(cells.head(20).rows(), lines):
        source.drop(titles, f"title line(s) above line {lines[titles]}")
        cells, lines = cells.slice(titles), lines[titles:]
    used = cells.select((pl.all() != "").any()).row(0)
    cells = cells.select(compress(cells.columns, used))
    if cells.width < 2:
        raise source.error("has only one column; separate the cells by commas or tabs", lines[0])
    return Table(source, cells, lines, separator, cropped=not all(used) and not filled.all(), headed=headed)


def _count_titles(rows: list[tuple[str, ...]], lines: np.ndarray) -> int:
    """Count the rows above the table: above a usual header, lone cells of text, or a block set apart."""
    words = [{cell.lower() for cell in row} for row in rows]
    for start in range(1, min(len(rows), 6)):
        elsewhere = set().union(*words[:start], *words[start + 1 :])
        usual = any(header <= words[start] and not header & elsewhere for header in _HEADERS)
        if usual and not any(is_number(cell) for row in rows[: start + 1] for cell in row[2:]):
            return start
    widths = [sum(map(bool, row)) for row in rows]
    # Excel puts two captions, such as "Sum of calls" and "Column Labels", above a pivot table.
    captions = len(rows) > 3 < len(rows[0]) and widths[0] == 2 and all(map(is_text, rows[0][:2] + rows[1]))
    if captions and not any(is_text(cell) for row in rows[2:] for cell in row[1:]):
        return 1
    for start in range(len(rows) - 1, 0, -1):
        lone = all(width == 1 for width in widths[:start]) and any(map(is_text, rows[0]))
        header = all(is_text(cell) for cell in rows[start] if cell)
        apart = lines[start] > lines[start - 1] + 1 and header and widths[start] not in widths[:start]
        if widths[start] > 1 and (lone or (apart and widths[-1] not in widths[:start])):
            return start
    return 0

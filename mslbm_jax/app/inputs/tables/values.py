"""A table's columns as names or as numbers, once their roles are known."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.limits import MAX_NODES
from mslbm_jax.app.inputs.tables.cells import MISSING, as_floats
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.tables.table import Table

_WHOLE_NUMBER = r"^([0-9]+(\.0)?|[1-9](\.[0-9]{1,4})?e\+(0[5-9]|1[0-4]))$"
# What people write on a diagonal that has no value: an infinity, a dash, a cross, or Excel's "#NUM!".
_DIAGONAL_MARK = r"(?i)^([+\-−]?(inf|infinity|∞)|[-–—x*.]+|#.*!)$"


def as_names(table: Table, cells: pl.Series) -> list[str]:
    """The names that cells stand for. If all are whole numbers, R's 1e+05 and pandas' 7.0 are such too."""
    is_written_as_float = cells.str.contains(r"e\+|\.0$")
    if not (is_written_as_float.any() and cells.str.contains(_WHOLE_NUMBER).all()):
        return [clean(cell) for cell in cells]
    table.source.note(f"read names such as {cells.filter(is_written_as_float)[0]} as whole numbers")
    return [f"{float(cell):.0f}" if "e" in cell else cell.removesuffix(".0") for cell in cells]


def read_names(table: Table, columns: Sequence[int]) -> tuple[list[str], np.ndarray]:
    """Return the distinct names in some columns, and each cell's position among them: (columns, rows)."""
    cells = pl.concat([table.column(j) for j in columns])
    spellings = cells.unique().sort()
    table.source.limit(len(spellings), MAX_NODES, "nodes")
    names = as_names(table, spellings)
    # Several spellings can stand for one name.
    positions: dict[str, int] = {}
    spelling_positions = [positions.setdefault(name, len(positions)) for name in names]
    codes = cells.replace_strict(spellings, pl.Series(spelling_positions, dtype=pl.Int32))
    return list(positions), codes.to_numpy().reshape(len(columns), -1)


def read_numbers(table: Table, columns: Sequence[int], on_diagonal: np.ndarray | None = None) -> np.ndarray:
    """Return some columns as finite numbers or NaN: (rows, columns).

    `on_diagonal` flags, column by column, the cells that pair a node with itself. They need not be numbers.
    """
    cells = pl.concat([table.column(j) for j in columns], rechunk=True)
    if on_diagonal is not None:
        cells = _without_diagonal_marks(table, cells, np.flatnonzero(on_diagonal))

    def refuse(wrong: pl.Series, cause: str) -> None:
        if wrong.any():
            position = wrong.arg_true()[0]
            raise table.error(f"{cells[position][:40]!r} {cause}", position % table.height)

    commas_are_decimal = table.separator == ";"
    if commas_are_decimal and cells.str.contains(r"^-?\d+$").any():
        refuse(_may_be_thousands(cells, "."), "could be a decimal or thousands; write it without the point")
    values = as_floats(cells)
    unread = values.is_null() & ~cells.is_in([*MISSING, "NA"])
    if unread.any():
        if not commas_are_decimal:
            refuse(_may_be_thousands(cells, ","), "could be a decimal or thousands; remove the comma")
        if cells.str.contains(".", literal=True).any():
            cause = "has a comma, in a file with decimal points; write numbers like 1234.5"
            refuse(cells.str.contains(","), cause)
        values = as_floats(cells.str.replace("−", "-").str.replace(",", "."))
        refuse(values.is_null() & ~cells.str.to_lowercase().is_in(MISSING), "is not a number")
    refuse(values.fill_nan(None).abs() > float(np.finfo(np.float32).max), "is infinite or too large")
    return values.to_numpy().reshape(len(columns), -1).T


def _without_diagonal_marks(table: Table, cells: pl.Series, diagonal: np.ndarray) -> pl.Series:
    marked = diagonal[cells[diagonal].str.contains(_DIAGONAL_MARK).to_numpy()].tolist()
    if not marked:
        return cells
    table.source.note(f"took {cells[marked[0]]!r} on the diagonal as missing")
    return cells.scatter(marked, "")


def _may_be_thousands(cells: pl.Series, mark: str) -> pl.Series:
    """Flag the cells that hold a mark, unless one of them shows it to be a decimal mark."""
    marked = cells.str.contains(mark, literal=True)
    all_could_be = cells.filter(marked).str.contains(rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$").all()
    return marked & all_could_be

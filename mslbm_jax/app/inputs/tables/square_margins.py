"""What stands around a square table: columns of remarks, names in the last column, and totals.

Each function returns the profile that it was given, or else that of the table without the margin.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.tables.cells import as_floats, is_text
from mslbm_jax.app.inputs.tables.headings import TOTAL
from mslbm_jax.app.inputs.tables.profile import Profile, indices
from mslbm_jax.app.inputs.tables.table import Table
from mslbm_jax.app.inputs.tables.values import read_numbers


def without_remarks(profile: Profile) -> Profile:
    """Drop the columns of text beside a table whose other columns are headed by its rows' names."""
    table = profile.table
    if not 3 < table.height < table.width:
        return profile
    side, *others = profile.columns
    names = set(side.below)
    named = [column for column in others if column.first in names]
    remarks = [column for column in others if column.first not in names]
    if len(named) != table.height - 1 or any(column.sampled_numbers for column in remarks):
        return profile
    table.record_roles({"ignored": indices(remarks)}, has_header=True)
    return Profile(table.with_columns(indices([side, *named])))


def without_empty_side(profile: Profile) -> Profile:
    """Drop a first column that has a heading for the rows' names, but no names."""
    table = profile.table
    if 3 < table.height == table.width and not any(profile.columns[0].below):
        return Profile(table.with_columns(range(1, table.width)))
    return profile


def with_names_first(profile: Profile) -> Profile:
    """Move the rows' names to the first column, if they stand in the last."""
    table = profile.table
    *others, last = profile.columns
    if not last.is_numeric and set(last.below) == {column.first for column in others}:
        return Profile(table.with_columns(indices([last, *others])))
    return profile


def without_totals(profile: Profile) -> Profile:
    """Drop a column and a row that are named as totals, and do hold the sums of the others."""
    given = profile.table
    if given.height < 4 or given.width < 4:
        return profile
    table = _with_totals_last(given.with_corner_cell())
    has_grand_total = _is_grand_total(table, -1)
    column_is_named = has_grand_total or bool(TOTAL.fullmatch(table.first_row[-1]))
    row_is_named = has_grand_total or bool(TOTAL.fullmatch(table.column(0)[-1]))
    if not (column_is_named or row_is_named):
        return profile
    side, *others = Profile(table).columns
    if not all(column.is_numeric for column in others):
        return profile

    lacks_row_names = bool(given.first_row[-1]) and table.height == table.width + 1 and not side.sampled_texts
    columns = [side, *others] if lacks_row_names else others
    values = np.nan_to_num(read_numbers(table.without_first_row(), indices(columns)))
    has_total_column = column_is_named and _last_column_is_sum(values)
    has_total_row = (row_is_named or lacks_row_names) and _last_column_is_sum(values.T)
    if not (has_total_column or has_total_row):
        return profile
    table.source.drop(2 if has_total_column and has_total_row else 1, "row(s) or column(s) of totals")
    if has_total_column:
        table = table.with_columns(range(table.width - 1))
    if has_total_row:
        table = table.without_last_row()
    return Profile(table)


def _with_totals_last(table: Table) -> Table:
    """Move totals that come straight after the names to the end."""
    if not _is_grand_total(table, 1) or _is_grand_total(table, -1):
        return table
    rows = [0, *range(2, table.height), 1]
    columns = [0, *range(2, table.width), 1]
    return replace(table, cells=table.cells[rows, columns], lines=table.lines[rows])


def _is_grand_total(table: Table, place: int) -> bool:
    """Tell whether a row and a column of one name, in any language, meet at the sum of that row."""
    row = table.cells.row(place)
    if not is_text(row[0]) or row[0] != table.first_row[place]:
        return False
    values = np.nan_to_num(as_floats(pl.Series(row)).to_numpy(), posinf=0, neginf=0)
    return bool(values[place] > 0 and np.isclose(values.sum(), 2 * values[place]))


def _last_column_is_sum(values: np.ndarray) -> bool:
    return bool(values.any()) and np.allclose(values[:, :-1].sum(axis=1), values[:, -1], rtol=0.01)

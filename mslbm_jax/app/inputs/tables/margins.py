"""What stands around a list's edges: row numbers on its left, a line of sizes above, and a total below.

Each function returns the profile that it was given, or else that of the table without the margin.
"""

import math
import re

import polars as pl

from mslbm_jax.app.inputs.tables.cells import as_floats, is_number, is_text
from mslbm_jax.app.inputs.tables.headings import TOTAL
from mslbm_jax.app.inputs.tables.profile import SAMPLED_COLUMNS, Column, Profile
from mslbm_jax.app.inputs.tables.table import Table


def without_row_numbers(profile: Profile) -> Profile:
    """Drop the first column of row numbers that pandas and R write without a heading."""
    table = profile.table
    first_row = table.first_row
    if table.width < 3 or first_row.count("") != 1 or not all(is_text(cell) for cell in first_row if cell):
        return profile
    if first_row[0] and first_row[-1]:  # pandas leaves the first cell empty, and R the last.
        return profile
    numbers = profile.columns[0].below
    if not numbers.str.contains(r"^\d+$").all() or numbers.n_unique() < len(numbers):
        return profile
    # With no corner cell, numbered nodes and a weight that is split at its decimal comma would look the same.
    numbers_follow = profile.columns[1].is_numeric and profile.columns[2].is_numeric
    if first_row[0] and numbers_follow and table.separator == ",":
        return profile
    return Profile(table.with_corner_cell().with_columns(range(1, table.width)))


def without_sizes(profile: Profile) -> Profile:
    """Drop a first line that counts the nodes, the edges, or both, as "n", "n m" or "n n m"."""
    table = profile.table
    cells = [cell for cell in table.first_row if cell]
    if table.headed or table.height < 4 or len(cells) > 3:
        return profile
    if not all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells):
        return profile
    body = table.without_first_row()
    if not _are_sizes([int(cell) for cell in cells], body):
        return profile
    readings = {"the numbers of nodes and edges": "", "an edge": "put a header above it"}
    table.report_ambiguity(f"line {table.lines[0]} ({' '.join(cells)})", readings, keep_first=True)
    table.source.dropped["line of sizes"] += 1
    if not any(body.column(-1)):
        body = body.with_columns(range(body.width - 1))
    return Profile(body)


def _are_sizes(sizes: list[int], body: Table) -> bool:
    if len(sizes) > 1:
        *node_counts, edge_count = sizes
        if len(set(node_counts)) > 1 or not _counts_edges(edge_count, body):
            return False
    ends = pl.concat([body.column(0), body.column(1)])
    bounds_nodes = (ends.cast(pl.Int64, strict=False) <= sizes[0]).sum() == len(ends)
    return bounds_nodes or sizes[0] == ends.n_unique() or sizes == [body.height]


def _counts_edges(count: int, body: Table) -> bool:
    """Tell whether a number counts a list's rows, or its edges where each is listed both ways."""
    if 2 * count != body.height:
        return count == body.height
    pairs = set(body.cells[:, :2].rows())
    return all((second, first) in pairs for first, second in pairs)


def without_total(profile: Profile) -> Profile:
    """Drop a last row that shows two of three signs of a total: such a word, a gap, and a column's sum."""
    table = profile.table
    if table.height < 3 or table.width < 3:
        return profile
    before, last = table.cells.tail(2).rows()
    words = [cell for cell in last if is_text(cell) and cell != "-"]
    says_total = bool(words) and all(map(TOTAL.fullmatch, words))
    has_gap = any(above and not cell for above, cell in zip(before, last, strict=True))
    has_two_names = len(words) > 1 and not says_total
    if not (says_total or has_gap) or has_two_names or not any(map(is_number, last)):
        return profile
    has_sum = table.height > 3 and any(map(_ends_in_its_sum, profile.columns[:SAMPLED_COLUMNS]))
    if not (says_total and has_gap) and not has_sum:
        return profile
    line = table.lines[-1]
    table.source.drop(1, f"row with a total, on line {line}" if line else "row with a total")
    return Profile(table.without_last_row())


def _ends_in_its_sum(column: Column) -> bool:
    values = as_floats(column.cells)
    last = values[-1]
    return bool(last) and math.isclose(values.sum(), 2 * last, rel_tol=1e-6)

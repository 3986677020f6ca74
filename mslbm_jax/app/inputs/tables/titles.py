"""The rows at the top of a table that hold no data: titles above its header, and units below."""

import re

import numpy as np

from mslbm_jax.app.inputs.tables.cells import is_number, is_text

Row = tuple[str, ...]

_USUAL_HEADERS = [
    {"source", "target"},
    {"node", "group"},
    {"node1", "node2"},
    {"word1", "word2"},
    {"term1", "term2"},
]
_MAX_ROWS_ABOVE_HEADER = 5
# What a row of units holds in a column of names: no word at all, something in brackets, or such a word.
_NO_NAME = re.compile(r"(?i)\W*|[(\[].*[)\]]|#? ?(units?|ids?|names?|text|string|none|n/?a):?")


def count_titles(rows: list[Row], lines: np.ndarray) -> int:
    """Count the titles among a grid's first rows, none of which is empty."""
    return _above_usual_header(rows) or _above_pivot_table(rows) or _set_apart(rows, lines)


def has_units(rows: list[Row]) -> bool:
    """Whether the second row holds the units of the columns of numbers, such as "cm" and "kg"."""
    if len(rows) < 4:
        return False
    header, units, *body = rows
    holds_numbers = [
        any(map(is_number, cells)) and not any(map(is_text, cells)) for cells in zip(*body, strict=True)
    ]
    numeric = [j for j, flag in enumerate(holds_numbers) if flag]
    names = [units[j] for j, flag in enumerate(holds_numbers) if not flag][:1]
    has_a_unit = any(is_text(header[j]) and is_text(units[j]) for j in numeric)
    has_a_value = any(is_number(units[j]) for j in numeric)
    return has_a_unit and not has_a_value and all(map(_NO_NAME.fullmatch, names))


def _above_usual_header(rows: list[Row]) -> int:
    """Count the rows above a header such as "source,target", unless they could be edges."""
    words = [{cell.lower() for cell in row} for row in rows]
    for start in range(1, min(len(rows), _MAX_ROWS_ABOVE_HEADER + 1)):
        elsewhere = set().union(*words[:start], *words[start + 1 :])
        is_header = any(header <= words[start] and not header & elsewhere for header in _USUAL_HEADERS)
        has_weights = any(is_number(cell) for row in rows[: start + 1] for cell in row[2:])
        if is_header and not has_weights:
            return start
    return 0


def _above_pivot_table(rows: list[Row]) -> int:
    """Excel puts a row of two captions, such as "Sum of calls" and "Column Labels", above such a table."""
    if len(rows) <= 3 or len(rows[0]) <= 3:
        return 0
    first, header, *body = rows
    has_captions = _filled_cells(first) == 2 and all(map(is_text, first[:2] + header))
    holds_text = any(is_text(cell) for row in body for cell in row[1:])
    return 1 if has_captions and not holds_text else 0


def _set_apart(rows: list[Row], lines: np.ndarray) -> int:
    """Count the first rows if they are lone cells of text, or a block of another width above a gap."""
    widths = [_filled_cells(row) for row in rows]
    for start in range(len(rows) - 1, 0, -1):
        if widths[start] <= 1:
            continue
        above = widths[:start]
        are_lone_cells = set(above) == {1} and any(map(is_text, rows[0]))
        follows_gap = lines[start] > lines[start - 1] + 1
        is_header = all(is_text(cell) for cell in rows[start] if cell)
        has_other_width = widths[start] not in above and widths[-1] not in above
        if are_lone_cells or (follows_gap and is_header and has_other_width):
            return start
    return 0


def _filled_cells(row: Row) -> int:
    return len(row) - row.count("")

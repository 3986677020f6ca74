"""How many rows of titles stand above a table."""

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


def count_titles(rows: list[Row], lines: np.ndarray) -> int:
    """Count the titles among a grid's first rows, none of which is empty."""
    return _above_usual_header(rows) or _above_pivot_table(rows) or _set_apart(rows, lines)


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

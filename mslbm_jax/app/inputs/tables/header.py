"""Whether the first row of a list is a header, and what else stands around its edges."""

import math
import re
from dataclasses import replace

import polars as pl

from mslbm_jax.app.inputs.tables.headings import TOTAL, is_end, meaning, named_ends, squeeze
from mslbm_jax.app.inputs.tables.table import Table, as_floats, is_number, is_text


def has_list_header(table: Table) -> bool:
    """Tell whether the first row has the words that head an edge list."""
    height, width = table.cells.shape
    # A wide table of numbers is a matrix, even if one of its nodes is called "count" or "source".
    listlike = width <= 3 or sum(not table.numeric(j) for j in range(min(width, 20))) > 1
    if named_ends(table.head):
        return listlike or width <= 20
    meanings = [meaning(cell) for cell in table.head[:100]]
    if "layer" in meanings and 2 < width <= 20 and not table.recurs(meanings.index("layer")):
        return listlike or "weight" in meanings or height != width + 1
    return listlike and "weight" in meanings


def has_header(table: Table, ends: tuple[int, int], weight: int | None) -> bool:
    """Tell whether the first row heads two columns of nodes and perhaps one of numbers."""
    head = table.head
    names = [head[j] for j in ends]
    first, second = map(table.below, ends)
    recurring = sum(name in first or name in second for name in names)
    numbered = all(map(table.numeric, ends))
    if list(head) == [str(j) for j in range(len(head))] and not numbered:  # pandas's default header.
        return True
    if {*map(squeeze, names)} == {"source", "target"} and not recurring:
        return True
    if weight is not None and is_text(head[weight]):  # Either a header, or a first edge with a bad weight.
        if has_list_header(table):
            return True
        header = recurring < 2 and not re.search(r"(^|\s)[-(]?\d", head[weight])
        if not recurring:
            return header
    elif weight is not None and head[weight]:
        return not any(names) or (names == ["level_0", "level_1"] and not recurring)
    elif all(map(is_end, names)) or (named_ends(head) and not recurring):
        return True
    elif [*map(squeeze, head)] == ["node1", "node2"] and (
        again := (first == names[0]) & (second == names[1])
    ).any():
        raise table.error("repeats the first line, which looks like a header", again.arg_true()[0] + 1)
    elif recurring or weight is not None or not all(map(is_text, names)):
        return False
    else:  # Two names that never return are a header, where other names do return.
        header = numbered or pl.concat([first, second]).n_unique() <= len(first)
    readings = [("a header", "write source and target there"), ("a pair", "put a header above it")]
    table.doubt(
        f"line {table.lines[0]} ({', '.join(names)})", dict(readings[:: 1 if header else -1]), kept=True
    )
    return header


def without_row_numbers(table: Table) -> Table:
    """Drop the unheaded first column of row numbers that pandas and R write."""
    head = table.head
    if len(head) < 3 or head.count("") != 1 or not all(is_text(cell) for cell in head if cell):
        return table
    index = table.below(0)
    if (head[0] and head[-1]) or not index.str.contains(r"^\d+$").all() or index.n_unique() < len(index):
        return table
    # With no corner cell, numbered nodes followed by a split decimal would look the same.
    if head[0] and (table.numeric(1) and table.numeric(2)) and table.separator == ",":
        return table
    return replace(table, cells=table.cornered().cells[:, 1:])


def _counts_edges(count: int, body: Table) -> bool:
    """Tell whether a number counts a list's rows, or its edges where each is listed both ways."""
    if 2 * count != body.height:
        return count == body.height
    rows = {*body.cells[:, :2].rows()}
    return all((second, first) in rows for first, second in rows)


def without_sizes(table: Table) -> Table:
    """Drop a first line that counts the nodes, the edges, or both, as "n", "n m" or "n n m"."""
    cells = [cell for cell in table.head if cell]
    if len(cells) > 3 or table.height < 4 or not all(re.fullmatch(r"[0-9]{1,9}", c) for c in cells):
        return table
    sizes, body = [int(cell) for cell in cells], table.body()
    if len(sizes) > 1 and (len(set(sizes[:-1])) > 1 or not _counts_edges(sizes[-1], body)):
        return table
    ends = pl.concat([body[0], body[1]])
    numbered = (ends.cast(pl.Int64, strict=False) <= sizes[0]).sum() == len(ends)
    if not (numbered or sizes[0] == ends.n_unique() or sizes == [body.height]):
        return table
    readings = {"the numbers of nodes and edges": "", "an edge": "put a header above it"}
    table.doubt(f"line {table.lines[0]} ({' '.join(cells)})", readings, kept=True)
    table.source.dropped["line of sizes"] += 1
    return body if any(body[-1]) else replace(body, cells=body.cells[:, :-1])


def without_total(table: Table) -> Table:
    """Drop a last row that shows two of three signs of a total: such a word, a gap, and a column's sum."""
    if min(table.cells.shape) < 3:
        return table
    before, last = table.cells.tail(2).rows()
    words = [cell for cell in last if is_text(cell) and cell != "-"]
    worded = bool(words) and all(map(TOTAL.fullmatch, words))
    gap = any(above and not cell for above, cell in zip(before, last, strict=True))
    if not (worded or gap) or not any(map(is_number, last)):
        return table
    columns = [as_floats(table[j]) for j in range(min(len(last), 20))]
    sums = table.height > 3 and any(c[-1] and math.isclose(c.sum(), 2 * c[-1], rel_tol=1e-6) for c in columns)
    if worded + gap + sums < 2 or (len(words) > 1 and not worded):
        return table
    table.source.drop(1, f"row with a total, on line {table.lines[-1]}".removesuffix(", on line 0"))
    return table.without_last()

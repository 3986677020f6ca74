"""Which columns of a list hold the two nodes and the weight, and whether its first row is a header."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.inputs.tables import Table, is_number, is_text

_WEIGHT = re.compile(r"w|weights?|counts?|scores?|values?|similarity|correlation|freq(uency)?|rating")
_END = re.compile(r"(source|src|from|target|dst|dest|to)(node)?(id|name)?")
_ENDS = [("i", "j"), ("u", "v"), ("row", "col"), ("row", "column"), ("head", "tail"), ("parent", "child")]


class Edges(NamedTuple):
    """Pairs as positions in `nodes`, with their weights and lines where the source has them."""

    nodes: Sequence[str]
    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray | None
    lines: np.ndarray | None


def header_words(table: Table) -> list[str]:
    return [re.sub(r"[\W_]", "", cell.lower()) for cell in table.cells.row(0)]


def has_list_header(table: Table) -> bool:
    """Tell whether the first row has the words that head an edge list."""
    words = header_words(table)
    # A wide table of numbers is a matrix, even if one of its nodes is called "count" or "source".
    listlike = len(words) <= 3 or sum(not table.numeric(j) for j in range(min(len(words), 20))) > 1
    if _named_ends(words):
        return listlike or len(words) <= 20
    return listlike and any(map(_WEIGHT.fullmatch, words))


def _named_ends(words: list[str]) -> tuple[int, int] | None:
    """Find the columns headed like source and target, or like word1 and word2."""
    ends = [j for j, word in enumerate(words) if _END.fullmatch(word)]
    if len(ends) == 2:
        return (ends[0], ends[1]) if words[ends[0]][0] in "sf" else (ends[1], ends[0])
    twins = [
        (word, word[:-1] + mate)
        for word in words[:20]
        for mark, mate in ("12", "ab", "xy", "01")
        if re.fullmatch(rf"[^\W\d]{{2,}}{mark}", word) and not {f"{word[:-1]}3", f"{word[:-1]}c"} & {*words}
    ]
    for first, second in twins + _ENDS:
        if first in words and second in words:
            return words.index(first), words.index(second)
    return None


def without_row_numbers(table: Table) -> Table:
    """Drop the unheaded first column of row numbers that pandas and R write."""
    head = table.cells.row(0)
    if len(head) < 3 or head.count("") != 1 or not all(is_text(cell) for cell in head if cell):
        return table
    index = table.cells.to_series(0).slice(1)
    if (head[0] and head[-1]) or not index.str.contains(r"^\d+$").all() or index.n_unique() < len(index):
        return table
    # With no corner cell, numbered nodes followed by a split decimal would look the same.
    if head[0] and (table.numeric(1) and table.numeric(2)) and table.separator == ",":
        return table
    body = table.cells.slice(1).drop(table.cells.columns[0])
    header = pl.DataFrame(dict(zip(body.columns, ([cell] for cell in head if cell), strict=True)))
    return replace(table, cells=pl.concat([header, body]))


def read_edges(table: Table) -> Edges:
    """Read a table as a list of pairs, with or without a header and weights."""
    table = without_row_numbers(table)
    ends, weight = _choose_columns(table)
    header = _has_header(table, ends, weight)
    counts = [table.kinds(j) for j in ends]
    unlike = all(0 in count for count in counts) and table.numeric(ends[0]) != table.numeric(ends[1])
    if unlike and (header or weight is None) and not has_list_header(table):
        raise table.error(
            "one column has names and the next numbers, which fits neither an edge list nor a square table; "
            "if both hold nodes, head them source and target"
        )
    if header:
        _check_unheaded_cells(table, {*ends, weight})
        table = table.body()
    nodes, (first, second) = table.names(*(ends if header else sorted(ends)))
    if hashed := next((node for node in nodes if node.startswith("#")), None):
        table.source.note(f"read {hashed!r} as a name; a comment has a space after the #")
    if "" in nodes:
        blank = nodes.index("")
        raise table.error("a node's name is empty", int(np.argmax((first == blank) | (second == blank))))
    return Edges(nodes, first, second, None if weight is None else table.numbers(weight)[:, 0], table.lines)


def _choose_columns(table: Table) -> tuple[tuple[int, int], int | None]:
    head, words = table.cells.row(0), header_words(table)
    columns = range(len(head))
    if len(head) > 3 and any(map(is_number, head)) and not has_list_header(table):
        if (extra := table.cells.to_series(3) != "").sum() < len(extra) / 2:
            raise table.error(
                "has more cells than the other lines; quote a name that holds the separator",
                extra.arg_true()[0],
            )
        raise table.error(
            f"{len(extra)} rows of {len(head)} cells are not a square table, and an edge list this wide "
            "needs a header that names source, target and weight"
        )
    # Without a header, a word such as "count" is a node.
    named = [j for j in columns if _WEIGHT.fullmatch(words[j]) and table.numeric(j)]
    texts = [j for j in columns if not table.numeric(j)]
    others = [j for j in columns if j not in named[:1]]
    first, second, *_ = _named_ends(words) or (texts if len(texts) > 1 and head[texts[1]] else [*others, 0])
    if len(head) == 2 and named:
        raise table.error(f"an edge list needs two columns of nodes beside {head[named[0]]!r}")
    rest = [j for j in columns if j not in (first, second)]
    weights = [j for j in rest if j in named or _WEIGHT.fullmatch(words[j])]
    # Beside a named source and target, a column of words is a kind of edge, but "50%" is a bad weight.
    figures = len(head) == 3 and re.match(r"\W?\d", table.cells.item(-1, rest[0]))
    wordy = _named_ends(words) and not figures
    weights = weights or [j for j in rest if j not in texts] or ([] if wordy else rest)
    if len(weights) > 1:
        weights = [j for j in weights if words[j] == "weight"] or weights
    if len(weights) > 1:
        choices = ", ".join(repr(head[j]) for j in weights[:4])
        raise table.error(f"cannot tell which column is the weight ({choices}); head it 'weight'")
    if len(rest) > len(weights):
        used = ", ".join(repr(head[j]) for j in (first, second, *weights))
        table.source.note(f"used only the columns {used}")
    return (first, second), weights[0] if weights else None


def _has_header(table: Table, ends: tuple[int, int], weight: int | None) -> bool:
    head, words = table.cells.row(0), header_words(table)
    names = [head[j] for j in ends]
    first, second = (table.cells.to_series(j).slice(1) for j in ends)
    recurring = sum((first == name).any() or (second == name).any() for name in names)
    numbered = all(map(table.numeric, ends))
    if list(head) == [str(j) for j in range(len(head))] and not numbered:  # pandas's default header.
        return True
    if weight is not None and is_text(head[weight]):  # Either a header, or a first edge with a bad weight.
        if has_list_header(table):
            return True
        header = recurring < 2 and not re.search(r"(^|\s)[-(]?\d", head[weight])
        if not recurring:
            return header
    elif weight is not None and head[weight]:
        return not any(names) or (names == ["level_0", "level_1"] and not recurring)
    elif all(_END.fullmatch(words[j]) for j in ends) or (_named_ends(words) and not recurring):
        return True
    elif words == ["node1", "node2"] and (again := (first == names[0]) & (second == names[1])).any():
        raise table.error("repeats the first line, which looks like a header", again.arg_true()[0] + 1)
    elif recurring or weight is not None or not all(map(is_text, names)):
        return False
    else:  # Two names that never return are a header, where other names do return.
        header = numbered or pl.concat([first, second]).n_unique() <= len(first)
    verdict = "a header" if header else "a pair"
    table.source.note(f"took line {table.lines[0]} ({', '.join(names)}) as {verdict}")
    return header


def _check_unheaded_cells(table: Table, used: set[int | None]) -> None:
    """Refuse cells beyond the header: they come from a separator inside a name or a number."""
    head = table.cells.row(0)
    if not head[-1] and (len(head) - 1 not in used or len(head) == 3):
        row = (table.cells.to_series(len(head) - 1) != "").arg_true()[0]
        raise table.error("has more cells than the header; quote a cell that holds the separator", row)

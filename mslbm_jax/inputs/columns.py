"""The one place that decides what each column of a list is: a node, a layer, the weight, or unused."""

import re
from itertools import combinations
from typing import NamedTuple

import polars as pl

from mslbm_jax.inputs.header import has_header, has_list_header
from mslbm_jax.inputs.headings import is_default, meaning, named_ends, squeeze
from mslbm_jax.inputs.source import FEATURES, Reading
from mslbm_jax.inputs.tables import Table, is_number, is_text

# The orders of columns in a list without headings: n is a node, l a layer, w the weight and t a time.
_LAYOUTS = ["nnw", "nnt", "nnl", "lnn", "nln", "wnn", "lnnw", "nnlw", "nnwl", "nlnw", "nnwt", "nlnl", "nlnlw"]


class Columns(NamedTuple):
    """Positions of columns. There are two `layers` if each end of an edge has its own."""

    ends: tuple[int, int]
    layers: tuple[int, ...]
    weight: int | None
    header: bool


def choose_columns(table: Table, reading: Reading, ends: tuple[int, int] | None = None) -> Columns:
    """Go by the user's flags, then by the headings, and without headings by the order of the columns."""
    head = table.head
    layers, weights = _flagged(table, "layer", reading.layer), _flagged(table, "weight", reading.weight)
    flagged = [*(layers or ()), *(weights or ())]
    if len(head) - len({*flagged}) < 2 or len({*flagged}) < len(flagged):
        raise table.error("--layer and --weight must name two columns, and leave two more for the nodes")
    ends = ends or _ends(table, flagged)
    spare = [j for j in range(len(head)) if j not in ends]
    # "50%" is a bad weight, not a word.
    figures = [j for j in spare if table.numeric(j) or (len(head) == 3 and _is_figure(table, j))]
    header = (
        table.headed
        or any(
            squeeze(head[j]) in (squeeze(reading.layer or ""), squeeze(reading.weight or ""))
            and is_text(head[j])
            for j in flagged
        )
        or any(meaning(head[j]) == "layer" and not table.recurs(j) for j in spare)
        or has_header(table, ends, max(figures, key=lambda j: is_text(head[j]), default=None))
    )
    if header and not all(map(is_default, head)):
        spare = [j for j in spare if j not in flagged]
        if layers is None:
            layers = [] if reading.loose else _headed_layers(table, ends, spare)
        if weights is None:
            weights = _headed_weight(table, reading, [j for j in spare if j not in layers], figures)
    else:
        ends, layers, weights = _by_order(table, reading, layers, weights)
    return Columns(ends, tuple(layers), weights[0] if weights else None, bool(header))


def _flagged(table: Table, flag: str, wanted: str | None) -> list[int] | None:
    """Find the column that a flag names or numbers. Return None where the flag leaves the choice open."""
    if wanted is None:
        return None
    found = [j for j, cell in enumerate(table.head) if cell == wanted and (table.headed or is_text(cell))]
    found = found or [
        j for j, cell in enumerate(table.head) if is_text(cell) and squeeze(cell) == squeeze(wanted)
    ]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(table.head):
        found = [int(wanted) - 1]
    if not found and wanted.lower() != "none":
        table.source.note(f"has no column {wanted!r}, only {table.listed(range(len(table.head)))}")
        return None
    table.source.flags.add(flag)
    return found[:1]


def _ends(table: Table, flagged: list[int]) -> tuple[int, int]:
    """Find the nodes: by their headings, else in columns of text, else in the first that are nothing else."""
    head = table.head
    if named := named_ends(["" if j in flagged else cell for j, cell in enumerate(head)]):
        return named
    meanings = {j: "" if table.recurs(j) else meaning(head[j]) for j in range(min(len(head), 100))}
    free = [j for j in meanings if j not in flagged]
    weights = [j for j in free if meanings[j] == "weight" and table.numeric(j)]
    if len(head) == 2 and weights:
        cause = f"an edge list needs two columns of nodes beside {head[weights[0]]!r}"
        raise table.error(f"{cause}; {FEATURES}")

    def doubt(j: int) -> int:
        if j in weights or meanings[j] == "layer":
            return 3
        if not table.numeric(j):
            return 2 * (meanings[j] == "kind" or _is_time(table, j))
        return 1 + (is_text(head[j]) and meanings[j] != "" and not re.search(r"(?i).id$|\d$", head[j]))

    ranked = sorted(free, key=doubt)
    texts = [j for j in ranked if doubt(j) == 0][:5]
    if len(texts) > 2 and not _shared(table, texts[0], texts[1]):
        return max(combinations(texts, 2), key=lambda pair: _shared(table, *pair))
    if len(texts) == 1:  # Names beside numbers say nothing of where the other end is.
        ranked = sorted(free, key=lambda j: max(doubt(j), 1))
    return min(ranked[:2]), max(ranked[:2])


def _headed_layers(table: Table, ends: tuple[int, int], spare: list[int]) -> list[int]:
    head = table.head
    layers = [
        j for j in spare if meaning(head[j]) == "layer" and ("layer" in head[j].lower() or _is_name(table, j))
    ]
    layers = [j for j in layers if "layer" in head[j].lower()] or layers
    if not layers:  # A kind of edge is a layer if one pair has edges of several kinds.
        kinds = [j for j in spare if meaning(head[j]) == "kind" and _is_name(table, j)]
        layers = [j for j in kinds if _pairs(table, ends, j) > _pairs(table, ends)]
    if len(layers) > 1 and not (len(layers) == 2 and _shared(table, *layers, alike=True)):
        counts = {_distinct(table, j) for j in layers}
        if counts != {table.body().cells[:, layers].n_unique()}:  # Else a layer's number and its name.
            raise table.error(f"the layer could be any of {table.listed(layers)}; pass --layer COLUMN")
        return [min(layers, key=table.numeric)]
    return layers


def _headed_weight(table: Table, reading: Reading, spare: list[int], figures: list[int]) -> list[int]:
    head = table.head

    def headed(*meanings: str) -> list[int]:
        return [j for j in spare if j in figures and meaning(head[j]) in meanings and head[j]]

    if reading.distances and (found := headed("distance")):
        return found[:1]
    weights = [j for j in spare if meaning(head[j]) == "weight"]
    weights = [j for j in weights if squeeze(head[j]) == "weight"] or weights
    if reading.loose:
        weights = weights or [j for j in spare if table.numeric(j)] or headed("", "strength")
    weights = weights or [j for j in headed("strength") if not _is_time(table, j)]
    if not weights and (inverse := headed("p-value", "distance")):
        name = head[inverse[0]]
        advice = (
            "pass --distances" if meaning(name) == "distance" else "turn it into a strength, such as -log p"
        )
        raise table.error(
            f"{name!r} is no weight, since a small value there is a strong edge; {advice}, "
            "or pass --weight none to count every edge as 1"
        )
    unknown = [j for j in headed("", "kind", "layer") if not _is_time(table, j)]
    whole = [j for j in unknown if table.numeric(j) and _is_name(table, j)]
    unknown = [j for j in unknown if j not in whole or _distinct(table, j) > 1]
    if not weights and len(unknown) == 1:
        name = head[unknown[0]]
        # Whole numbers could be codes. Fractions in a weight's usual place are a measurement of the edge.
        if unknown[0] in whole and not reading.counts:
            raise table.error(
                f"{name!r} could hold weights, layers or neither; pass --weight {name}, --layer {name} or "
                "--weight none"
            )
        table.source.note(f"took {name!r} as the weight; pass --weight none if it is not one")
    weights = weights or unknown
    if len(weights) > 1:
        cause = f"cannot tell which column is the weight ({table.listed(weights)}); pass --weight COLUMN"
        raise table.error(cause if named_ends(head) else f"{cause}; {FEATURES}")
    return weights


def _by_order(
    table: Table, reading: Reading, layers: list[int] | None, weights: list[int] | None
) -> tuple[tuple[int, int], list[int], list[int]]:
    """Of the layouts that fit the cells and the flags, choose that whose nodes share most names."""
    width = table.cells.width
    if width > 3 and (extra := table.cells.to_series(3) != "").sum() < len(extra) / 2:
        cause = "has more cells than the other lines; quote a name that holds the separator"
        raise table.error(cause, extra.arg_true()[0])
    fitting = []
    for layout in _LAYOUTS:
        ends, own, weight = ([j for j, mark in enumerate(layout) if mark == role] for role in "nlw")
        agrees = layers in (None, own) and weights in (None, weight) and not (own and reading.loose)
        if len(layout) == width and agrees and _fits(table, layout, bool(layers), bool(weights)):
            fitting.append(((ends[0], ends[1]), own, weight))
    if fitting:
        ends_, own, weight = max(fitting, key=lambda found: len(fitting) > 1 and _shared(table, *found[0]))
        if width == 3 and weight == [2] and not (weights or reading.loose) and _starts_with_layers(table):
            raise table.error(
                "could be 'node node weight' or 'layer node node'; pass --weight 3 or --layer 1"
            )
        if own and not layers:
            table.source.note(f"took column {own[0] + 1} as the layer; --layer and --weight can name others")
        return ends_, own, weight
    first, second, *rest = (j for j in range(width) if j not in [*(layers or ()), *(weights or ())])
    if weights is None and len(rest) > 1:
        raise table.error(
            f"{table.cells.height} rows of {width} cells are not a square table, and an edge list this wide "
            f"needs a header that names source, target and weight, or --layer and --weight; {FEATURES}"
        )
    return (first, second), layers or [], rest if weights is None else weights


def _fits(table: Table, layout: str, layer_given: bool, weight_given: bool) -> bool:
    first, second = layout.index("n"), layout.rindex("n")
    for j, mark in enumerate(layout):
        if mark in "wt" and not weight_given and _is_time(table, j) != (mark == "t"):
            return False
        if mark == "w" and not table.numeric(j):
            return False
    if "l" not in layout:
        return layout[0] == "n" or weight_given or not (table.numeric(first) or table.numeric(second))
    layer = layout.index("l")
    if layer_given or not all(_is_name(table, j) for j in (layer, first, second)):
        return layer_given
    if layout.count("l") == 2:  # Most edges stay within their layer, and few join a node to itself.
        same = [_equal(table, *pair) for pair in ((layer, layout.rindex("l")), (first, second))]
        return same[0] > max(same[1], 0.5 * (len(layout) == 4)) and _shared(table, first, second) > 0
    if not table.numeric(layer):
        few = 2 * _distinct(table, layer) <= table.cells.height and not re.match(
            r"\W?\d+\W*$", table.cells.item(-1, layer)
        )
        return few and table.numeric(first) == table.numeric(second)
    if layout != "lnnw" or table.numeric(first) != table.numeric(second):
        return False
    few = _distinct(table, layer) < min(_distinct(table, first), _distinct(table, second))
    return few or _shared(table, first, second) >= max(_shared(table, layer, first), 1)


def _starts_with_layers(table: Table) -> bool:
    """Tell whether the last two of three columns hold the same nodes, and the first only a few values."""
    counts = [_distinct(table, j) for j in range(3)]
    few = 2 * counts[0] <= min(counts[1:]) >= 4
    return few and _is_name(table, 2) and 3 * _shared(table, 1, 2) >= counts[1] + counts[2]


def _cells(table: Table, column: int) -> pl.Series:
    """Return a column without its first cell, if that could be a heading."""
    cells = table.cells.to_series(column)
    heading = table.headed or has_list_header(table) or (table.numeric(column) and not is_number(cells[0]))
    return cells.slice(1) if heading else cells


def _distinct(table: Table, column: int) -> int:
    return _cells(table, column).n_unique()


def _equal(table: Table, one: int, other: int) -> float:
    return (table.cells.to_series(one) == table.cells.to_series(other)).sum() / table.cells.height


def _shared(table: Table, one: int, other: int, alike: bool = False) -> int:
    """Count the values that two columns share. Rows where they are equal count only if `alike`."""
    first, second = table.cells.to_series(one), table.cells.to_series(other)
    if not alike:
        first, second = first.filter(first != second), second.filter(first != second)
    return int(first.unique().is_in(second.unique().implode()).sum())


def _pairs(table: Table, ends: tuple[int, int], *more: int) -> int:
    """Count the distinct pairs, in either order, together with the cells of more columns."""
    pair = [pl.nth(j) for j in ends]
    low, high = pl.min_horizontal(pair).alias("low"), pl.max_horizontal(pair).alias("high")
    return table.cells.select(low, high, *map(pl.nth, more)).n_unique()


def _is_name(table: Table, column: int) -> bool:
    """Tell whether a column holds text or whole numbers, as names do and measurements do not."""
    return (
        not table.numeric(column)
        or not table.cells.to_series(column).slice(1).str.contains(r"[.,]\d*[1-9]|[eE]-").any()
    )


def _is_figure(table: Table, column: int) -> bool:
    return re.match(r"\W?\d", table.cells.item(-1, column)) is not None


def _is_time(table: Table, column: int) -> bool:
    """Tell whether a column holds dates, or Unix times from 1995 to 2033 in seconds or milliseconds."""
    cells = [cell for cell in table.sample(column) if cell]
    form = r"([89]\d{8}|1\d{9})(\d{3})?(\.\d*)?|\d{1,4}([-/.])\d\d?\4\d{2,4}([ T].*)?"
    return bool(cells) and all(re.fullmatch(form, cell) for cell in cells)

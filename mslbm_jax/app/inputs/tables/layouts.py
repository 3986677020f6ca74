"""The usual orders of columns, for `columns` to choose from when a list has no headings."""

import re

from mslbm_jax.app.inputs.raw.source import FEATURES, Reading
from mslbm_jax.app.inputs.tables.evidence import distinct, equal_share, is_amount, is_name, is_time, shared
from mslbm_jax.app.inputs.tables.table import Table

# n is a node, l a layer, w the weight and t a time.
_LAYOUTS = [
    "nnw",
    "nnt",
    "nnl",
    "lnn",
    "nln",
    "wnn",
    "nwn",
    "lnnw",
    "nnlw",
    "nnwl",
    "nlnw",
    "nnwt",
    "nlnl",
    "nlnlw",
]
_FIGURE = re.compile(r"\W?[\d.,]+\W*")  # Such as 50%, which is a bad weight and no layer.


def by_order(
    table: Table, reading: Reading, layers: list[int] | None, weights: list[int] | None
) -> tuple[tuple[int, int], list[int], list[int]]:
    """Of the layouts that fit the cells and the flags, choose that whose nodes share most names."""
    width = table.width
    if width > 3 and (table[3] != "").sum() < table.height / 2:
        raise table.overflow(3, "the other lines")
    fitting = []
    for layout in _LAYOUTS:
        ends, own, weight = ([j for j, mark in enumerate(layout) if mark == role] for role in "nlw")
        agrees = layers in (None, own) and weights in (None, [], weight) and not (own and reading.loose)
        if len(layout) == width and agrees and _fits(table, layout, bool(layers), bool(weights)):
            fitting.append(((ends[0], ends[1]), own, [] if weights == [] else weight))
    if fitting:
        ends_, own, weight = max(fitting, key=lambda found: len(fitting) > 1 and shared(table, *found[0]))
        if own and not layers:
            readings = {"the layer": "", "something else": "--layer COLUMN or --weight COLUMN"}
            table.doubt(f"column {own[0] + 1}", readings, kept=True)
        elif weight and not (own or weights or reading.loose):
            _doubt_weight(table, reading, weight[0])
        return ends_, own, weight
    first, second, *rest = (j for j in range(width) if j not in [*(layers or ()), *(weights or ())])
    if weights is None and len(rest) > 1:
        raise table.error(
            f"{table.height} rows of {width} cells are not a square table, and an edge list this wide "
            f"needs a header that names source, target and weight, or --layer and --weight; {FEATURES}"
        )
    return (first, second), layers or [], rest if weights is None else weights


def _fits(table: Table, layout: str, layer_given: bool, weight_given: bool) -> bool:
    first, second = layout.index("n"), layout.rindex("n")
    for j, mark in enumerate(layout):
        if mark in "wt" and not weight_given and is_time(table, j) != (mark == "t"):
            return False
        if mark == "w" and not table.numeric(j):
            return False
    if "l" not in layout:
        return layout[:2] == "nn" or weight_given or not (table.numeric(first) or table.numeric(second))
    layer = layout.index("l")
    if layer_given or not all(is_name(table, j) for j in (layer, first, second)):
        return layer_given
    if layout.count("l") == 2:  # Most edges stay within their layer, and few join a node to itself.
        same = [equal_share(table, *pair) for pair in ((layer, layout.rindex("l")), (first, second))]
        return same[0] > max(same[1], 0.5 * (len(layout) == 4)) and shared(table, first, second) > 0
    if not table.numeric(layer):
        few = 2 * distinct(table, layer) <= table.height and not _FIGURE.fullmatch(table[layer][-1])
        return few and table.numeric(first) == table.numeric(second)
    if layout != "lnnw" or table.numeric(first) != table.numeric(second):
        return False
    if 2 * distinct(table, layer) > table.height > 10:  # Counts for samples, not an edge a layer.
        return False
    few = distinct(table, layer) < min(distinct(table, first), distinct(table, second))
    # More layers than nodes share every name with the nodes, but also outnumber them.
    return few or shared(table, first, second) >= max(0.9 * shared(table, layer, first), 1)


def _doubt_weight(table: Table, reading: Reading, column: int) -> None:
    """Doubt a weight that names the same nodes as another column does, or that looks like codes."""
    if not is_name(table, column):
        return
    counts = [max(distinct(table, j), 1) for j in range(table.width)]
    for odd, end in ((0, 1), (1, 0)) if len(counts) == 3 and column == 2 else ():
        overlap, fewer = 2 * shared(table, end, 2) / (counts[end] + counts[2]), min(counts[end], counts[2])
        apart = 2 * counts[odd] <= fewer or 6 * shared(table, 0, 1) < counts[0] + counts[1]
        fractions = is_name(table, end) and not is_name(table, odd)
        if apart and (overlap > 1 / 3 if fractions else overlap >= 2 / 3 and fewer >= 4):
            readings = {"a node, with the weight last": "--weight 3", "the weight": f"--weight {odd + 1}"}
            table.doubt(
                f"column {odd + 1}", readings | ({} if fractions else {"the layer": f"--layer {odd + 1}"})
            )
    if table.height > 5 and not reading.counts and not is_amount(table, column):
        readings = {"the weight": "", "the layer": f"--layer {column + 1}", "neither": "--weight none"}
        table.doubt(f"column {column + 1}, which looks like codes or years,", readings, kept=True)

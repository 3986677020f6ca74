"""The nodes, the layer and the weight of a list without headings, chosen among the usual orders."""

import re
from typing import NamedTuple

from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE, Reading
from mslbm_jax.app.inputs.tables.flags import Flags
from mslbm_jax.app.inputs.tables.header import Ends
from mslbm_jax.app.inputs.tables.profile import Column, Profile

_ONLY_ORDER_WITH_NUMBERED_LAYER = "layer node node weight"
# Of two orders that fit equally well, the earlier is taken.
_ORDERS = [
    "node node weight",
    "node node time",
    "node node layer",
    "layer node node",
    "node layer node",
    "weight node node",
    "node weight node",
    _ONLY_ORDER_WITH_NUMBERED_LAYER,
    "node node layer weight",
    "node node weight layer",
    "node layer node weight",
    "node node weight time",
    "node layer node layer",
    "node layer node layer weight",
]
_FIGURE = re.compile(r"\W?[\d.,]+\W*")  # Such as 50%, which is a bad weight and no layer.


class Layout(NamedTuple):
    """A table's columns, read in one order."""

    order: str
    ends: Ends
    layers: list[Column]
    weights: list[Column]
    times: list[Column]


def choose_layout(profile: Profile, flags: Flags, reading: Reading) -> Layout:
    """Of the layouts that fit the flags and the cells, choose the one whose nodes share most names."""
    table = profile.table
    if table.width > 3 and (table.column(3) != "").sum() < table.height / 2:
        raise table.too_many_cells(3, than="the other lines")
    layouts = [_in_order(profile, order) for order in _ORDERS if len(order.split()) == table.width]
    layouts = [each for each in layouts if _fits_flags(each, flags, reading)]
    layouts = [each for each in layouts if _fits_cells(profile, each, flags)]
    if not layouts:
        return _nodes_first(profile, flags)

    layout = layouts[0] if len(layouts) == 1 else max(layouts, key=lambda each: profile.shared(*each.ends))
    if flags.weights == []:
        layout = layout._replace(weights=[])
    if layout.layers and not flags.layers:
        readings = {"the layer": "", "something else": "--layer COLUMN or --weight COLUMN"}
        table.report_ambiguity(f"column {layout.layers[0].index + 1}", readings, keep_first=True)
    elif layout.weights and not (layout.layers or flags.weights or reading.loose):
        _check_weight(profile, layout.weights[0], reading)
    return layout


def _in_order(profile: Profile, order: str) -> Layout:
    def columns_of(role: str) -> list[Column]:
        return [column for column, own in zip(profile.columns, order.split(), strict=True) if own == role]

    one, other = columns_of("node")
    return Layout(
        order=order,
        ends=(one, other),
        layers=columns_of("layer"),
        weights=columns_of("weight"),
        times=columns_of("time"),
    )


def _nodes_first(profile: Profile, flags: Flags) -> Layout:
    """Where no usual order fits, the first two unflagged columns are the nodes, and a third the weight."""
    table = profile.table
    one, other, *rest = (column for column in profile.columns if column not in flags.columns)
    if flags.weights is None and len(rest) > 1:
        raise table.error(
            f"{table.height} rows of {table.width} cells are not a square table, and an edge list this wide "
            f"needs a header that names source, target and weight, or --layer and --weight; {FEATURES_ADVICE}"
        )
    weights = rest if flags.weights is None else flags.weights
    return Layout(order="", ends=(one, other), layers=flags.layers or [], weights=weights, times=[])


def _fits_flags(layout: Layout, flags: Flags, reading: Reading) -> bool:
    """With ``--weight none``, a layout may still have a column of weights, which is then not used."""
    layers_agree = flags.layers is None or flags.layers == layout.layers
    weights_agree = not flags.weights or flags.weights == layout.weights
    return layers_agree and weights_agree and not (layout.layers and reading.loose)


def _fits_cells(profile: Profile, layout: Layout, flags: Flags) -> bool:
    one, other = layout.ends
    if not all(column.is_numeric for column in layout.weights):
        return False
    if not flags.weights:
        if any(column.holds_times for column in layout.weights):
            return False
        if not all(column.holds_times for column in layout.times):
            return False
    if not layout.layers:
        nodes_come_first = layout.order.startswith("node node")
        return nodes_come_first or bool(flags.weights) or not (one.is_numeric or other.is_numeric)
    if flags.layers:
        return True
    if not all(column.could_be_names for column in (layout.layers[0], one, other)):
        return False
    if len(layout.layers) == 2:
        return _fits_layer_at_each_end(profile, layout)
    return one.is_numeric == other.is_numeric and _fits_one_layer(profile, layout)


def _fits_layer_at_each_end(profile: Profile, layout: Layout) -> bool:
    """Most edges stay within their layer, and few join a node to itself."""
    within_layer = _share_equal(*layout.layers)
    least = 0 if layout.weights else 0.5
    return within_layer > max(_share_equal(*layout.ends), least) and profile.shared(*layout.ends) > 0


def _share_equal(one: Column, other: Column) -> float:
    return int((one.cells == other.cells).sum()) / len(one.cells)


def _fits_one_layer(profile: Profile, layout: Layout) -> bool:
    one, other = layout.ends
    (layer,) = layout.layers
    height = profile.table.height
    if layer.is_numeric and layout.order != _ONLY_ORDER_WITH_NUMBERED_LAYER:
        return False
    values_repeat = 2 * profile.distinct(layer) <= height
    if not layer.is_numeric:
        return values_repeat and not _FIGURE.fullmatch(layer.last)
    if not values_repeat and height > 10:  # These are counts for samples, and not one edge a layer.
        return False
    if profile.distinct(layer) < min(profile.distinct(one), profile.distinct(other)):
        return True
    # More layers than nodes share every name with the nodes, but also outnumber them.
    return profile.shared(one, other) >= max(0.9 * profile.shared(layer, one), 1)


def _check_weight(profile: Profile, weight: Column, reading: Reading) -> None:
    """Report a weight that names the same nodes as another column does, or that looks like codes."""
    table = profile.table
    if not weight.could_be_names:
        return
    if table.width == 3 and weight.index == 2:
        first, second, _ = profile.columns
        _refuse_node_as_weight(profile, odd=first, end=second, weight=weight)
        _refuse_node_as_weight(profile, odd=second, end=first, weight=weight)
    if table.height > 5 and not reading.counts and not weight.holds_amounts:
        number = weight.index + 1
        readings = {"the weight": "", "the layer": f"--layer {number}", "neither": "--weight none"}
        table.report_ambiguity(
            f"column {number}, which looks like codes or years,", readings, keep_first=True
        )


def _refuse_node_as_weight(profile: Profile, odd: Column, end: Column, weight: Column) -> None:
    """Refuse three columns if `end` and `weight` look like the nodes, and `odd` like something else."""
    odd_values, end_values, weight_values = (max(profile.distinct(each), 1) for each in (odd, end, weight))
    fewest_nodes = min(end_values, weight_values)
    odd_is_apart = 2 * odd_values <= fewest_nodes or 6 * profile.shared(odd, end) < odd_values + end_values
    overlap = 2 * profile.shared(end, weight) / (end_values + weight_values)
    odd_has_fractions = end.could_be_names and not odd.could_be_names
    share_nodes = overlap > 1 / 3 if odd_has_fractions else overlap >= 2 / 3 and fewest_nodes >= 4
    if odd_is_apart and share_nodes:
        number = odd.index + 1
        readings = {"a node, with the weight last": "--weight 3", "the weight": f"--weight {number}"}
        if not odd_has_fractions:
            readings["the layer"] = f"--layer {number}"
        profile.table.report_ambiguity(f"column {number}", readings)

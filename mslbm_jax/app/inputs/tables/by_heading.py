"""The layer and the weight of a list with a header, chosen by what the headings say."""

from mslbm_jax.app.inputs.raw.source import InputError, Reading
from mslbm_jax.app.inputs.tables.flags import flag_for
from mslbm_jax.app.inputs.tables.header import Ends, Header
from mslbm_jax.app.inputs.tables.headings import Meaning
from mslbm_jax.app.inputs.tables.profile import Column, Profile, count_common, indices

_MAX_OFFERED = 6


def choose_layers(profile: Profile, ends: Ends, spare: list[Column]) -> list[Column]:
    """Return the column of layers, one for each end of an edge, or none."""
    table = profile.table
    layers = _headed(spare, "layer")
    explicit = [column for column in layers if "layer" in column.first.lower()]
    layers = explicit or [column for column in layers if column.could_be_names]
    if not layers:
        layers = [column for column in _headed(spare, "kind") if _kinds_are_layers(profile, ends, column)]
    if not explicit and any(column.heading.meaning == "kind" or column.is_numeric for column in layers):
        readings = {"the layer": "", "a label within one view": "--layer none"}
        table.report_ambiguity(table.describe(indices(layers)), readings, keep_first=True)

    one_for_each_end = len(layers) == 2 and count_common(layers[0].cells, layers[1].cells) > 0
    if len(layers) <= 1 or one_for_each_end:
        return layers
    # Several columns are fine if they say the same, as a layer's number and its name do.
    combinations = table.without_first_row().cells[:, indices(layers)].n_unique()
    if any(profile.distinct(column) != combinations for column in layers):
        table.report_ambiguity("the layer", _one_reading_each("--layer", layers))
    named = [column for column in layers if not column.is_numeric]
    return (named or layers)[:1]


def _kinds_are_layers(profile: Profile, ends: Ends, column: Column) -> bool:
    """A kind of edge is a layer if one pair has edges of several kinds. Gephi's "Type" is the direction."""
    is_direction = column.last.lower() in ("directed", "undirected")
    return column.could_be_names and not is_direction and profile.varies_within_pairs(ends, column)


def choose_weight(profile: Profile, header: Header, spare: list[Column], reading: Reading) -> list[Column]:
    """Return the column of weights, or none. The manual has these rules as a table."""
    figures = [column for column in spare if column in header.figures and column.first and any(column.below)]
    distances = _headed(figures, "distance")
    if reading.distances and distances:
        return distances[:1]

    weights = _described_weights(spare, figures, reading.loose)
    if not weights:
        inverted = _headed(figures, "p-value", "distance")
        if inverted:
            raise _inverted_error(inverted[0])
        weights = [each for each in _headed(figures, "unknown", "kind", "layer") if _may_weigh(profile, each)]
        if len(weights) == 1:
            _report_unknown_weight(profile, header.ends, weights[0], reading)
    if len(weights) > 1:
        readings = _one_reading_each("--weight", weights)
        if not profile.named_ends:
            readings["absent, in a table with a row for each sample"] = "--features"
        profile.table.report_ambiguity("the weight", readings)
    return weights


def _described_weights(spare: list[Column], figures: list[Column], loose: bool) -> list[Column]:
    """The columns whose headings say "weight", else a word such as "score", else one such as "cosine"."""
    weights = _headed(spare, "weight")
    if weights:
        return [column for column in weights if column.heading.key == "weight"] or weights
    if loose:
        return [column for column in spare if column.is_numeric] or _headed(figures, "unknown", "strength")
    return [column for column in _headed(figures, "strength") if not column.holds_times]


def _inverted_error(column: Column) -> InputError:
    is_distance = column.heading.meaning == "distance"
    advice = "pass --distances" if is_distance else "turn it into a strength, such as -log p"
    return column.table.error(
        f"{column.first!r} is no weight, since a small value there is a strong edge; {advice}, "
        f"or pass --weight none to count every edge as 1, or --weight {column.first} to take it as it is"
    )


def _may_weigh(profile: Profile, column: Column) -> bool:
    """Rule out times, and whole numbers that are constant or are headed as a layer."""
    if column.holds_times:
        return False
    if not _holds_whole_numbers(column):
        return True
    return profile.distinct(column) > 1 and column.heading.meaning != "layer"


def _report_unknown_weight(profile: Profile, ends: Ends, column: Column, reading: Reading) -> None:
    """Fractions in a weight's usual place are a measurement of the edge. Whole numbers could be codes."""
    readings = {"the weight": flag_for("--weight", column)}
    is_weight = True
    if _holds_whole_numbers(column):
        readings["the layer"] = flag_for("--layer", column)
        is_weight = reading.counts or _gives_one_amount_each(profile, ends, column, reading.directed)
    readings["of no use"] = "--weight none"
    profile.table.report_ambiguity(repr(column.first), readings, keep_first=is_weight)


def _gives_one_amount_each(profile: Profile, ends: Ends, column: Column, directed: bool) -> bool:
    """Tell whether a column gives each pair one count or rating. Layers would give some pairs two."""
    return (directed or not profile.varies_within_pairs(ends, column)) and column.holds_amounts


def _holds_whole_numbers(column: Column) -> bool:
    return column.is_numeric and column.could_be_names


def _headed(columns: list[Column], *meanings: Meaning) -> list[Column]:
    return [column for column in columns if column.heading.meaning in meanings]


def _one_reading_each(flag: str, columns: list[Column]) -> dict[str, str]:
    return {
        f"column {column.index + 1}, {column.table.describe([column.index])}": flag_for(flag, column)
        for column in columns[:_MAX_OFFERED]
    }

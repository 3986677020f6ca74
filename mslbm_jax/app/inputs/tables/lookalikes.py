"""Tables that look like an edge list but may be none: adjacency lists, samples, and two kinds of node."""

import polars as pl

from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE
from mslbm_jax.app.inputs.tables.cells import is_text
from mslbm_jax.app.inputs.tables.header import Ends
from mslbm_jax.app.inputs.tables.profile import SAMPLED_COLUMNS, Column, Profile, count_common, indices
from mslbm_jax.app.inputs.tables.table import Table

_ROWS_FOR_ADJACENCY = 1000
_ROWS_FOR_SAMPLES = 100_000
_MAX_CLASSES = 5
_SMALLEST_GRID = 20


def refuse_adjacency_lists(profile: Profile) -> None:
    """Refuse rows that go on naming nodes: of unequal length, or with the same names in three columns."""
    table = profile.table
    if table.width < 3 or table.height < 3 or table.headed or profile.has_edge_list_words:
        return
    if _are_adjacency_lists(profile):
        raise table.error(
            "looks like adjacency lists, with a node and all its neighbours on each line; "
            "write one edge a line, or name the file .sif if its second column is a type of edge"
        )


def _are_adjacency_lists(profile: Profile) -> bool:
    top = profile.table.cells.head(_ROWS_FOR_ADJACENCY)
    later = profile.columns[min(top.width - 1, 3)]
    nodes = top.to_series(0)
    neighbours = top.to_series(later.index)
    is_ragged = (top.to_series(-1) == "").any()
    if neighbours.str.contains(r"^\d*$").all():
        # Numbers could as well be weights or a matrix, but no row of a list names a neighbour twice.
        rows = [[cell for cell in row if cell] for row in top.head(50).rows()]
        are_lists = all(len(set(row)) == len(row) and all(map(str.isdigit, row)) for row in rows)
        return is_ragged and are_lists and top.height > 5 and nodes.is_unique().all()
    if later.sampled_texts < later.sampled_numbers:
        return False
    names = set(filter(is_text, neighbours))
    in_previous_column = names & set(top.to_series(later.index - 1))
    in_first_column = names & set(nodes)
    if is_ragged:
        return bool(in_previous_column or in_first_column)
    return bool(in_previous_column) and len(names) > 2 and 2 * len(in_first_column) > len(names)


def refuse_samples(profile: Profile, ends: Ends, has_header: bool, loose: bool) -> None:
    """Refuse a table whose would-be nodes are the names and the measurements of samples."""
    one, other = ends
    first, second = ((end.below if has_header else end.cells).head(_ROWS_FOR_SAMPLES) for end in ends)
    measured = [_holds_measurements(one, first), _holds_measurements(other, second)]
    names_beside_numbers = one.is_numeric != other.is_numeric and not (one.is_mixed or other.is_mixed)
    more_numeric = sum(each.is_numeric for each in profile.columns[:SAMPLED_COLUMNS] if each not in ends)

    are_samples = (
        names_beside_numbers and (has_header or not more_numeric) and not profile.has_edge_list_words
    )
    ends_are_named = has_header and profile.named_ends is not None
    shaped_like_samples = names_beside_numbers or (has_header and more_numeric > 1)
    is_suspect = any(measured) or (shaped_like_samples and not ends_are_named)
    if is_suspect and len(first) > 5 and not loose:
        are_samples |= _each_row_has_own_name(first, second, other.is_numeric)
        are_samples |= all(measured) and not _could_be_codes(first, second)
    if are_samples:
        cause = "its rows look like samples"
        if names_beside_numbers:
            cause = "one column has names and the next numbers"
        raise profile.table.error(
            f"{cause}, which fits neither an edge list nor a square table; {FEATURES_ADVICE}; "
            "if two columns hold nodes, head them source and target"
        )
    if all(measured) and not (loose or profile.has_edge_list_words or profile.shared(one, other)):
        readings = {"a node's name": "", "a measurement": "--features"}
        profile.table.report_ambiguity(f"a number such as {first[0]!r}", readings, keep_first=True)


def _holds_measurements(column: Column, cells: pl.Series) -> bool:
    return column.is_numeric and cells.str.contains(r"^-|\.").any()


def _each_row_has_own_name(first: pl.Series, second: pl.Series, second_is_numeric: bool) -> bool:
    """Tell whether distinct names stand beside a measurement, or beside one of a few classes."""
    are_names = first.is_unique().all() and not count_common(first, second)
    return are_names and (second_is_numeric or second.n_unique() <= _MAX_CLASSES)


def _could_be_codes(first: pl.Series, second: pl.Series) -> bool:
    """Codes such as 250.01 return, and have no sign."""
    values = pl.concat([first, second]).unique()
    return len(values) <= 1.5 * len(first) and not values.str.starts_with("-").any()


def check_two_kinds(profile: Profile, ends: Ends, layers: list[Column]) -> None:
    """Report two columns whose headings name different things, as users and films or samples and genes do."""
    table = profile.table
    body = table.without_first_row()
    one, other = ends
    subjects = [end.heading.subject for end in ends]
    name_different_things = all(subjects) and subjects[0].isdisjoint(subjects[1])
    if not name_different_things or not (one.could_be_names and other.could_be_names):
        return
    described = table.describe(indices(ends))
    are_numbered = one.is_numeric and other.is_numeric
    common = count_common(one.below, other.below)
    # One kind of node would fill a square, with the same names on both sides. Numbers can meet by chance.
    are_apart = 3 * common < profile.distinct(one) + profile.distinct(other) if are_numbered else not common
    has_values = table.width > 2 + len(layers)
    says_long_form = any(column.heading.key in ("feature", "variable") for column in profile.columns)
    if has_values and (says_long_form or (are_apart and _fills_grid(body, ends, layers))):
        readings = {
            "a table of features in long form": "pivot it to a row for each sample, and pass --features",
            "edges between two kinds of node": "head them source and target",
        }
        table.report_ambiguity(f"the columns {described}", readings)
    if are_numbered and common:
        readings = {
            "one kind of node": "head them source and target",
            "two kinds of node, as the headings say": "put a letter before the numbers of one",
        }
        # Two numberings meet on a row now and then, where a node seldom links to itself.
        are_identifiers = all(end.heading.key.endswith("id") for end in ends)
        meet_by_chance = are_identifiers and (one.below == other.below).any()
        table.report_ambiguity(f"the numbers under {described}", readings, keep_first=not meet_by_chance)


def _fills_grid(body: Table, ends: Ends, layers: list[Column]) -> bool:
    """Tell whether each layer holds most combinations of two columns once, as samples and features do."""
    rows, columns = (pl.nth(end.index).n_unique().cast(pl.Int64) for end in ends)
    by_layer = body.cells.group_by([layer.cells.name for layer in layers] or pl.lit(0))
    combinations = by_layer.agg(combinations=rows * columns)["combinations"].sum()
    return max(combinations / 2, _SMALLEST_GRID) < body.height <= combinations

"""Whether the first row of a list is a header.

That shows in the two columns of nodes, where a name returns further down and a heading does not. So this
stage first finds the columns that would hold the nodes.
"""

import re
from enum import IntEnum
from itertools import combinations
from typing import NamedTuple

import polars as pl

from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE
from mslbm_jax.app.inputs.tables.flags import Flags
from mslbm_jax.app.inputs.tables.headings import Meaning, find_named_ends
from mslbm_jax.app.inputs.tables.profile import SEARCHED_HEADINGS, Column, Profile, indices

Ends = tuple[Column, Column]

_MAX_CANDIDATES = 5


class Header(NamedTuple):
    """What the first row of a list is.

    Attributes:
        is_present: Whether the first row is a header, and not an edge.
        is_informative: Whether it says what the columns are. A header such as "V1,V2,V3" does not.
        ends: The two columns of nodes, if it does.
        figures: The other columns that hold numbers, even badly written ones such as "50%".
    """

    is_present: bool
    is_informative: bool
    ends: Ends
    figures: list[Column]


def find_header(profile: Profile, flags: Flags, ends: Ends | None = None) -> Header:
    """Decide what the first row is. A format such as GraphML gives the `ends` itself."""
    ends = ends or _find_ends(profile, flags)
    others = [column for column in profile.columns if column not in ends]
    figures = [column for column in others if _holds_figures(column)]
    is_present = (
        profile.table.headed
        or flags.by_heading
        or any(column.heading.meaning == "layer" and not column.first_recurs for column in others)
        or _first_row_is_no_edge(profile, ends, figures)
    )
    is_informative = is_present and not all(column.heading.is_default for column in profile.columns)
    return Header(is_present=is_present, is_informative=is_informative, ends=ends, figures=figures)


def _holds_figures(column: Column) -> bool:
    """Beside two columns of nodes, "50%" is a bad weight and not a word."""
    return column.is_numeric or (column.table.width == 3 and re.match(r"\W?\d", column.last) is not None)


class _Likeness(IntEnum):
    """How much a column looks like one of nodes, from most to least."""

    TEXT = 0
    NUMBERS = 1
    UNLIKELY = 2
    OTHER_ROLE = 3


def _meaning(column: Column) -> Meaning:
    return "unknown" if column.first_recurs else column.heading.meaning


def _is_weight(column: Column) -> bool:
    return _meaning(column) == "weight" and column.is_numeric


def _likeness(column: Column) -> _Likeness:
    meaning = _meaning(column)
    if meaning == "layer" or _is_weight(column):
        return _Likeness.OTHER_ROLE
    if not column.is_numeric:
        return _Likeness.UNLIKELY if meaning == "kind" or column.holds_times else _Likeness.TEXT
    is_identifier = re.search(r"(?i).id$", column.first)
    is_described = column.starts_with_text and meaning != "unknown" and not is_identifier
    return _Likeness.UNLIKELY if is_described else _Likeness.NUMBERS


def _find_ends(profile: Profile, flags: Flags) -> Ends:
    """Find the nodes: by their headings, else in columns of text, else in the first that are nothing else."""
    columns = profile.columns
    named = find_named_ends(profile.headings, indices(flags.columns)) if flags.columns else profile.named_ends
    if named:
        source, target = named
        return columns[source], columns[target]

    free = [column for column in columns[:SEARCHED_HEADINGS] if column not in flags.columns]
    weights = [column for column in free if _is_weight(column)]
    if len(columns) == 2 and weights:
        cause = f"an edge list needs two columns of nodes beside {weights[0].first!r}"
        raise profile.table.error(f"{cause}; {FEATURES_ADVICE}")

    likeness = {column: _likeness(column) for column in free}
    texts = [column for column in free if likeness[column] == _Likeness.TEXT][:_MAX_CANDIDATES]
    if len(texts) > 2 and not profile.shared(texts[0], texts[1]):
        return max(combinations(texts, 2), key=lambda pair: profile.shared(*pair))
    if len(texts) == 1:  # Names beside numbers say nothing of where the other end is.
        likeness[texts[0]] = _Likeness.NUMBERS
    likeliest = sorted(free, key=likeness.__getitem__)[:2]
    one, other = sorted(likeliest, key=lambda column: column.index)

    # Whatever their headings, the first two columns are the nodes if they share more names than these do.
    first, second = columns[:2]
    both_possible = all(column in free and likeness[column] != _Likeness.OTHER_ROLE for column in columns[:2])
    if other.index > 1 and both_possible and first.is_numeric == second.is_numeric:
        numbers_the_rows = profile.distinct(first) >= profile.table.height - 1 and other.could_be_names
        if not numbers_the_rows and profile.shared(first, second) > profile.shared(one, other):
            return first, second
    return one, other


def _first_row_is_no_edge(profile: Profile, ends: Ends, figures: list[Column]) -> bool:
    """Tell whether the first row heads two columns of nodes, and perhaps one of weights."""
    table = profile.table
    names = [end.first for end in ends]
    recurring = sum(any(name in end.below for end in ends) for name in names)
    is_pandas_default = list(table.first_row) == [str(j) for j in range(table.width)]
    if is_pandas_default and not _are_numbered(ends):
        return True
    if {end.heading.key for end in ends} == {"source", "target"} and not recurring:
        return True

    worded = [column for column in figures if column.starts_with_text]
    if worded:
        return _word_is_heading(profile, ends, worded[0].first, recurring)
    if figures and figures[0].first:  # A weight. pandas writes a 0 there, above a stacked frame.
        return not any(names) or (names == ["level_0", "level_1"] and not recurring)
    if all(end.heading.side for end in ends) or (profile.named_ends and not recurring):
        return True
    _refuse_repeated_header(profile, ends)
    if recurring or figures or not all(end.starts_with_text for end in ends):
        return False

    # Two names that never return are a header, where other names do return.
    below = pl.concat([end.below for end in ends])
    is_header = _are_numbered(ends) or below.n_unique() <= table.height - 1
    _note_guess(profile, ends, is_header)
    return is_header


def _are_numbered(ends: Ends) -> bool:
    return all(end.is_numeric for end in ends)


def _word_is_heading(profile: Profile, ends: Ends, word: str, recurring: int) -> bool:
    """A word above numbers is either a heading, or the bad weight of a first edge."""
    if profile.has_edge_list_words:
        return True
    holds_number = re.search(r"(^|\s)[-(]?\d", word)
    is_header = recurring < 2 and not holds_number
    if recurring:
        _note_guess(profile, ends, is_header)
    return is_header


def _refuse_repeated_header(profile: Profile, ends: Ends) -> None:
    """Files that were joined end to end repeat their header."""
    if [heading.key for heading in profile.headings] != ["node1", "node2"]:
        return
    one, other = ends
    repeats = (one.below == one.first) & (other.below == other.first)
    if repeats.any():
        row = repeats.arg_true()[0] + 1
        raise profile.table.error("repeats the first line, which looks like a header", row)


def _note_guess(profile: Profile, ends: Ends, is_header: bool) -> None:
    as_header = {"a header": "write source and target there"}
    as_pair = {"a pair": "put a header above it"}
    readings = as_header | as_pair if is_header else as_pair | as_header
    subject = f"line {profile.table.lines[0]} ({', '.join(end.first for end in ends)})"
    profile.table.report_ambiguity(subject, readings, keep_first=True)

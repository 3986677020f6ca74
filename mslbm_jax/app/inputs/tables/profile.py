"""A table's profile: the facts about its columns, from which the later stages decide.

Each fact is computed once, when it is first asked for. A table can have thousands of columns or millions of
rows, and most tables are settled by a few cheap facts.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.tables.cells import as_floats, is_number, is_text
from mslbm_jax.app.inputs.tables.headings import Heading, find_named_ends, read_heading
from mslbm_jax.app.inputs.tables.table import Table

# So many first columns stand for the cells of a wide table, and so many are searched for a heading.
SAMPLED_COLUMNS = 20
SEARCHED_HEADINGS = 100

_SAMPLED_CELLS = 50
_WIDEST_LIST = 20
# A date, or a Unix time from 1995 to 2033 in seconds or milliseconds.
_TIME = re.compile(r"([89]\d{8}|1\d{9})(\d{3})?(\.\d*)?|\d{1,4}([-/.])\d\d?\4\d{2,4}([ T].*)?")


@dataclass(frozen=True, eq=False)
class Column:
    """The facts about one column. Its first cell may be a heading, so most of them leave that cell out."""

    table: Table
    index: int

    @property
    def first(self) -> str:
        return self.table.first_row[self.index]

    @property
    def last(self) -> str:
        return self.cells[-1]

    @cached_property
    def cells(self) -> pl.Series:
        return self.table.column(self.index)

    @cached_property
    def below(self) -> pl.Series:
        """The cells below the first."""
        return self.cells[1:]

    @cached_property
    def heading(self) -> Heading:
        """What the first cell says, if it is a heading."""
        return read_heading(self.first)

    @cached_property
    def starts_with_text(self) -> bool:
        return is_text(self.first)

    @cached_property
    def first_recurs(self) -> bool:
        """Whether the first cell returns below, as no heading does."""
        return not self.table.headed and self.first in self.below

    @cached_property
    def sample(self) -> list[str]:
        cells = self.below if self.table.height > 1 else self.cells
        return cells.gather_every(len(cells) // _SAMPLED_CELLS + 1).to_list()

    @cached_property
    def sampled_numbers(self) -> int:
        return sum(map(is_number, self.sample))

    @cached_property
    def sampled_texts(self) -> int:
        return sum(map(is_text, self.sample))

    @property
    def is_numeric(self) -> bool:
        return self.sampled_numbers >= self.sampled_texts

    @property
    def is_mixed(self) -> bool:
        """Whether it holds both numbers and text."""
        return self.sampled_numbers > 0 and self.sampled_texts > 0

    @cached_property
    def could_be_names(self) -> bool:
        """Whether it holds text or whole numbers, as names do and measurements do not."""
        return not self.is_numeric or not self.below.str.contains(r"[.,]\d*[1-9]|[eE]-").any()

    @cached_property
    def holds_times(self) -> bool:
        filled = [cell for cell in self.sample if cell]
        return bool(filled) and all(map(_TIME.fullmatch, filled))

    @cached_property
    def holds_amounts(self) -> bool:
        """Whether its whole numbers look like counts or ratings, and not like row numbers, years or codes."""
        values = as_floats(self.cells).to_numpy()
        values = values[np.isfinite(values)]
        if not len(values):
            return False
        low, high = values.min(), values.max()
        distinct = len(np.unique(values))
        if distinct == high - low + 1:  # No whole number between the two is left out.
            ascending = (values[1:] >= values[:-1]).all()
            are_codes = low in (0, 1) and (high == 2 or (ascending and high > 1) or self.heading.is_category)
            are_row_numbers = distinct == len(values)
            if are_codes or are_row_numbers:
                return False
        are_years = low > 1000 and low > high / 2
        return not are_years


class Profile:
    """The facts about each column of a table, about its first row, and about columns taken together."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self.columns = [Column(table, index) for index in range(table.width)]
        self._distinct: dict[Column, int] = {}
        self._shared: dict[frozenset[Column], int] = {}
        self._distinct_pairs: dict[tuple[Column, ...], int] = {}

    @cached_property
    def headings(self) -> list[Heading]:
        return [column.heading for column in self.columns[:SEARCHED_HEADINGS]]

    @cached_property
    def named_ends(self) -> tuple[int, int] | None:
        """The two columns whose first cells are words such as source and target."""
        return find_named_ends(self.headings)

    @cached_property
    def has_edge_list_words(self) -> bool:
        """Whether the first row has the words that head an edge list."""
        width = self.table.width
        # A wide table of numbers is a matrix, even if one of its nodes is called "count" or "source".
        columns_of_text = sum(not column.is_numeric for column in self.columns[:SAMPLED_COLUMNS])
        shaped_like_list = width <= 3 or columns_of_text > 1
        if self.named_ends:
            return shaped_like_list or width <= _WIDEST_LIST
        meanings = [heading.meaning for heading in self.headings]
        if "layer" in meanings and 2 < width <= _WIDEST_LIST:
            layer = self.columns[meanings.index("layer")]
            if not layer.first_recurs:
                return shaped_like_list or "weight" in meanings or self.table.height != width + 1
        return shaped_like_list and "weight" in meanings

    @property
    def numeric_after_first_column(self) -> bool:
        """Whether numbers fill the columns after the first, as in a matrix."""
        return all(column.is_numeric for column in self.columns[1:SAMPLED_COLUMNS])

    def distinct(self, column: Column) -> int:
        """Count a column's values, without its first cell if that looks like a heading."""
        if column not in self._distinct:
            word_above_numbers = column.is_numeric and not is_number(column.first)
            has_heading = self.table.headed or self.has_edge_list_words or word_above_numbers
            self._distinct[column] = (column.below if has_heading else column.cells).n_unique()
        return self._distinct[column]

    def shared(self, one: Column, other: Column) -> int:
        """Count the values that two columns have in common, on the rows where the two differ."""
        key = frozenset((one, other))
        if key not in self._shared:
            differ = one.cells != other.cells
            self._shared[key] = count_common(one.cells.filter(differ), other.cells.filter(differ))
        return self._shared[key]

    def varies_within_pairs(self, ends: tuple[Column, Column], column: Column) -> bool:
        """Tell whether some pair of nodes, in either order, has two values in a column."""
        return self._count_pairs(ends, (column,)) > self._count_pairs(ends, ())

    def _count_pairs(self, ends: tuple[Column, Column], more: tuple[Column, ...]) -> int:
        key = ends + more
        if key not in self._distinct_pairs:
            pair = pl.nth([end.index for end in ends])
            rows = self.table.cells.select(
                pl.min_horizontal(pair).alias("low"),
                pl.max_horizontal(pair).alias("high"),
                pl.nth([column.index for column in more]),
            )
            self._distinct_pairs[key] = rows.n_unique()
        return self._distinct_pairs[key]


def count_common(one: pl.Series, other: pl.Series) -> int:
    """Count the values that occur in both."""
    return int(one.unique().is_in(other.unique().implode()).sum())


def indices(columns: Iterable[Column]) -> list[int]:
    return [column.index for column in columns]

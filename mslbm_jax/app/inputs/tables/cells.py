"""What one cell of text is: a number, a word, or a missing value."""

import re

import polars as pl

# In lower case. The last two mark a missing number, but can also be real names.
MISSING_NAME = ("", "na", "n/a", "#n/a", "<na>", "nan")
MISSING = (*MISSING_NAME, "null", "none")

_NUMBER = re.compile(r"[+\-−]?(([.,]?\d+)([., \xa0]\d+)*\.?(e[+-]?\d+)?|inf|infinity)", re.IGNORECASE)


def is_number(cell: str) -> bool:
    """Tell whether a cell is meant as a number, in any country's spelling."""
    return _NUMBER.fullmatch(cell) is not None


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a missing value."""
    return cell.lower() not in MISSING and not is_number(cell)


def as_floats(cells: pl.Series) -> pl.Series:
    """The cells that are plain numbers, and null for the others."""
    return cells.cast(pl.Float64, strict=False)

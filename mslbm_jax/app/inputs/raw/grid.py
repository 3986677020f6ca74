"""The cells of a file or a frame, as text, before anything is known of their meaning."""

from typing import NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.limits import MAX_CELLS, MAX_COLUMNS
from mslbm_jax.app.inputs.raw.source import Source


class Grid(NamedTuple):
    """Cells of text, with what their format tells about them.

    Attributes:
        cells: Every row, a header too. An empty cell may be null.
        lines: Each row's line in the file, or 0 where there is no file.
        separator: The separator, or "" for a format that has none.
        headed: Whether the format makes the first row a header.
        indexed: Whether the format makes the first column the rows' names.
    """

    cells: pl.DataFrame
    lines: np.ndarray
    separator: str = ""
    headed: bool = False
    indexed: bool = False


def one_row_a_line(cells: pl.DataFrame) -> np.ndarray:
    return np.arange(cells.height) + 1


def check_size(source: Source, height: int, width: int) -> None:
    source.limit(width, MAX_COLUMNS, "columns")
    source.limit(height * width, MAX_CELLS, "cells")

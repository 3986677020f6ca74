"""Sparse matrices cut into segments: runs of a fixed number of entries from one row of one view.

Equal lengths make the work regular, however uneven the rows are. A short segment is padded with zeros.
"""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.types import AnyArray

WIDTH = 8
"""The entries in a segment."""

BATCH = 8192
"""The segments that are worked on at once, which stay in a CPU's cache."""


class CompressedRows(NamedTuple):
    """A matrix in CSR form. Row i has the entries from ``starts[i]`` to before ``starts[i + 1]``."""

    starts: AnyArray
    columns: AnyArray
    values: AnyArray


class Segments(NamedTuple):
    """Each segment's view and row, (segments,); and its columns and values, (segments, WIDTH)."""

    views: Array
    rows: Array
    columns: Array
    values: Array


def ceil_divide(count: int, size: int) -> int:
    """How many pieces of this size hold a count."""
    return (count + size - 1) // size


def segments_needed(matrix: CompressedRows) -> AnyArray:
    """For each row."""
    lengths = matrix.starts[1:] - matrix.starts[:-1]
    return (lengths + WIDTH - 1) // WIDTH


def _cut(view: int, matrix: CompressedRows) -> Segments:
    """One view's segments. They are NumPy arrays unless the matrix is traced."""
    xp = matrix.starts.__array_namespace__()
    needed = segments_needed(matrix)
    entries = len(matrix.values)
    row_numbers = xp.arange(len(needed), dtype=np.int32)
    if xp is np:
        rows = xp.repeat(row_numbers, needed)
    else:
        # Their number is unknown. But each row wastes less than one segment, and no segment is empty.
        rows = xp.repeat(
            row_numbers, needed, total_repeat_length=min(entries // WIDTH + len(needed), entries)
        )

    first_of_row = xp.cumsum(needed) - needed
    number_in_row = xp.arange(len(rows)) - first_of_row[rows]
    first_places = (matrix.starts[rows] + number_in_row * WIDTH).astype(matrix.starts.dtype)
    places = first_places[:, None] + xp.arange(WIDTH, dtype=first_places.dtype)
    # Past its row's end, a place points to a zero that is appended for it.
    places = xp.where(places < matrix.starts[rows + 1, None], places, entries)
    return Segments(
        views=xp.full_like(rows, view),
        rows=rows,
        columns=xp.pad(matrix.columns, (0, 1))[places],
        values=xp.pad(matrix.values, (0, 1))[places],
    )


def _rounded_up(count: int) -> int:
    """To a power of two within one batch, and beyond that to whole batches and four binary digits."""
    power_of_two = 1 << count.bit_length()
    unit = max(min(power_of_two, BATCH), power_of_two // 16)
    return ceil_divide(count, unit) * unit


def cut_into_segments(matrices: Iterable[CompressedRows], at_least: int = 1) -> Segments:
    """The segments of all views.

    Empty ones round their number up, so that views with about as many entries share a compiled program.
    """
    of_views = [_cut(view, matrix) for view, matrix in enumerate(matrices)]
    count = sum(len(segments.rows) for segments in of_views)
    spare = _rounded_up(max(count, at_least, 1)) - count
    xp = jnp if is_traced(of_views) else np

    def join(first: Array, *others: Array) -> Array:
        return xp.concatenate([first, *others, xp.zeros((spare, *first.shape[1:]), first.dtype)])

    return jax.tree.map(join, *of_views)

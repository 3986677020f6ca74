"""From typed columns, in memory or in Parquet, to cells of text with the headings as the first row."""

import json
import re

import polars as pl

from mslbm_jax.app.inputs.raw.grid import Grid, one_row_a_line
from mslbm_jax.app.inputs.raw.limits import MAX_CELLS, MAX_COLUMNS
from mslbm_jax.app.inputs.raw.source import Source

_LARGEST_EXACT_INTEGER = 2**53


def as_cells(source: Source, columns: list[pl.Series]) -> pl.DataFrame:
    """Leave out the columns that can hold neither names nor numbers, such as lists and durations."""
    texts = []
    for column in columns:
        text = _as_text(column)
        if text is None:
            source.note(f"did not use {column.name!r}, which holds neither names nor numbers")
        else:
            texts.append(pl.concat([pl.Series([column.name]), text]))
    if not texts:
        raise source.error("is empty")
    return pl.DataFrame({str(j): text for j, text in enumerate(texts)})


def _as_text(column: pl.Series) -> pl.Series | None:
    """Write whole numbers without a point, so that 7.0 in one column and 7 in another are one node."""
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Object):
        return None
    is_whole = column.dtype == pl.Boolean
    if column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.Float32 if column.dtype == pl.Float16 else column.dtype)
        is_whole = ((column == column.round()) & (column.abs() < _LARGEST_EXACT_INTEGER)).all()
    if is_whole:
        column = column.cast(pl.Int64)
    try:
        return column.cast(pl.String)
    except pl.exceptions.PolarsError:  # Bytes that are no text.
        return None


def read_parquet(source: Source, data: bytes) -> Grid:
    """Read a Parquet table, with pandas' index first, as it is in memory."""
    scan = pl.scan_parquet(data)
    width = len(scan.collect_schema())
    source.limit(width, MAX_COLUMNS, "columns")
    source.limit(scan.select(pl.len()).collect().item() * width, MAX_CELLS, "cells")
    columns = scan.collect().to_dict()

    index = []
    pandas_metadata = json.loads(pl.read_parquet_metadata(data).get("pandas", "{}"))
    for level in pandas_metadata.get("index_columns", ()):
        if isinstance(level, str) and level in columns:
            is_unnamed = re.fullmatch(r"__index_level_\d+__", level)
            index.append(columns.pop(level).alias("" if is_unnamed else level))
        elif isinstance(level, dict) and level["name"] is not None:  # A range is stored as its bounds.
            numbers = range(level["start"], level["stop"], level["step"])
            if all(len(column) == len(numbers) for column in columns.values()):
                index.append(pl.Series(str(level["name"]), numbers))

    cells = as_cells(source, [*index, *columns.values()])
    has_named_index = len(index) == 1 and bool(index[0].name)
    return Grid(cells=cells, lines=one_row_a_line(cells), headed=True, indexed=has_named_index)

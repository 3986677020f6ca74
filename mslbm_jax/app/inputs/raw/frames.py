"""From typed columns, in memory or in Parquet, to a grid of text with its headings as the first row."""

import json
import re

import polars as pl

from mslbm_jax.app.inputs.raw.source import MAX_CELLS, MAX_COLUMNS, Source


def as_grid(source: Source, columns: list[pl.Series]) -> pl.DataFrame:
    """Leave out the columns that can hold neither names nor numbers, such as lists and durations."""
    texts = []
    for column in columns:
        if (text := _as_text(column)) is None:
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
    if column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.Float32 if column.dtype == pl.Float16 else column.dtype)
    whole = column.dtype.is_float() and ((column == column.round()) & (column.abs() < 2**53)).all()
    try:
        return (column.cast(pl.Int64) if whole or column.dtype == pl.Boolean else column).cast(pl.String)
    except pl.exceptions.PolarsError:  # Bytes that are no text.
        return None


def read_parquet(source: Source, data: bytes) -> tuple[pl.DataFrame, bool]:
    """Return the grid, with pandas' index first as in memory, and whether that index has a name."""
    scan = pl.scan_parquet(data)
    width = len(scan.collect_schema())
    source.limit(width, MAX_COLUMNS, "columns")
    source.limit(scan.select(pl.len()).collect().item() * width, MAX_CELLS, "cells")
    columns = scan.collect().to_dict()
    index = []
    for level in json.loads(pl.read_parquet_metadata(data).get("pandas", "{}")).get("index_columns", ()):
        if isinstance(level, str) and level in columns:
            index.append(
                columns.pop(level).alias("" if re.fullmatch(r"__index_level_\d+__", level) else level)
            )
        elif isinstance(level, dict) and level["name"] is not None:  # A range is stored as its bounds.
            numbers = range(level["start"], level["stop"], level["step"])
            if all(len(column) == len(numbers) for column in columns.values()):
                index.append(pl.Series(str(level["name"]), numbers))
    return as_grid(source, [*index, *columns.values()]), len(index) == 1 and bool(index[0].name)

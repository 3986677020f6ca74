"""Regular expressions over a whole file of UTF-8. Polars searches large text much faster than `re` does."""

import polars as pl


def count_matches(data: bytes, pattern: str) -> int:
    return _as_series(data).str.count_matches(pattern).item()


def contains(data: bytes, pattern: str) -> bool:
    return _as_series(data).str.contains(pattern).item()


def first_match(data: bytes, pattern: str) -> str | None:
    return _as_series(data).str.extract(pattern, 0).item()


def replace_all(data: bytes, pattern: str, replacement: str) -> bytes:
    """In the replacement, ``$1`` is the first group."""
    return _as_series(data).str.replace_all(pattern, replacement).cast(pl.Binary).item()


def _as_series(data: bytes) -> pl.Series:
    return pl.Series([data]).cast(pl.String)

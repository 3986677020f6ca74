"""From delimited text to a grid of cells, each row with its line number."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.source import MAX_CELLS, MAX_COLUMNS, MAX_LINE_BYTES, Source

# Also a code fence, and the line that tells Excel the separator.
_COMMENT = r"[ \t]*#(?:[ \t#].*)?|```\w*|sep=."


def split_text(source: Source, data: bytes) -> tuple[pl.DataFrame, Any, str]:
    """Return the cells of UTF-8 text; each row's line, or None if each row is one; and the separator."""
    if re.match(rb'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html)', data[:4096], re.IGNORECASE):
        raise source.error("holds JSON, XML or HTML, not a table")
    check_lines(source, data)
    if any(mark in data for mark in (b"#", b"`", b"=")):
        data = _without_comments(source, data, _COMMENT)
    separator = _separator(_sample(data))
    if separator == " ":
        data = _single_spaced(source, data)
    data = data.rstrip(b"\n") + b"\n"
    width = max((len(_split(line, separator)) for line in _sample(data)), default=1)
    height = data.count(b"\n")
    check_size(source, height, width)
    # Polars is fast, but it counts rows rather than lines, and wants quotes to touch the separators.
    if b'"' not in data or _plainly_quoted(data, separator):
        header = separator.join(map(str, range(width))).encode() + b"\n"
        try:
            cells = pl.read_csv(header + data, separator=separator, infer_schema=False)
            if cells.height == height:
                return cells, None, separator
        except pl.exceptions.PolarsError:
            pass
    return *_split_slowly(source, data.decode(), separator), separator


def check_lines(source: Source, data: bytes) -> None:
    source.limit(data.count(b"\n"), MAX_CELLS // 2, "lines")
    for start in range(0, len(data) - MAX_LINE_BYTES, MAX_LINE_BYTES):
        if data.find(b"\n", start, start + MAX_LINE_BYTES) < 0:
            raise source.error(f"too large: a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")


def check_size(source: Source, height: int, width: int) -> None:
    source.limit(width, MAX_COLUMNS, "columns")
    source.limit(height * width, MAX_CELLS, "cells")


def from_rows(source: Source, rows: Iterable[Sequence[str | None]]) -> pl.DataFrame:
    """Return rows of any lengths as a grid."""
    kept, width = [], 1
    for row in rows:
        kept.append(row)
        width = max(width, len(row))
        check_size(source, len(kept), width)
    columns = {str(j): cells for j, cells in enumerate(zip_longest(*kept))}
    return pl.DataFrame(columns, schema=dict.fromkeys(columns, pl.String))


def as_text(data: bytes) -> Any:
    """Polars' methods for text, which search a large file much faster than `re` does."""
    return pl.Series([data]).cast(pl.String).str


def _replace(data: bytes, pattern: str, replacement: str) -> bytes:
    return as_text(data).replace_all(pattern, replacement).cast(pl.Binary).item()


def _without_comments(source: Source, data: bytes, comment: str) -> bytes:
    """Blank the comments, so that the other lines keep their numbers."""
    pattern = f"(?m)^(?:{comment})$"
    if count := as_text(data).count_matches(pattern).item():
        source.drop(count, "comment line(s)")
        return _replace(data, pattern, "")
    return data


def _single_spaced(source: Source, data: bytes) -> bytes:
    """Bring a space-separated list to one space between cells, with nothing else on its lines."""
    if b"#" in data or b"%" in data:
        hashtags = re.search(rb"(?m)^\S+[ \t]+#\w", data)
        data = _without_comments(source, data, r"%.*" if hashtags else r"[#%].*")
        data = _replace(data, r'[ \t]#[ \t][^"\n]*(\n|$)', "$1")
    if b"{" in data:  # NetworkX writes each edge's attributes as a dictionary.
        data = _replace(data, r"(?m) \{(?:'weight': (?:np\.\w+\()?([^,(){}\s]+)\)?)?\}$", " $1")
    if data.startswith(b" ") or any(gap in data for gap in (b"  ", b"\t", b"\n ")):
        data = _replace(_replace(data, r"(?m)^[ \t]+", ""), r'("[^"\n]*"|\S+)[ \t]+', "$1 ")
    return data


def _sample(data: bytes) -> list[str]:
    lines = re.findall(r"(?m)^[ \t]*\S.*", data[: 1 << 20].lstrip().decode(errors="ignore"))
    return lines[:-1][:100] if len(data) > 1 << 20 and len(lines) > 1 else lines[:100]


def _split(line: str, separator: str) -> list[str]:
    return re.sub(r'"[^"]*"', "quoted", line).split(separator)


def _separator(lines: list[str]) -> str:
    """Choose by the later lines, since titles come first. Names hold spaces, so those come last."""
    later = lines[len(lines) // 2 :]
    if all(re.fullmatch(r"([^\s,;|]+ +){2,}-?\d+(,\d+)?", line) for line in later):
        return " "  # Any comma here is a decimal one.

    def count(separator: str, among: list[str]) -> int:
        return sum(len(_split(line, separator)) > 1 for line in among)

    found = [separator for separator in "\t;,|" if 2 * count(separator, later) >= len(later)]
    return max(found, key=lambda separator: count(separator, lines), default=" ")


def _plainly_quoted(data: bytes, separator: str) -> bool:
    """Tell whether every quote belongs to a quoted cell that lies within one line."""
    mark = f"\\x{ord(separator):02x}"
    cell = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{mark}]*)'
    return as_text(data).contains(f"^(?:{cell}[{mark}\\n])*$").item()


def _split_slowly(source: Source, text: str, separator: str) -> tuple[pl.DataFrame, np.ndarray]:
    if separator != " ":
        text = re.sub(f'(?<!")" +(?=[{separator}\n])', '"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    lines = [1]

    def rows() -> Iterable[list[str]]:
        for row in reader:
            lines.append(reader.line_num + 1)
            yield row

    try:
        cells = from_rows(source, rows())
    except csv.Error as error:
        raise source.error(f"a quotation mark is unclosed or misplaced ({error})", lines[-1]) from error
    if (joined := np.diff(lines) > 1).any() and len(
        {line.count(separator) for line in text.split("\n") if line}
    ) == 1:
        cause = 'a quotation mark joins lines that are each a whole row; write a name " as """"'
        raise source.error(cause, lines[joined.argmax()])
    return cells, np.array(lines[:-1])

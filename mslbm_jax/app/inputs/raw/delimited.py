"""From delimited text to a grid of cells.

Polars reads every file. It takes standard CSV with a known separator and width, and does not count lines. So
the text is first cleared of comments and irregular quotes, and its rows are measured.

The separator is chosen here, because the sniffers of the csv module, CleverCSV and DuckDB are misled by
commas or bars within names, as in "Doe, Jane" or "TP53|7157".
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw import search
from mslbm_jax.app.inputs.raw.grid import Grid, check_size
from mslbm_jax.app.inputs.raw.limits import MAX_CELLS, MAX_LINE_BYTES
from mslbm_jax.app.inputs.raw.source import Source

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}

_MARKUP = re.compile(rb'\s*(\{\s*"|\[\s*[\[{]|<\?xml|<!doctype|<html)', re.IGNORECASE)
# A comment, a code fence, or the line that tells Excel the separator.
_COMMENT = r"[ \t]*#(?:[ \t#].*)?|```\w*|sep=."
_QUOTED_CELL = r'"[^"]*(?:""[^"]*)*"'
_SAMPLE_BYTES = 1 << 20
_SAMPLE_LINES = 100


class _Rows(NamedTuple):
    """For each row of some text: its first line, its last line, and its number of cells."""

    first_lines: np.ndarray
    last_lines: np.ndarray
    widths: np.ndarray


def read_delimited(source: Source, text: bytes) -> Grid:
    """Split UTF-8 text into cells."""
    if _MARKUP.match(text[:4096]):
        raise source.error("holds JSON, XML or HTML, not a table")
    _check_lines(source, text)
    if any(mark in text for mark in (b"#", b"`", b"=")):
        text = _blank_comments(source, text, _COMMENT)
    separator = _choose_separator(_first_lines(text))
    if separator == " ":
        text = _with_single_spaces(source, text)
    text = _with_standard_quotes(source, text.rstrip(b"\n") + b"\n", separator)

    rows = _measure_rows(source, text, separator)
    _refuse_joined_rows(source, text, separator, rows)
    width = int(rows.widths.max())
    check_size(source, len(rows.widths), width)

    numbered_header = separator.join(map(str, range(width))).encode() + b"\n"
    with source.parsing("delimited text"):
        cells = pl.read_csv(numbered_header + text, separator=separator, infer_schema=False)
    return Grid(cells=cells, lines=rows.first_lines, separator=separator)


def numbered_lines(source: Source, text: bytes, comment: str) -> Iterator[tuple[int, str]]:
    """For formats that are read line by line: each line that is neither blank nor a comment, trimmed."""
    _check_lines(source, text)
    for number, untrimmed in enumerate(text.decode().split("\n"), 1):
        line = untrimmed.strip()
        if line and not line.startswith(comment):
            yield number, line


def _check_lines(source: Source, text: bytes) -> None:
    """Refuse text with too many lines, or with too long a line."""
    source.limit(text.count(b"\n"), MAX_CELLS // 2, "lines")
    start = 0  # of a line
    while len(text) - start > MAX_LINE_BYTES:
        start = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1) + 1
        if not start:
            raise source.error(f"too large: a line is longer than the limit of {MAX_LINE_BYTES:,} bytes")


def _blank_comments(source: Source, text: bytes, comment: str) -> bytes:
    """Empty the lines that are comments, so that the other lines keep their numbers."""
    pattern = f"(?m)^(?:{comment})$"
    count = search.count_matches(text, pattern)
    if not count:
        return text
    source.drop(count, "comment line(s)")
    return search.replace_all(text, pattern, "")


def _first_lines(text: bytes) -> list[str]:
    """The first lines that are not blank."""
    lines = re.findall(r"(?m)^[ \t]*\S.*", text[:_SAMPLE_BYTES].lstrip().decode(errors="ignore"))
    if len(text) > _SAMPLE_BYTES and len(lines) > 1:
        lines.pop()  # It may be cut short.
    return lines[:_SAMPLE_LINES]


def _choose_separator(lines: list[str]) -> str:
    """Of the separators that split half of the later lines, take the one that splits most lines.

    The later lines decide because titles come first. A tie goes to the character that is least common within
    names and numbers, so a semicolon wins over a decimal comma. Spaces are the last resort.
    """
    middle = len(lines) // 2
    if all(re.fullmatch(r"([^\s,;|]+ +){2,}-?\d+(,\d+)?", line) for line in lines[middle:]):
        return " "  # Any comma here is a decimal one.
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]
    later = unquoted[middle:]
    candidates = [mark for mark in "\t;,|" if 2 * sum(mark in line for line in later) >= len(later)]
    return max(candidates, key=lambda mark: sum(mark in line for line in unquoted), default=" ")


def _with_single_spaces(source: Source, text: bytes) -> bytes:
    """Bring a space-separated list to one space between cells, with nothing else on its lines."""
    if b"#" in text or b"%" in text:
        has_hashtags = re.search(rb"(?m)^\S+[ \t]+#\w", text)
        text = _blank_comments(source, text, r"%.*" if has_hashtags else r"[#%].*")
        text = search.replace_all(text, r'[ \t]#[ \t][^"\n]*(\n|$)', "$1")  # A comment after the cells.
    if b"{" in text:  # NetworkX writes each edge's attributes as a dictionary.
        text = search.replace_all(text, r"(?m) \{(?:'weight': (?:np\.\w+\()?([^,(){}\s]+)\)?)?\}$", " $1")
    if text.startswith(b" ") or any(gap in text for gap in (b"  ", b"\t", b"\n ")):
        text = search.replace_all(text, r"(?m)^[ \t]+", "")
        text = search.replace_all(text, r'("[^"\n]*"|\S+)[ \t]+', "$1 ")
    return text


def _with_standard_quotes(source: Source, text: bytes, separator: str) -> bytes:
    """Remove the spaces around quoted cells, and quote the cells that hold a quote, such as ``5" nail``."""
    end = rf"\x{ord(separator):02x}\n"  # The characters that end a cell.
    if b'"' not in text or search.contains(text, rf'^(?:(?:{_QUOTED_CELL}|[^"{end}]*)[{end}])*$'):
        return text

    def standard(cell: re.Match[bytes]) -> bytes:
        if cell["quoted"]:
            return cell["quoted"]
        if cell[0].lstrip(b" ").startswith(b'"'):
            line = text.count(b"\n", 0, cell.start()) + 1
            raise source.error("a quotation mark is unclosed or misplaced", line)
        return b'"' + cell[0].replace(b'"', b'""') + b'"'

    padding = "" if separator == " " else " *"
    quoted = rf"{padding}(?P<quoted>(?>{_QUOTED_CELL})){padding}(?=[{end}])"
    holds_quote = rf'[^"{end}]*"[^{end}]*'
    return re.sub(rf"(?<![^{end}])(?:{quoted}|{holds_quote})".encode(), standard, text)


def _measure_rows(source: Source, text: bytes, separator: str) -> _Rows:
    """Count each row's lines and cells. Within quotes, separators and line ends belong to a cell."""
    characters = np.frombuffer(text, np.uint8)
    outside_quotes = ~np.logical_xor.accumulate(characters == ord('"'))
    line_ends = np.flatnonzero(characters == ord("\n"))
    ends_row = outside_quotes[line_ends]
    last_lines = np.flatnonzero(ends_row) + 1

    is_separator = (characters == ord(separator)) & outside_quotes
    source.limit(int(np.count_nonzero(is_separator)), MAX_CELLS, "cells")
    separators_so_far = np.searchsorted(np.flatnonzero(is_separator), line_ends[ends_row])
    return _Rows(
        first_lines=np.r_[0, last_lines[:-1]] + 1,
        last_lines=last_lines,
        widths=np.diff(separators_so_far, prepend=0) + 1,
    )


def _refuse_joined_rows(source: Source, text: bytes, separator: str, rows: _Rows) -> None:
    """A quoted cell may span lines. But if every line looks like a whole row, the quotes are names."""
    spans_lines = rows.last_lines > rows.first_lines
    if not spans_lines.any():
        return
    separators_per_line = {line.count(separator.encode()) for line in text.split(b"\n") if line}
    if len(separators_per_line) == 1:
        cause = 'a quotation mark joins lines that are each a whole row; write a name " as """"'
        raise source.error(cause, rows.first_lines[spans_lines.argmax()])

"""From bytes to UTF-8 text."""

import codecs
import math
import re

import charset_normalizer

from mslbm_jax.app.inputs.raw.source import Source

_OPENING_BYTES = 4096
_MAX_STRAY_ZEROS = 64
_MARKED = ["utf_16", "utf_32"]  # These begin with a byte-order mark.
_UNMARKED = ["utf_16_le", "utf_16_be"]
_WESTERN = "cp1252"
_NOT_TEXT = "not text, and not in a format that can be read; save it as CSV or xlsx"


def to_utf8(source: Source, data: bytes) -> bytes:
    """Return text as UTF-8 with plain line ends and no byte-order mark."""
    encoding = _encoding_of(data)
    if encoding in _MARKED + _UNMARKED:
        data = data.decode(encoding).encode()
    start = data[:_OPENING_BYTES]
    if start.count(0) > _MAX_STRAY_ZEROS or re.search(rb"[\x01-\x08]", start):
        raise source.error(_NOT_TEXT)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # Files joined by `cat` have marks in the middle.
    if encoding in (_WESTERN, None):
        return _from_western(source, data, is_decodable=encoding is not None)
    return data


def _encoding_of(data: bytes) -> str | None:
    """Valid UTF-8 is never left to a guess. Unmarked UTF-16 can be valid UTF-8 too, but is full of zeros."""
    start = data[:_OPENING_BYTES]
    full_of_zeros = 4 * start.count(0) > len(start)
    if not full_of_zeros and _first_line_not_utf8(data) is None:
        return "utf_8"
    candidates = _MARKED + (_UNMARKED if full_of_zeros else [_WESTERN])
    # A table is no prose, so no share of digits and punctuation may rule an encoding out.
    best = charset_normalizer.from_bytes(data, cp_isolation=candidates, threshold=math.inf).best()
    return None if best is None else best.encoding


def _first_line_not_utf8(data: bytes) -> int | None:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def _from_western(source: Source, data: bytes, is_decodable: bool) -> bytes:
    """Decode Windows-1252, whose accents stand among plain letters.

    Nearly any bytes decode so. Cyrillic or Chinese text would turn into runs of accents, and is refused.
    """
    line = _first_line_not_utf8(data)
    if line is None:
        raise source.error(_NOT_TEXT)
    partly_utf8 = not data.decode(errors="ignore").isascii()
    if not is_decodable or partly_utf8 or re.search(rb"[\x80-\xff]{3}", data):
        raise source.error("not UTF-8, and the encoding cannot be told; save the file as UTF-8", line)
    text = data.decode(_WESTERN)
    example = text.split("\n", line)[line - 1][:60]
    source.note(f"not UTF-8, so read as Windows-1252; check line {line}: {example!r}")
    return text.encode()

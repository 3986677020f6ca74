"""word2vec's text format: a line with the shape, and then a name and its vector on each line."""

import re

import numpy as np

from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.grid import check_size
from mslbm_jax.app.inputs.raw.source import Source, opening
from mslbm_jax.app.inputs.tables.names import clean

_START = re.compile(rb"\d{1,9}[ \t]+(?P<width>\d{1,9})[ \t]*\n\s*(?P<row>.*)(?P<line_end>\n?)")


def is_word2vec(data: bytes) -> bool:
    """Tell whether two numbers stand above a row that is one longer than the second of them."""
    start = _START.match(opening(data))
    if not start or not start["row"].strip():
        return False
    width = int(start["width"])
    if width < 2:
        return False
    if not start["line_end"] and 100 < len(start["row"].split()) <= width:
        return True  # The opening ends before the row does.
    name, *cells = start["row"].rsplit(None, width)
    is_word = len(name.split()) == 1
    is_phrase = re.search(rb"\s.*[^\s\d.eE+-]", name) and re.fullmatch(rb"[\d.eE+-]+", b"".join(cells))
    return len(cells) == width and bool(is_word or is_phrase)


def read_word2vec(source: Source, data: bytes) -> list[View]:
    """Only ASCII spaces part the cells, and no character starts a comment or a quotation."""
    source.layout = "word2vec text"
    numbered = enumerate(to_utf8(source, data).split(b"\n"), 1)
    (shape_line, shape), *rows = [(number, line) for number, line in numbered if line.strip()]
    count, width = map(int, shape.split())
    if len(rows) != count:
        cause = f"as word2vec's format, declares {count:,} vectors, but has {len(rows):,}"
        raise source.error(cause, shape_line)
    check_size(source, count, width)
    names = []
    vectors = np.empty((count, width))
    for vector, (number, line) in zip(vectors, rows, strict=True):
        name, *cells = line.rsplit(None, width)
        try:
            vector[:] = np.array(cells, float).reshape(width)
        except ValueError as error:
            raise source.error(f"expected a name and {width:,} numbers", number) from error
        names.append(name.decode())
    cleaned = [clean(name) or name for name in names]
    return [View(source, cleaned if len(set(cleaned)) == count else names, vectors)]

"""word2vec's text format: a line with the shape, and then a name and its vector on each line."""

import re

import numpy as np

from mslbm_jax.app.inputs.graphs.matrices import View
from mslbm_jax.app.inputs.raw.source import Source, opening, to_utf8
from mslbm_jax.app.inputs.raw.text import check_size
from mslbm_jax.app.inputs.tables.names import clean


def is_word2vec(data: bytes) -> bool:
    """Tell whether two numbers stand above a row that is one longer than the second of them."""
    start = re.match(rb"\d{1,9}[ \t]+(\d{1,9})[ \t]*\n\s*(.*)(\n?)", opening(data))
    if not start or (width := int(start[1])) < 2:
        return False
    if not start[3] and 100 < len(start[2].split()) <= width:  # The opening can end before the row does.
        return True
    name, *cells = start[2].rsplit(None, width) or [b""]
    spaced = re.search(rb"\s.*[^\s\d.eE+-]", name) and re.fullmatch(rb"[\d.eE+-]+", b"".join(cells))
    return len(cells) == width and bool(spaced or len(name.split()) == 1)


def read_word2vec(source: Source, data: bytes) -> list[View]:
    """Only ASCII spaces part the cells, and no character starts a comment or a quotation."""
    source.layout = "word2vec text"
    shape, *rows = [(k, line) for k, line in enumerate(to_utf8(source, data).split(b"\n"), 1) if line.strip()]
    count, width = map(int, shape[1].split())
    if len(rows) != count:
        raise source.error(
            f"as word2vec's format, declares {count:,} vectors, but has {len(rows):,}", shape[0]
        )
    check_size(source, count, width)
    names, vectors = [], np.empty((count, width))
    for vector, (number, line) in zip(vectors, rows, strict=True):
        name, *cells = line.rsplit(None, width)
        try:
            vector[:] = np.array(cells, float).reshape(width)
        except ValueError as error:
            raise source.error(f"expected a name and {width:,} numbers", number) from error
        names.append(name.decode())
    cleaned = [clean(name) or name for name in names]
    return [View(source, cleaned if len({*cleaned}) == count else names, vectors)]

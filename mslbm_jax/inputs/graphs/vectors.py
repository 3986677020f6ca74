"""word2vec's text format: a line with the shape, and then a name and its vector on each line."""

import re

import numpy as np

from mslbm_jax.inputs.graphs.matrices import View
from mslbm_jax.inputs.raw.source import Source, to_utf8
from mslbm_jax.inputs.raw.text import check_size
from mslbm_jax.inputs.tables.names import clean


def is_word2vec(opening: bytes) -> bool:
    """Tell whether two numbers stand above a row that is one longer than the second of them."""
    start = re.match(rb"\d{1,9}[ \t]+(\d{1,9})[ \t]*\n\s*(.*)(\n?)", opening)
    if not start or int(start[1]) < 2:
        return False
    words = start[2].split()
    spaced = re.search(rb"[^\d.eE+-]", b"".join(words[1 : -int(start[1])]))  # a name of several words
    cells = (
        int(start[1]) + 1
        if spaced and re.fullmatch(rb"[\d.eE+-]+", b"".join(words[-int(start[1]) :]))
        else len(words)
    )
    return cells == int(start[1]) + 1 or (
        not start[3] and 100 < cells <= int(start[1])
    )  # The opening can end first.


def read_word2vec(source: Source, data: bytes) -> list[View]:
    """Only ASCII spaces part the cells, and no character starts a comment or a quotation."""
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

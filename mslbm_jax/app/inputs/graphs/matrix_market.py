"""Matrix Market files. SciPy reads them, but stops within a number at an odd character and says nothing."""

import io
import re

from scipy import sparse

from mslbm_jax.app.inputs.graphs.arrays import views_of_array
from mslbm_jax.app.inputs.graphs.matrices import from_edges
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw import search
from mslbm_jax.app.inputs.raw.encoding import to_utf8
from mslbm_jax.app.inputs.raw.limits import MAX_CELLS, MAX_NODES
from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.tables.edges import Edges

_CHARACTERS_OF_NUMBERS = b"0123456789+-.eEnNaAiIfFtTyY \t\n"  # With those of "nan" and "infinity".
_MALFORMED_NUMBER = r"\S*(?:[\d.][+-]|\.\d*\.)\S*"  # Such as 1-5 and 1.2.3.


def read_matrix_market(source: Source, data: bytes) -> list[View]:
    from scipy.io import mminfo, mmread

    text = re.sub(rb"(?i)\A\s*%+\s*MatrixMarket", b"%%MatrixMarket", to_utf8(source, data)) + b"\n"
    body = re.sub(rb"\A(?:\s*%.*\n)*", b"", text)  # Without the banner and the comments.
    odd = body.translate(None, _CHARACTERS_OF_NUMBERS)[:1]
    if odd:
        line = text.count(b"\n", 0, text.index(odd, len(text) - len(body))) + 1
        raise source.error(f"{odd.decode('latin-1')!r} cannot be part of a Matrix Market number", line)

    with source.parsing("a Matrix Market file"):
        rows, columns, entries, layout, field, symmetry = mminfo(io.BytesIO(text))
        source.limit(max(rows, columns), MAX_NODES, "nodes")
        source.limit(entries, MAX_CELLS, "cells")
        if layout == "coordinate" and field != "complex":
            numbers_per_entry = 2 if field == "pattern" else 3
            if search.count_matches(body, r"\S+") != 3 + entries * numbers_per_entry:
                raise source.error(f"does not hold the {entries:,} {field} entries that it declares")
        if malformed := search.first_match(body, _MALFORMED_NUMBER):
            raise source.error(f"{malformed[:40]!r} is not a number")
        # SciPy would read the whole number 1e+05 as 1, and add up a pair that is listed both ways.
        lists_edges = layout == "coordinate" and symmetry == "symmetric" and rows == columns
        field = "real" if field.endswith("integer") else field
        symmetry = "general" if lists_edges else symmetry
        banner = f"%%MatrixMarket matrix {layout} {field} {symmetry}".encode()
        matrix = mmread(io.BytesIO(banner + text[text.index(b"\n") :]))

    (view,) = views_of_array(source, matrix)
    source.counts_from_one = True
    if not lists_edges:
        return [view]
    listed = sparse.coo_array(view.matrix)
    edges = Edges(nodes=view.names, first=listed.row, second=listed.col, weights=listed.data)
    return [from_edges(source, edges)._replace(nodes=None)]

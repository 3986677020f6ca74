"""The formats of files, each told by how it begins."""

import re
from typing import Any

from mslbm_jax.app.inputs.graphs.arrays import not_square, read_matlab, read_matrix_market, read_numpy
from mslbm_jax.app.inputs.graphs.markup import read_gml, read_graphml
from mslbm_jax.app.inputs.graphs.matrices import View, check, finite_diagonal, from_layers, symmetric
from mslbm_jax.app.inputs.graphs.sections import MPX_SECTIONS, read_mpx, read_pajek
from mslbm_jax.app.inputs.graphs.square import read_square
from mslbm_jax.app.inputs.graphs.vectors import is_word2vec
from mslbm_jax.app.inputs.raw.source import FEATURES, Reading, Source, opening
from mslbm_jax.app.inputs.tables.adjacency import from_sif, refuse_adjacency
from mslbm_jax.app.inputs.tables.edges import read_edges
from mslbm_jax.app.inputs.tables.table import Table, read_table

# For each format, a pattern for the start of a file, without zero bytes, a byte-order mark or leading space.
_ARRAYS = {
    "NumPy": (rb"\x93NUMPY|PK\x03\x04[\s\S]{,280}?\.npy", read_numpy),
    "Matrix Market": (rb"(?i)%%MatrixMarket", read_matrix_market),
    "MATLAB": (rb"MATLAB \d\.\d MAT-file", read_matlab),
}
_GRAPHS = {
    "GraphML": (rb"(?=<)[\s\S]*<(\w+:)?graphml", read_graphml),
    "GML": (rb'(#.*\n\s*|(?!graph\b)\w+\s+("[^"]*"\s*|[^\s"]+\s+))*+graph\s*\[', read_gml),
    "Pajek": (rb"(?i)((%|\*network\b).*\n\s*)*\*vertices\b", read_pajek),
    # An edge list can have the comment "#Nodes: 5", and a node called "#type".
    "multinet": (rb"(?m)[\s\S]*?^#(%s)( +[Mm]ulti\w+)?[ \t]*\n[^,]*," % MPX_SECTIONS.encode(), read_mpx),
}


def _kind(formats: dict[str, Any], data: bytes, otherwise: str) -> str:
    return next((kind for kind in formats if re.match(formats[kind][0], opening(data))), otherwise)


def _ends_in(source: Source, suffix: str) -> bool:
    return bool(re.search(rf"(?i)\.{suffix}(\.gz|\.zip)?$", source.name))


def read_arrays(source: Source, data: bytes) -> list[View] | None:
    """Return the matrices, of any shape, in a file that is made for them. Return None for another file."""
    version_4 = _ends_in(source, "mat") and b"\0\0" in data[:20]  # which has no mark
    if not (kind := _kind(_ARRAYS, data, "MATLAB" * version_4)):
        return None
    source.layout = f"{kind} matrix"
    return _ARRAYS[kind][1](source, data)


def read_file(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Return a file's views: checked, and symmetric unless they are to be directed."""
    if arrays := read_arrays(source, data):
        return [settle(view, reading) for view in _squares(source, arrays)]
    # Above three columns, the same first line could count a list's nodes and edges.
    if is_word2vec(data) and opening(data).split()[1] != b"2":
        raise source.error(f"holds vectors in word2vec's format; {FEATURES}")
    if kind := _kind(_GRAPHS, data, "multinet" * _ends_in(source, "mpx")):  # which may have no section
        source.layout = f"{kind} graph"
        return _GRAPHS[kind][1](source, data, reading)
    table = read_table(source, data)
    return from_table(from_sif(table) if _ends_in(source, "sif") else table, reading)


def from_table(table: Table, reading: Reading) -> list[View]:
    """Return the views of a square table or an edge list."""
    refuse_adjacency(table)
    if view := read_square(table, reading):
        table.source.layout += ", square table"
        return [settle(view, reading)]
    table.source.layout += ", edge list"
    return from_layers(table.source, read_edges(table, reading), reading)


def settle(view: View, reading: Reading) -> View:
    """Check a matrix that was given whole, and make it symmetric unless it is to be directed."""
    view = finite_diagonal(view)
    check(view, reading.counts)
    return view if reading.directed else symmetric(view)


def _squares(source: Source, arrays: list[View]) -> list[View]:
    squares = [view for view in arrays if view.size == view.matrix.shape[1]]
    for cause in (not_square(view.matrix, view.part) for view in arrays if view.size != view.matrix.shape[1]):
        if not squares:
            raise source.error(cause)
        source.note(f"not used: {cause}")
    return squares

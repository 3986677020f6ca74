"""The formats of files, each told by how it begins."""

import re
from collections.abc import Callable

from mslbm_jax.inputs.graphs.arrays import read_matlab, read_matrix_market, read_numpy
from mslbm_jax.inputs.graphs.markup import read_gml, read_graphml
from mslbm_jax.inputs.graphs.matrices import View, check, finite_diagonal, from_layers, symmetric
from mslbm_jax.inputs.graphs.sections import MPX_SECTIONS, read_mpx, read_pajek
from mslbm_jax.inputs.graphs.square import read_square
from mslbm_jax.inputs.graphs.vectors import is_word2vec, read_word2vec
from mslbm_jax.inputs.raw.source import FEATURES, Reading, Source
from mslbm_jax.inputs.tables.adjacency import from_sif, refuse_adjacency
from mslbm_jax.inputs.tables.edges import read_edges
from mslbm_jax.inputs.tables.table import Table, read_table

# Patterns for the start of a file, without zero bytes, a byte-order mark or leading space.
_ARRAYS: dict[str, tuple[bytes, Callable[[Source, bytes], list[View]]]] = {
    "NumPy": (rb"\x93NUMPY|PK\x03\x04[\s\S]{,280}?\.npy", read_numpy),
    "Matrix Market": (rb"(?i)%%MatrixMarket", read_matrix_market),
    "MATLAB": (rb"MATLAB \d\.\d MAT-file", read_matlab),
}
_GRAPHS: dict[str, tuple[bytes, Callable[[Source, bytes, Reading], list[View]]]] = {
    "GraphML": (rb"(?=<)[\s\S]*<(\w+:)?graphml", read_graphml),
    "GML": (rb'(#.*\n\s*|(?!graph\b)\w+\s+("[^"]*"\s*|[^\s"]+\s+))*+graph\s*\[', read_gml),
    "Pajek": (rb"(?i)((%|\*network\b).*\n\s*)*\*vertices\b", read_pajek),
    # An edge list can have the comment "#Nodes: 5", and a node called "#type".
    "multinet": (rb"(?m)[\s\S]*?^#(%s)( +[Mm]ulti\w+)?[ \t]*\n[^,]*," % MPX_SECTIONS.encode(), read_mpx),
}


def _opening(data: bytes) -> bytes:
    return data[:8192].replace(b"\0", b"").replace(b"\r", b"\n").lstrip(b"\xef\xbb\xbf\xff\xfe \t\n")


def read_arrays(source: Source, data: bytes) -> list[View] | None:
    """Return the matrices, of any shape, in a file that is made for them. Return None for another file."""
    opening = _opening(data)
    kind = next((kind for kind, (start, _) in _ARRAYS.items() if re.match(start, opening)), None)
    if kind is None and source.name.lower().endswith(".mat") and b"\0\0" in data[:20]:
        kind = "MATLAB"  # Version 4 has no mark.
    if kind is None:
        return None
    source.layout = f"{kind} matrix"
    return _ARRAYS[kind][1](source, data)


def read_vectors(source: Source, data: bytes) -> list[View] | None:
    """Return the vectors of a file in word2vec's format, or None for another file."""
    if not is_word2vec(_opening(data)):
        return None
    source.layout = "word2vec text"
    return read_word2vec(source, data)


def read_file(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Return a file's views: checked, and symmetric unless they are to be directed."""
    if arrays := read_arrays(source, data):
        return [settle(view, reading) for view in _squares(source, arrays)]
    opening = _opening(data)
    kind = next((kind for kind, (start, _) in _GRAPHS.items() if re.match(start, opening)), None)
    if kind is None and re.search(r"(?i)\.mpx(\.gz|\.zip)?$", source.name):
        kind = "multinet"  # It may be all edges, without a section.
    # Above three columns, the same first line could count a list's nodes and edges.
    if is_word2vec(opening) and opening.split(None, 2)[1] != b"2":
        raise source.error(f"holds vectors in word2vec's format; {FEATURES}")
    if kind is None:
        table = read_table(source, data)
        return from_table(
            from_sif(table) if re.search(r"(?i)\.sif(\.gz|\.zip)?$", source.name) else table, reading
        )
    source.layout = f"{kind} graph"
    views = _GRAPHS[kind][1](source, data, reading)
    for view in views:
        check(view, reading.counts)
    return views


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
    squares = [view for view in arrays if view.matrix.shape[0] == view.matrix.shape[1]]
    for view in arrays:
        rows, columns = shape = view.matrix.shape
        what = f"the array {view.part!r}" if view.part else "the array"
        if rows != columns:
            cause = f"{what} has shape {shape}, not (n, n) or (views, n, n); {FEATURES}"
            if not squares:
                raise source.error(cause)
            source.note(f"not used: {cause}")
        elif view.nodes is not None and len(view.nodes) != rows:
            raise source.error(f"{what} has {rows} nodes, but there are {len(view.nodes)} names")
    return squares

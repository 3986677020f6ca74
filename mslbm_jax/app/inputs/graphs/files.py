"""The formats of files, each told by how it begins."""

import re
from collections.abc import Callable
from typing import NamedTuple

from mslbm_jax.app.inputs.graphs.arrays import not_square, read_matlab, read_numpy
from mslbm_jax.app.inputs.graphs.markup import read_gml, read_graphml
from mslbm_jax.app.inputs.graphs.matrices import from_layers
from mslbm_jax.app.inputs.graphs.matrix_market import read_matrix_market
from mslbm_jax.app.inputs.graphs.multinet import MPX_SECTIONS, read_mpx
from mslbm_jax.app.inputs.graphs.pajek import read_pajek
from mslbm_jax.app.inputs.graphs.square import read_square
from mslbm_jax.app.inputs.graphs.symmetry import checked
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.graphs.word2vec import is_word2vec
from mslbm_jax.app.inputs.raw.source import FEATURES_ADVICE, Reading, Source, opening
from mslbm_jax.app.inputs.tables.edges import read_edges
from mslbm_jax.app.inputs.tables.lookalikes import refuse_adjacency_lists
from mslbm_jax.app.inputs.tables.profile import Profile
from mslbm_jax.app.inputs.tables.sif import one_edge_a_row
from mslbm_jax.app.inputs.tables.table import read_table


class _ArrayFormat(NamedTuple):
    name: str
    start: bytes  # A pattern for the file's `opening`.
    read: Callable[[Source, bytes], list[View]]


class _GraphFormat(NamedTuple):
    name: str
    start: bytes
    read: Callable[[Source, bytes, Reading], list[View]]


_MATLAB = _ArrayFormat("MATLAB", rb"MATLAB \d\.\d MAT-file", read_matlab)
_ARRAY_FORMATS = [
    _ArrayFormat("NumPy", rb"\x93NUMPY|PK\x03\x04[\s\S]{,280}?\.npy", read_numpy),
    _ArrayFormat("Matrix Market", rb"(?i)%+[ \t]*MatrixMarket[^a-z\n]+(matrix|vector)\b", read_matrix_market),
    _MATLAB,
]
# An edge list can have the comment "#Nodes: 5", and a node called "#type".
_MULTINET = _GraphFormat(
    "multinet", rb"(?m)[\s\S]*?^#(%s)( +[Mm]ulti\w+)?[ \t]*\n[^,]*," % MPX_SECTIONS.encode(), read_mpx
)
_GRAPH_FORMATS = [
    _GraphFormat("GraphML", rb"(?=<)[\s\S]*<(\w+:)?graphml", read_graphml),
    _GraphFormat("GML", rb'(?>(#.*\n\s*|(?!graph\b)\w+\s+("[^"]*"\s*|[^\s"]+\s+))*)graph\s*\[', read_gml),
    _GraphFormat("Pajek", rb"(?im)[\s\S]*?^[ \t]*\*vertices([ \t]+\d|[ \t]*$)", read_pajek),
    _MULTINET,
]


def read_file(source: Source, data: bytes, reading: Reading) -> list[View]:
    """Return a file's views: checked, and symmetric unless they are to be directed."""
    if arrays := read_arrays(source, data):
        return [checked(view, reading) for view in _only_squares(source, arrays)]
    if is_word2vec(data):
        _, width, *_ = opening(data).split()
        if width != b"2":  # Above three columns, the same first line could count a list's nodes and edges.
            raise source.error(f"holds vectors in word2vec's format; {FEATURES_ADVICE}")
    if graph_format := _graph_format(source, data):
        source.layout = f"{graph_format.name} graph"
        return graph_format.read(source, data, reading)
    profile = Profile(read_table(source, data))
    if source.has_suffix("sif"):
        profile = one_edge_a_row(profile)
    return from_table(profile, reading)


def read_arrays(source: Source, data: bytes) -> list[View] | None:
    """Return the matrices, of any shape, in a file that is made for them. Return None for another file."""
    array_format = _array_format(source, data)
    if array_format is None:
        return None
    source.layout = f"{array_format.name} matrix"
    return array_format.read(source, data)


def from_table(profile: Profile, reading: Reading) -> list[View]:
    """Return the views of a square table or an edge list."""
    source = profile.table.source
    refuse_adjacency_lists(profile)
    if square := read_square(profile, reading):
        source.layout += ", square table"
        return [checked(square, reading)]
    source.layout += ", edge list"
    return from_layers(source, read_edges(profile, reading), reading)


def _array_format(source: Source, data: bytes) -> _ArrayFormat | None:
    for array_format in _ARRAY_FORMATS:
        if re.match(array_format.start, opening(data)):
            return array_format
    is_version_4 = source.has_suffix("mat") and b"\0\0" in data[:20]  # That version has no signature.
    return _MATLAB if is_version_4 else None


def _graph_format(source: Source, data: bytes) -> _GraphFormat | None:
    for graph_format in _GRAPH_FORMATS:
        if re.match(graph_format.start, opening(data)):
            return graph_format
    return _MULTINET if source.has_suffix("mpx") else None  # Such a file may have no section.


def _only_squares(source: Source, arrays: list[View]) -> list[View]:
    squares = [view for view in arrays if view.size == view.matrix.shape[1]]
    causes = [
        not_square(view.matrix.shape, view.part) for view in arrays if view.size != view.matrix.shape[1]
    ]
    if not squares:
        raise source.error(causes[0])
    for cause in causes:
        source.note(f"not used: {cause}")
    return squares

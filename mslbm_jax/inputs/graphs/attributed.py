"""Graphs whose edges have attributes: NetworkX's own, and through it GraphML and GML."""

import io
import re
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from mslbm_jax.inputs.graphs.matrices import View, from_layers
from mslbm_jax.inputs.raw.source import MAX_NODES, Reading, Source, to_utf8
from mslbm_jax.inputs.raw.text import check_size
from mslbm_jax.inputs.tables.columns import choose_columns
from mslbm_jax.inputs.tables.edges import Edges, note_unused, read_layers
from mslbm_jax.inputs.tables.names import clean
from mslbm_jax.inputs.tables.table import Table


def read_graphml(source: Source, data: bytes, reading: Reading) -> list[View]:
    from networkx.readwrite.graphml import GraphMLReader

    class Reader(GraphMLReader):
        def find_graphml_keys(self, element: Any) -> Any:
            """NetworkX overlooks the default of a key that is for all elements."""
            keys, defaults = super().find_graphml_keys(element)
            for key in keys.values():
                key["for"] = "edge" if key["for"] in (None, "all") else key["for"]
            return keys, defaults

    with source.parsing("a GraphML file"), warnings.catch_warnings(action="ignore"):
        graphs = list(Reader()(path=io.BytesIO(data)))
        named = data.replace(b"<graphml>", b'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">')
        graphs = graphs or list(Reader()(path=io.BytesIO(named)))
    if not graphs:
        raise source.error("holds no graph")
    return [
        view._replace(part=f"{number}{view.part}") if len(graphs) > 1 else view
        for number, graph in enumerate(graphs, 1)
        for view in from_graph(source, graph, _names(source, graph), reading)
    ]


def read_gml(source: Source, data: bytes, reading: Reading) -> list[View]:
    import networkx

    # NetworkX refuses a repeated pair unless told to expect one, and splits a number such as 1e-05 in two.
    text = re.sub(r"\bmultigraph\s+\d", "", to_utf8(source, data).decode())
    text = re.sub(r"(?m)^(\s*graph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    text = re.sub(
        r'("[^"]*")|(?<=\s)([+-]?\d+)(?=[eE][+-]?\d)', lambda found: found[1] or f"{found[2]}.0", text
    )
    with source.parsing("a GML file"):
        graph = networkx.parse_gml(text, label=None)
    return from_graph(source, graph, _names(source, graph), reading)


def _names(source: Source, graph: Any) -> list[str]:
    """igraph, Cytoscape and Gephi number the nodes, and keep their names in an attribute."""
    names = [str(node) for node in graph]
    for key in ("name", "label") if all(re.fullmatch(r"n?-?\d+", name) for name in names) else ():
        values = [value for _, value in graph.nodes(data=key)]
        if None not in values and len({*map(str, values)}) == len(names):
            source.note(f"took the nodes' names from the attribute {key!r}")
            return [clean(value) for value in values]
        if any(values):
            source.note(f"did not name the nodes by {key!r}, as some lack it or share it")
    return [clean(name) for name in names]


def from_graph(source: Source, graph: Any, names: list[str], reading: Reading) -> list[View]:
    """Build a view from each layer of a NetworkX graph."""
    listed = list(graph.edges(data=True))
    position = {node: k for k, node in enumerate(graph)}
    first, second = (np.array([position[edge[end]] for edge in listed], dtype=np.int32) for end in (0, 1))
    edges = Edges(names, first, second, mutual=np.full(len(listed), not graph.is_directed()))
    defaults = graph.graph.get("edge_default")
    edges = with_attributes(
        source, edges, [edge[2] for edge in listed], reading, defaults if isinstance(defaults, dict) else None
    )
    if graph.is_multigraph() and not (source.checksum or reading.loose):
        edges = _parallels_summed(source, edges)
    return from_layers(source, edges, reading)


def with_attributes(
    source: Source,
    edges: Edges,
    attributes: Sequence[dict[Any, Any]],
    reading: Reading,
    defaults: dict[Any, Any] | None = None,
) -> Edges:
    """Give edges their weights and layers. Attributes are chosen as a table's columns are."""
    source.limit(len(edges.nodes), MAX_NODES, "nodes")
    if not attributes:
        return edges
    defaults = defaults or {}
    keys = [
        key for key in dict.fromkeys([*(key for own in attributes for key in own), *defaults]) if key != "id"
    ]
    check_size(source, len(attributes), len(keys))
    values = {key: [own.get(key, defaults.get(key)) for own in attributes] for key in keys}
    if reading.loose:
        keys = [k for k in keys if str(k).lower() == "weight" or any(isinstance(v, Real) for v in values[k])]
    elif flags := [key for key in keys if {*map(type, values[key])} <= {bool, np.bool, type(None)}]:
        keys = [key for key in keys if key not in flags or key == reading.weight]
        source.note(f"did not use the boolean attribute {flags[0]!r}, unless --weight names it")
    cells = [["source", *map(str, edges.first.tolist())], ["target", *map(str, edges.second.tolist())]]
    cells += [[str(key), *map(_text, values[key])] for key in keys]
    lines = np.r_[0, np.zeros(len(attributes), int) if edges.lines is None else edges.lines]
    table = Table(source, pl.DataFrame(cells, orient="col"), lines, "", headed=True)
    columns = choose_columns(table, reading, ends=(0, 1))
    if not reading.loose:
        note_unused(table, columns)
    edges = edges._replace(layers=read_layers(table.body(), columns.layers))
    if columns.weight is None:
        return edges
    if columns.weight < 2:
        raise source.error("--weight must name an attribute of the edges")
    key = keys[columns.weight - 2]
    if key != "weight":
        source.note(f"took the weights from the attribute {key!r}")
    bare = np.array([key not in own and key not in defaults for own in attributes])
    if bare.any():
        source.note(f"{bare.sum():,} edge(s) have no weight, and were given 1")
    weights = table.body().numbers(columns.weight, loops=edges.first == edges.second)[:, 0]
    return edges._replace(weights=np.where(bare, 1, weights))


def _text(value: Any) -> str:
    return "" if value is None else str(int(value) if isinstance(value, bool | np.bool) else value).strip()


def _parallels_summed(source: Source, edges: Edges) -> Edges:
    """Add up the parallel edges within each layer, as NetworkX does for an adjacency matrix."""
    if not len(edges.first):
        return edges
    layers = edges.layers or {"": np.arange(len(edges.first))}
    weights = np.ones(len(edges.first)) if edges.weights is None else edges.weights
    shape = (len(edges.nodes),) * 2
    sums = [
        sparse.csr_array((weights[rows], (edges.first[rows], edges.second[rows])), shape).tocoo()
        for rows in layers.values()
    ]
    first, second, totals = (
        np.concatenate([getattr(own, name) for own in sums]) for name in ("row", "col", "data")
    )
    if parallel := len(weights) - len(totals):
        source.note(f"added {parallel:,} parallel edge(s) to the first of their pair")
    rows = np.split(np.arange(len(totals)), np.cumsum([own.nnz for own in sums])[:-1])
    mutual = None if edges.mutual is None else edges.mutual[: len(totals)]
    return Edges(edges.nodes, first, second, totals, None, dict(zip(layers, rows, strict=True)), mutual)

"""Graphs whose edges have attributes: NetworkX's own, and what the readers of graph files list."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy import sparse

from mslbm_jax.inputs.graphs.matrices import View, from_layers
from mslbm_jax.inputs.raw.source import MAX_NODES, Reading, Source
from mslbm_jax.inputs.raw.text import check_size
from mslbm_jax.inputs.tables.columns import choose_columns
from mslbm_jax.inputs.tables.edges import Edges, note_columns, read_layers
from mslbm_jax.inputs.tables.table import Table


class Edge(NamedTuple):
    """Two positions among the nodes. `line` is 0 if unknown, and a `mutual` edge has no direction."""

    first: int
    second: int
    line: int
    mutual: bool
    attributes: dict[str, Any]


def from_listed(
    source: Source, nodes: list[str], listed: list[Edge], reading: Reading, words: Collection[str] = ()
) -> list[View]:
    """Build a view from each layer of a file's edges. `words` are the attributes declared as no numbers."""
    if not listed and not nodes:
        raise source.error("has no edges")
    first, second, lines, mutual = np.array([edge[:4] for edge in listed], int).reshape(-1, 4).T
    first, second = np.where(mutual & (first > second), [second, first], [first, second])
    edges = Edges(nodes, first, second, lines=lines, mutual=mutual > 0)
    edges = _with_attributes(source, edges, [edge.attributes for edge in listed], reading, words)
    return from_layers(source, edges, reading)


def from_graph(source: Source, graph: Any, names: list[str], reading: Reading) -> list[View]:
    """Build a view from each layer of a NetworkX graph."""
    listed = list(graph.edges(data=True))
    position = {node: k for k, node in enumerate(graph)}
    first, second = (np.array([position[edge[end]] for edge in listed], dtype=np.int32) for end in (0, 1))
    edges = Edges(names, first, second, mutual=np.full(len(listed), not graph.is_directed()))
    defaults = graph.graph.get("edge_default")
    attributes = [defaults | edge[2] if isinstance(defaults, dict) else edge[2] for edge in listed]
    edges = _with_attributes(source, edges, attributes, reading)
    if graph.is_multigraph() and not reading.loose:
        edges = _parallels_summed(source, edges)
    return from_layers(source, edges, reading)


def _with_attributes(
    source: Source,
    edges: Edges,
    attributes: Sequence[dict[Any, Any]],
    reading: Reading,
    words: Collection[str] = (),
) -> Edges:
    """Give edges their weights and layers. Attributes are chosen as a table's columns are."""
    source.limit(len(edges.nodes), MAX_NODES, "nodes")
    if not attributes:
        return edges
    keys = [key for key in dict.fromkeys(key for own in attributes for key in own) if key != "id"]
    check_size(source, len(attributes), len(keys))
    values = {key: [own.get(key) for own in attributes] for key in keys}
    if reading.loose:
        keys = [k for k in keys if str(k).lower() == "weight" or any(isinstance(v, Real) for v in values[k])]
    else:
        words = {*words, *(key for key in keys if {*map(type, values[key])} <= {bool, np.bool, type(None)})}
    cells = [["source", *map(str, edges.first.tolist())], ["target", *map(str, edges.second.tolist())]]
    cells += [[str(key), *map(_text, values[key])] for key in keys]
    lines = np.r_[0, np.zeros(len(attributes), int) if edges.lines is None else edges.lines]
    table = Table(source, pl.DataFrame(cells, orient="col"), lines, "", headed=True)
    columns = choose_columns(table, reading, (0, 1), [j for j, key in enumerate(keys, 2) if key in words])
    if not reading.loose:
        note_columns(table, columns)
        del source.columns["nodes"]
    edges = edges._replace(layers=read_layers(table.body(), columns.layers))
    if columns.weight is None:
        return edges
    if columns.weight < 2:
        raise source.error("--weight must name an attribute of the edges")
    key = keys[columns.weight - 2]
    if key != "weight":
        source.note(f"took the weights from the attribute {key!r}")
    bare = np.array([key not in own for own in attributes])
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

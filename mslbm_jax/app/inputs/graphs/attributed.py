"""Graphs whose edges have attributes: NetworkX's own, and what the readers of graph files list."""

from collections.abc import Collection, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.graphs.matrices import View, check, from_layers
from mslbm_jax.app.inputs.raw.source import MAX_NODES, Reading, Source
from mslbm_jax.app.inputs.raw.text import check_size
from mslbm_jax.app.inputs.tables.columns import choose_columns
from mslbm_jax.app.inputs.tables.edges import Edges, note_columns, read_layers
from mslbm_jax.app.inputs.tables.table import Table


class Edge(NamedTuple):
    """Two positions among the nodes. `line` is 0 if unknown, and a `mutual` edge has no direction."""

    first: int
    second: int
    line: int
    mutual: bool
    attributes: dict[str, Any]


def from_listed(
    source: Source,
    nodes: list[str],
    listed: Sequence[Edge],
    reading: Reading,
    words: Collection[str] = (),
    parallel: bool = False,
) -> list[View]:
    """Build a view from each layer. `words` are the attributes that are declared as no numbers."""
    if not listed and not nodes and source.checksum:
        raise source.error("has no edges")
    first, second, lines, mutual = np.array([edge[:4] for edge in listed], int).reshape(-1, 4).T
    first, second = np.where(mutual & (first > second), [second, first], [first, second])
    edges = Edges(nodes, first, second, lines=lines, mutual=mutual > 0)
    source.limit(len(nodes), MAX_NODES, "nodes")
    if listed:
        edges = _with_attributes(source, edges, [edge.attributes for edge in listed], reading, words)
        edges = _parallels_summed(source, edges) if parallel else edges
    views = from_layers(source, edges, reading)
    for view in views:
        check(view, reading.counts)
    return views


def from_graph(source: Source, graph: Any, reading: Reading) -> list[View]:
    """Build a view from each layer of a NetworkX graph."""
    place, mutual = {node: k for k, node in enumerate(graph)}, not graph.is_directed()
    usual = graph.graph.get("edge_default")
    listed = [
        Edge(place[one], place[other], 0, mutual, usual | own if isinstance(usual, dict) else own)
        for one, other, own in graph.edges(data=True)
    ]
    parallel = graph.is_multigraph() and not reading.loose
    return from_listed(source, [*map(str, graph)], listed, reading, parallel=parallel)


def _with_attributes(
    source: Source,
    edges: Edges,
    attributes: Sequence[dict[Any, Any]],
    reading: Reading,
    words: Collection[str],
) -> Edges:
    """Give edges their weights and layers. Attributes are chosen as a table's columns are."""
    keys = [key for key in dict.fromkeys(key for own in attributes for key in own) if key != "id"]
    check_size(source, len(attributes), len(keys))
    values = {key: [own.get(key) for own in attributes] for key in keys}
    if reading.loose:
        keys = [k for k in keys if str(k).lower() == "weight" or any(isinstance(v, Real) for v in values[k])]
    else:
        words = {*words, *(key for key in keys if {*map(type, values[key])} <= {bool, np.bool, type(None)})}
    cells = [["source", *map(str, edges.first.tolist())], ["target", *map(str, edges.second.tolist())]]
    cells += [[str(key), *map(_text, values[key])] for key in keys]
    table = Table(source, pl.DataFrame(cells, orient="col"), np.r_[0, edges.lines], "", headed=True)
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
    layers = np.zeros_like(edges.first)
    for number, rows in enumerate((edges.layers or {}).values(), 1):
        layers[rows] = number
    keys = np.ravel_multi_index(places := (layers, edges.first, edges.second), np.max(places, 1) + 1)
    _, kept, pairs = np.unique(keys, return_index=True, return_inverse=True)
    if parallel := len(keys) - len(kept):
        source.note(f"added {parallel:,} parallel edge(s) to the first of their pair")
    own = edges.layers and {name: np.unique(pairs[rows]) for name, rows in edges.layers.items()}
    return edges.take(kept)._replace(weights=np.bincount(pairs, edges.weights) * 1.0, layers=own)

"""Graphs whose edges have attributes: NetworkX's own, and what the readers of graph files list.

The attributes become the columns of a table, so that they get their roles as a table's columns do.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.graphs.matrices import from_layers
from mslbm_jax.app.inputs.graphs.view import View, check
from mslbm_jax.app.inputs.raw.grid import check_size
from mslbm_jax.app.inputs.raw.limits import MAX_NODES
from mslbm_jax.app.inputs.raw.source import Reading, Source
from mslbm_jax.app.inputs.tables.edges import Edges, read_layers
from mslbm_jax.app.inputs.tables.flags import find_flags
from mslbm_jax.app.inputs.tables.header import find_header
from mslbm_jax.app.inputs.tables.profile import Profile, indices
from mslbm_jax.app.inputs.tables.roles import assign_roles, report_roles
from mslbm_jax.app.inputs.tables.table import Table
from mslbm_jax.app.inputs.tables.values import read_numbers

if TYPE_CHECKING:
    import networkx as nx


class Edge(NamedTuple):
    """One edge, between two positions among the nodes. Its `line` is 0 if that is unknown."""

    first: int
    second: int
    undirected: bool
    attributes: Mapping[str, object]
    line: int = 0


class Graph(NamedTuple):
    """A graph as its format lists it.

    Attributes:
        declared_text: The attributes that the format declares to be no numbers.
        sum_parallel: Whether several edges between two nodes add up.
    """

    nodes: list[str]
    edges: Sequence[Edge]
    declared_text: Collection[str] = ()
    sum_parallel: bool = False


def from_networkx(source: Source, graph: nx.Graph, reading: Reading) -> list[View]:
    """Build a view from each layer of a NetworkX graph."""
    position = {node: k for k, node in enumerate(graph)}
    undirected = not graph.is_directed()
    defaults = graph.graph.get("edge_default")
    edges = []
    for one, other, own in graph.edges(data=True):
        attributes = defaults | own if isinstance(defaults, dict) else own
        edges.append(Edge(position[one], position[other], undirected, attributes))
    sum_parallel = graph.is_multigraph() and not reading.loose
    return from_graph(source, Graph([str(node) for node in graph], edges, sum_parallel=sum_parallel), reading)


def from_graph(source: Source, graph: Graph, reading: Reading) -> list[View]:
    """Build a view from each layer."""
    if not graph.edges and not graph.nodes and source.is_file:
        raise source.error("has no edges")
    source.limit(len(graph.nodes), MAX_NODES, "nodes")
    edges = _as_arrays(graph)
    if graph.edges:
        edges = _with_weights_and_layers(source, graph, edges, reading)
        if graph.sum_parallel:
            edges = _sum_parallel(source, edges)
    views = from_layers(source, edges, reading)
    for view in views:
        check(view, reading.counts)
    return views


def _as_arrays(graph: Graph) -> Edges:
    """An edge without a direction goes from its lower position to its higher one."""
    first = np.array([edge.first for edge in graph.edges], int)
    second = np.array([edge.second for edge in graph.edges], int)
    undirected = np.array([edge.undirected for edge in graph.edges], bool)
    turn = undirected & (first > second)
    return Edges(
        nodes=graph.nodes,
        first=np.where(turn, second, first),
        second=np.where(turn, first, second),
        lines=np.array([edge.line for edge in graph.edges], int),
        undirected=undirected,
    )


def _with_weights_and_layers(source: Source, graph: Graph, edges: Edges, reading: Reading) -> Edges:
    attributes = _attribute_columns(source, graph, reading.loose)
    profile = Profile(_as_table(source, edges, attributes))
    first, second, *others = profile.columns
    key_of = dict(zip(others, attributes, strict=True))
    no_weights = set(graph.declared_text)
    if not reading.loose:
        no_weights |= {key for key, values in attributes.items() if _are_booleans(values)}
    declared_text = [column for column, key in key_of.items() if key in no_weights]

    flags = find_flags(profile, reading)
    header = find_header(profile, flags, ends=(first, second))
    roles = assign_roles(profile, flags, header, reading, declared_text)
    if not reading.loose:
        report_roles(profile, header, roles)
        del source.columns["nodes"]

    body = profile.table.without_first_row()
    edges = edges._replace(layers=read_layers(body, indices(roles.layers)))
    if roles.weight is None:
        return edges
    if roles.weight not in key_of:
        raise source.error("--weight must name an attribute of the edges")
    key = key_of[roles.weight]
    if key != "weight":
        source.note(f"took the weights from the attribute {key!r}")
    unweighted = np.array([key not in edge.attributes for edge in graph.edges])
    if unweighted.any():
        source.note(f"{unweighted.sum():,} edge(s) have no weight, and were given 1")
    weights = read_numbers(body, [roles.weight.index], on_diagonal=edges.first == edges.second)[:, 0]
    return edges._replace(weights=np.where(unweighted, 1, weights))


def _attribute_columns(source: Source, graph: Graph, loose: bool) -> dict[str, list[object]]:
    """Each attribute's value on every edge. A loose reading has no layers, so it keeps only the numbers."""
    keys = dict.fromkeys(key for edge in graph.edges for key in edge.attributes if key != "id")
    check_size(source, len(graph.edges), len(keys))
    columns = {key: [edge.attributes.get(key) for edge in graph.edges] for key in keys}
    if not loose:
        return columns
    return {
        key: values
        for key, values in columns.items()
        if str(key).lower() == "weight" or any(isinstance(value, Real) for value in values)
    }


def _are_booleans(values: list[object]) -> bool:
    return all(value is None or isinstance(value, bool | np.bool) for value in values)


def _as_table(source: Source, edges: Edges, attributes: dict[str, list[object]]) -> Table:
    assert edges.lines is not None
    columns = [["source", *map(str, edges.first.tolist())], ["target", *map(str, edges.second.tolist())]]
    columns += [[str(key), *map(_as_cell, values)] for key, values in attributes.items()]
    return Table(source, pl.DataFrame(columns, orient="col"), lines=np.r_[0, edges.lines], headed=True)


def _as_cell(value: object) -> str:
    if value is None:
        return ""
    return str(int(value)) if isinstance(value, bool | np.bool) else str(value).strip()


def _sum_parallel(source: Source, edges: Edges) -> Edges:
    """Add up the parallel edges within each layer, as NetworkX does for an adjacency matrix."""
    layer_of_edge = np.zeros_like(edges.first)
    for number, rows in enumerate((edges.layers or {}).values(), 1):
        layer_of_edge[rows] = number
    triples = (layer_of_edge, edges.first, edges.second)
    keys = np.ravel_multi_index(triples, np.max(triples, axis=1) + 1)
    _, kept, merged_into = np.unique(keys, return_index=True, return_inverse=True)
    if len(kept) < len(keys):
        source.note(f"added {len(keys) - len(kept):,} parallel edge(s) to the first of their pair")
    layers = None
    if edges.layers:
        layers = {name: np.unique(merged_into[rows]) for name, rows in edges.layers.items()}
    weights = np.bincount(merged_into, edges.weights).astype(float)
    return edges.take(kept)._replace(weights=weights, layers=layers)

"""NetworkX graphs and GraphML as views."""

import io
import re
import warnings
from numbers import Real
from typing import Any

import numpy as np

from mslbm_jax.inputs.columns import Edges
from mslbm_jax.inputs.matrices import View, from_edges
from mslbm_jax.inputs.names import clean
from mslbm_jax.inputs.source import Source


def read_graphml(source: Source, data: bytes, *, counts: bool, directed: bool) -> View:
    import networkx

    with source.parsing("a GraphML file"), warnings.catch_warnings(action="ignore"):
        graph = networkx.read_graphml(io.BytesIO(data))
    names = list(graph)
    # igraph, Cytoscape and Gephi number the nodes, and keep their names in an attribute.
    if all(re.fullmatch(r"n?\d+", name) for name in names):
        for key in ("name", "label"):
            values = [value for _, value in graph.nodes(data=key)]
            if None not in values and len(set(values)) == len(names):
                source.note(f"took the nodes' names from the attribute {key!r}")
                names = values
                break
    return from_graph(source, graph, [clean(name) for name in names], counts=counts, directed=directed)


def from_graph(source: Source, graph: Any, names: list[str], *, counts: bool, directed: bool) -> View:
    """Build a view from the edges' weights, or from their only numeric attribute."""
    edges = list(graph.edges(data=True))
    keys = {key for *_, data in edges for key, value in data.items() if isinstance(value, Real)} - {"id"}
    keys = {key for *_, data in edges for key in data if str(key).lower() == "weight"} or keys
    if len(keys) > 1:
        raise source.error(f"cannot tell which of {sorted(map(str, keys))} is the weight; name it 'weight'")
    key = keys.pop() if keys else "weight"
    if key != "weight":
        source.note(f"took the weights from the attribute {key!r}")
    default = graph.graph.get("edge_default", {}).get(key, 1)
    if 0 < (bare := sum(key not in data for *_, data in edges)) < len(edges):
        source.note(f"{bare:,} edge(s) have no weight, and were given {default}")
    try:
        weights = np.array([data.get(key, default) for *_, data in edges], dtype=float)
    except (TypeError, ValueError) as error:
        raise source.error(f"a weight is not a number ({error})") from error
    position = {node: k for k, node in enumerate(graph)}
    first, second = (np.array([position[edge[end]] for edge in edges], dtype=np.int32) for end in (0, 1))
    listed = Edges(names, first, second, weights, None)
    return from_edges(source, listed, counts=counts, directed=directed and graph.is_directed())

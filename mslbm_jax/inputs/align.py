"""Several views on one list of nodes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.graphs import from_graph
from mslbm_jax.inputs.matrices import View, check
from mslbm_jax.inputs.names import in_order, look_alikes
from mslbm_jax.inputs.source import MAX_NODES, Source
from mslbm_jax.inputs.sppmi import Matrix

MAX_DENSE_NODES = 32_768


class Aligned(NamedTuple):
    """Views whose rows and columns are the same nodes.

    Attributes:
        views: One (n, n) matrix per view: a NumPy array for a frame, a SciPy CSR array for a graph.
        nodes: The n names, as text.
    """

    views: list[Matrix]
    nodes: tuple[str, ...]


def align(views: Iterable[Any] | Mapping[Any, Any]) -> Aligned:
    """Align labelled views by the names of their nodes, ready for `fit`.

    The nodes are those of all views together, sorted. A node that a view lacks gets zeros there, which
    marks it as absent. Views that share few names raise a warning.

    Args:
        views: A sequence or mapping of square pandas frames, with the same labels on rows and columns in
            any order, or of NetworkX graphs. An edge counts as its ``weight``, else as its only numeric
            attribute, else as 1. Labels are compared as text.

    Raises:
        ValueError: If a view is not labelled, repeats a label, or shares no node with the others.

    Example:
        >>> import networkx as nx
        >>> aligned = align([nx.Graph([("b", "a")]), nx.Graph([("b", "c")])])
        >>> aligned.nodes, aligned.views[0].toarray()[0].tolist()
        (('a', 'b', 'c'), [0.0, 1.0, 0.0])
    """
    if hasattr(views, "columns") or hasattr(views, "edges"):
        views = [views]
    items = views.items() if isinstance(views, Mapping) else enumerate(views)
    labelled = [_labelled(Source(f"view {key!r}"), view) for key, view in items]
    aligned = on_shared_nodes(labelled)
    for view in labelled:
        for note in view.source.notes:
            warnings.warn(note, stacklevel=2)
    return aligned


def _labelled(source: Source, data: Any) -> View:
    if hasattr(data, "is_directed"):
        view = from_graph(source, data, [str(node) for node in data], counts=False, directed=True)
    elif hasattr(data, "columns") and hasattr(data, "index"):
        rows, columns = [str(name) for name in data.index], [str(name) for name in data.columns]
        if odd := (Counter(rows) - Counter(columns)) + (Counter(columns) - Counter(rows)):
            raise source.error(f"rows and columns must have the same labels, but differ in {min(odd)!r}")
        place = {name: j for j, name in enumerate(columns)}
        with source.parsing("a frame of numbers"):
            view = View(source, rows, data.to_numpy(float, na_value=np.nan)[:, [place[row] for row in rows]])
    else:
        raise source.error(f"expected a pandas frame or a NetworkX graph, not {type(data).__name__}")
    check(view, counts=False)
    return view


def on_shared_nodes(views: list[View]) -> Aligned:
    """Give all views the same rows. Nodes without names are numbered from 0."""
    if not views:
        raise Source("views").error("at least one is needed")
    names = [view.nodes or [str(k) for k in range(view.matrix.shape[0])] for view in views]
    nodes = in_order(set().union(*names))
    views[-1].source.limit(len(nodes), MAX_NODES, "nodes")
    for view, own in zip(views, names, strict=True):
        if not own:
            raise view.source.error("has no nodes")
        if view.nodes is None and len(own) < len(nodes):
            raise view.source.error(
                f"has no names, so its nodes are 0 to {len(own) - 1}, but another view has a node "
                f"{min(set(nodes) - set(own))!r}; give all views names, or all the same size"
            )
    _check_overlap(views, [set(own) for own in names])
    position = {node: k for k, node in enumerate(nodes)}
    places = [np.array([position[name] for name in own], dtype=np.int32) for own in names]
    return Aligned(
        [_spread(view, place, len(nodes)) for view, place in zip(views, places, strict=True)], nodes
    )


def _check_overlap(views: list[View], names: list[set[str]]) -> None:
    exact = Counter(name for own in names for name in own)
    folded = Counter(name for own in names for name in {name.casefold() for name in own})
    for view, own in zip(views, names, strict=True) if len(views) > 1 else ():
        shared = sum(exact[name] > 1 for name in own)
        if 2 * shared < min(len(own), len(exact) - len(own) + shared):
            loosely = sum(folded[name.casefold()] > 1 for name in own)
            message = f"shares {shared:,} of its {len(own):,} names with the other views"
            if loosely > shared:
                message += f"; {loosely:,} would match but for upper and lower case"
            else:
                message += f" (it has {min(own - {n for n in own if exact[n] > 1})!r}, they have "
                message += f"{min(exact.keys() - own)!r})"
            if not shared:
                raise view.source.error(message)
            view.source.note(message)
    if twins := look_alikes(sorted(exact)):
        views[-1].source.notes.append(twins)


def _spread(view: View, places: np.ndarray, size: int) -> Matrix:
    if sparse.issparse(view.matrix):
        entries = view.matrix.tocoo()
        matrix = sparse.csr_array((entries.data, (places[entries.row], places[entries.col])), (size, size))
        matrix.eliminate_zeros()
        return matrix
    if np.array_equal(places, np.arange(size)):
        return view.matrix
    view.source.limit(size, MAX_DENSE_NODES, "nodes in all views, when one is a dense table")
    matrix = np.zeros((size, size), view.matrix.dtype)
    matrix[np.ix_(places, places)] = view.matrix
    return matrix

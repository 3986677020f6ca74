"""Several views on one list of nodes."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mslbm_jax.inputs.graphs import from_graph
from mslbm_jax.inputs.matrices import View, check
from mslbm_jax.inputs.nodes import on_shared_nodes
from mslbm_jax.inputs.source import Source
from mslbm_jax.inputs.sppmi import Matrix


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
    aligned = Aligned(*on_shared_nodes(labelled))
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

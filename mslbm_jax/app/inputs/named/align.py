"""Labelled views, aligned for `fit`."""

import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from mslbm_jax.app.inputs.named.gather import gather_as
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.inputs.types import Matrix, UserData


class Aligned(NamedTuple):
    """Views whose rows and columns are the same nodes.

    Attributes:
        views: One (n, n) matrix per view: a NumPy array for a square table, and a SciPy CSR array for a graph
            or for a table with under half of more than 1,024 nodes.
        nodes: The n names, as text.
    """

    views: list[Matrix]
    nodes: tuple[str, ...]


def align(views: Iterable[UserData] | Mapping[Hashable, UserData], *, counts: bool = False) -> Aligned:
    """Align labelled views by the names of their nodes, ready for `fit`.

    The nodes are those of all views together, sorted. A node that a view lacks gets zeros there, which
    marks it as absent. Views that share few names raise a warning, as does whatever had to be guessed.

    Args:
        views: A sequence or mapping of square pandas frames, with the same labels on rows and columns in
            any order, or of NetworkX graphs. An edge counts as its ``weight``, else as its only numeric
            attribute, else as 1. Labels are compared as text, and directions are kept. Paths, frames that
            list edges, and views from `from_features` or `from_distances` are read as by `analyse`.
        counts: Turn each view into SPPMI.

    Raises:
        ValueError: If a view is not labelled, repeats a label, or shares no node with the others.

    Example:
        >>> import networkx as nx
        >>> aligned = align([nx.Graph([("b", "a")]), nx.Graph([("b", "c")])])
        >>> aligned.nodes, aligned.views[0].toarray()[0].tolist()
        (('a', 'b', 'c'), [0.0, 1.0, 0.0])
    """
    gathered = gather_as(views, Reading(counts=counts, loose=True))
    for note in gathered.notes:
        warnings.warn(note, stacklevel=2)
    return Aligned(views=gathered.matrices, nodes=gathered.nodes)

"""The connected components of sparse views, allowing for a few weak edges between them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.defaults.entry_sizes import NEGLIGIBLE

_DROPPED_SHARES = 0.6, 0.3, 0.0  # Components are looked for without each of these shares of the edges.
_MOST_LEAK = 0.05  # the share of a component's weight that may lead to other components
_FEWEST_NODES = 5  # in a component
_SMALLEST_SHARE = 0.02  # of the nodes, in a component
_LARGEST_SHARE = 0.7  # of the nodes, in a component
_COVERED_SHARE = 0.9  # of the nodes, in all components together


def find_components(
    matrices: Sequence[Matrix], weights: np.ndarray, largest_share: float = _LARGEST_SHARE
) -> np.ndarray | None:
    """Each node's component, (n,), or None unless two or more components hold most of the nodes.

    Args:
        matrices: The views.
        weights: A fit's weights, (m,). Their square roots bring the views to one scale.
        largest_share: The share of the nodes that no component may exceed.

    Returns:
        Labels from 0, and −1 for the nodes of components that are too small to count.
    """
    graph = sparse.csr_array(matrices[0].shape, dtype=weights.dtype)
    for view in np.flatnonzero(weights).tolist():
        edges = _without_negligible_entries(matrices[view])
        if edges is None:
            return None
        graph += edges * weights[view] ** 0.5
    nodes_with_edges = int(np.count_nonzero(graph.sum(axis=1)))

    cutoffs = np.unique(np.quantile(graph.data[graph.data > 0], _DROPPED_SHARES))
    for cutoff in reversed(cutoffs):
        members = _large_components(graph >= cutoff, nodes_with_edges, largest_share)
        if members is not None and _hardly_leak(graph, members):
            return np.where(members.any(axis=1), members.argmax(axis=1), -1)
    return None


def _without_negligible_entries(matrix: Matrix) -> sparse.csr_array | None:
    """The sizes of the entries, without a kernel's tail; or None if most of a dense view is left."""
    if sparse.issparse(matrix):
        stored = abs(sparse.csr_array(matrix))
        stored.data = np.nan_to_num(stored.data)
        return stored
    sizes = np.abs(matrix)
    np.fill_diagonal(sizes, 0)
    cuts = NEGLIGIBLE * np.fmax.reduce(sizes, axis=1)
    is_edge = (sizes > cuts[:, None]) | (sizes > cuts)
    if np.count_nonzero(is_edge) > matrix.size / 2:
        return None
    return sparse.csr_array(np.where(is_edge, sizes, 0))


def _large_components(edges: sparse.csr_array, n: int, largest_share: float) -> np.ndarray | None:
    """A mask of the members of each large component, as columns; or None unless those divide n nodes."""
    _, labels = connected_components(edges, directed=False)
    sizes = np.bincount(labels)
    large = np.flatnonzero(sizes >= max(_FEWEST_NODES, _SMALLEST_SHARE * n))
    if len(large) < 2 or sizes.max() > largest_share * n or sizes[large].sum() < _COVERED_SHARE * n:
        return None
    return labels[:, None] == large


def _hardly_leak(graph: sparse.csr_array, members: np.ndarray) -> bool:
    """Whether each component keeps nearly all its weight inside, once the weak edges count again."""
    indicators = members.astype(graph.dtype)
    between = indicators.T @ (graph @ indicators)
    return bool(np.all(np.diag(between) >= (1 - _MOST_LEAK) * between.sum(axis=1)))

"""The connected components of sparse views, allowing for a few weak edges between them."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mslbm_jax.app.inputs.types import Matrix

_DROPPED_SHARES = (
    0.6,
    0.3,
    0.0,
)  # Components are looked for without each of these shares of the weakest edges.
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
    used = np.flatnonzero(weights).tolist()
    if any(_is_mostly_nonzero(matrices[view]) for view in used):
        return None
    graph: sparse.csr_array = sum(
        abs(sparse.csr_array(matrices[view])) * weights[view] ** 0.5 for view in used
    )
    graph.data = np.nan_to_num(graph.data)
    nodes_with_edges = int(np.count_nonzero(graph.sum(axis=1)))

    cutoffs = np.unique(np.quantile(graph.data[graph.data > 0], _DROPPED_SHARES))
    for cutoff in reversed(cutoffs):
        members = _large_components(graph >= cutoff, nodes_with_edges, largest_share)
        if members is not None and _hardly_leak(graph, members):
            return np.where(members.any(axis=1), members.argmax(axis=1), -1)
    return None


def _is_mostly_nonzero(matrix: Matrix) -> bool:
    return not sparse.issparse(matrix) and bool(np.count_nonzero(matrix) > matrix.size / 2)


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

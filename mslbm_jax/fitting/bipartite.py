"""Graphs whose edges all run between two kinds of node, which a symmetric fit cannot predict."""

import numpy as np
from scipy import sparse

from mslbm_jax.fitting.scipy_views import as_scipy
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.matrices import all_sparse, checked_matrices, densified
from mslbm_jax.views.sharded import ShardedEntries
from mslbm_jax.views.views import Views

_FEWEST_ENTRIES = 4  # in a row, on average. A thinner graph can lack odd cycles by chance, as a tree does.


def _is_bipartite(edges: sparse.csr_array) -> bool:
    """Without an odd cycle, no node is joined to its own copy in the graph's double cover."""
    from scipy.sparse.csgraph import connected_components

    n, _ = edges.shape
    _, pieces = connected_components(sparse.block_array([[None, edges], [edges, None]]), directed=False)
    return not np.any(pieces[:n] == pieces[n:])


def refuse_bipartite(views: ViewsLike) -> None:
    """Raise if the views together are bipartite. Traced and sharded views are not looked at."""
    if isinstance(views, Views | ShardedEntries) or is_traced(views):
        return
    matrices = checked_matrices(views)
    if all_sparse(matrices):
        edges = sum(abs(matrix) > 0 for matrix in as_scipy(matrices))
    else:
        is_edge = np.any([np.abs(np.asarray(densified(matrix))) > 0 for matrix in matrices], axis=0)
        if is_edge.mean() > 0.5:
            return
        edges = sparse.csr_array(is_edge)
    apart = sparse.csr_array(sparse.triu(edges, 1))
    apart += apart.T
    if apart.nnz >= _FEWEST_ENTRIES * max(len(np.unique(apart.indices)), 1) and _is_bipartite(apart):
        raise ValueError(
            "the graph is bipartite, and this fit would expect edges within a kind of node; pass the "
            "rectangular block between the two kinds to ms.fit_directed, or use ms.models.signed"
        )

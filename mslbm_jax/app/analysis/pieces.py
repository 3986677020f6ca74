"""The pieces into which sparse views fall, with next to no links between them."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_DROPPED = (0.6, 0.3, 0.0)  # the shares of weakest links without which pieces are looked for
_LEAK = 0.05  # of a piece's weight
_FEWEST_NODES, _SMALLEST, _LARGEST, _COVERED = 5, 0.02, 0.7, 0.9  # the last three are shares of the nodes


def find_pieces(matrices: list[Any], weights: np.ndarray, largest: float = _LARGEST) -> np.ndarray | None:
    """Each node's piece or −1, if pieces hold most of the nodes, and none more than the share ``largest``.

    ``weights`` are a fit's, whose roots bring the views to one scale.
    """
    used = [(matrix, weight) for matrix, weight in zip(matrices, weights, strict=True) if weight]
    if any(not sparse.issparse(matrix) and np.count_nonzero(matrix) > matrix.size / 2 for matrix, _ in used):
        return None
    merged: Any = sum(abs(sparse.csr_array(matrix)) * weight**0.5 for matrix, weight in used)
    merged.data = np.nan_to_num(merged.data)
    volumes = merged.sum(1)
    n = np.count_nonzero(volumes)
    for faintest in np.unique(np.quantile(merged.data[merged.data > 0], _DROPPED))[::-1]:
        labels = connected_components(merged >= faintest, directed=False)[1]
        sizes = np.bincount(labels)
        large = np.flatnonzero(sizes >= max(_FEWEST_NODES, _SMALLEST * n))
        if len(large) > 1 and sizes.max() <= largest * n and sizes[large].sum() >= _COVERED * n:
            members = (labels[:, None] == large).astype(merged.dtype)
            between = members.T @ (merged @ members)
            if np.all(np.diag(between) >= (1 - _LEAK) * between.sum(1)):
                return np.where(members.any(1), members.argmax(1), -1)
    return None

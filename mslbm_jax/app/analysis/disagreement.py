"""For each node, how far the views disagree on its place, and which group each view alone would give it."""

from collections.abc import Sequence

import numpy as np

from mslbm_jax.app.analysis.result import NO_GROUP
from mslbm_jax.fitting.records import Fit, Groups

_CHUNK_SIZE = 2**22  # numbers held at once


def disagreement(view_embeddings: np.ndarray, fit: Fit, trust: Sequence[float]) -> np.ndarray:
    """``Σ_s w_si (1 − cos)`` between each view's place for node i and their mean, (n,), from 0 to 1.

    The weight w_si is the view's trust. It is lower where the node is weaker than the view's average node,
    since the view places such a node poorly anyway.

    Args:
        view_embeddings: From `ms.view_embeddings`, (m, n, r), with unit or zero rows.
        fit: The fit.
        trust: Each view's share of the information, (m,).
    """
    squared_degrees = np.square(fit.degrees)
    num_present = np.count_nonzero(squared_degrees, axis=1)
    average = squared_degrees.sum(axis=1) / np.maximum(num_present, 1)
    strength = np.minimum(squared_degrees / np.where(average > 0, average, 1)[:, None], 1)
    placed = view_embeddings.any(axis=2)
    weights = np.asarray(trust, view_embeddings.dtype)[:, None] * strength * placed
    # For unit rows, the weighted sum of the cosines to the mean is the length of the weighted sum.
    weighted_sum = np.einsum("sn,snr->nr", weights, view_embeddings)
    return np.maximum(weights.sum(axis=0) - np.linalg.norm(weighted_sum, axis=1), 0)


def view_labels(view_embeddings: np.ndarray, groups: Groups) -> np.ndarray:
    """The group whose centre is nearest to each view's place for a node, (m, n); −1 where it is absent."""
    m, n, rank = view_embeddings.shape
    places = view_embeddings.reshape(m * n, rank)
    centres = np.asarray(groups.centres)
    labels = np.empty(m * n, np.int32)
    step = max(_CHUNK_SIZE // len(centres), 1)
    for start in range(0, m * n, step):
        chunk = slice(start, start + step)
        labels[chunk] = (places[chunk] @ centres.T).argmax(axis=1)
    labels[~places.any(axis=1)] = NO_GROUP
    return labels.reshape(m, n)

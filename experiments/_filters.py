"""msLBM's last filter, imitated for the baselines, so that the methods are compared on equal terms."""

from collections.abc import Iterator

import numpy as np

from experiments import _pairs
from mslbm_jax import baselines

_STRENGTHS, _BACKGROUND = (0.0, 0.3, 1.0), 0.7


def filters(embedding: baselines.Embedding, views: np.ndarray) -> Iterator[np.ndarray]:
    """A filter like msLBM's for any embedding, at several strengths.

    Each view places the nodes at ``W_s X``. What lies across the sum of those placings is taken for noise,
    which gives a noise-to-signal matrix N. The gain is ``(I + N + 8N²)⁻¹``. Then most of the mean
    direction is taken out.
    """
    factor = np.sqrt(np.asarray(embedding.weights))[:, None] * np.asarray(embedding.points)
    placings, m, rank = np.nan_to_num(views) @ factor, len(views), factor.shape[1]
    total = placings.sum(axis=0)
    along = _pairs.unit_rows(total)
    across = (placings - np.sum(placings * along, axis=2, keepdims=True) * along).reshape(-1, rank)
    ratio = np.linalg.pinv(total.T.astype(float) @ total) @ (across.T @ across) * m / max(m - 1, 1)
    for strength in _STRENGTHS:
        noise = strength * ratio
        points = _pairs.unit_rows(factor @ np.linalg.inv(np.eye(rank) + noise + 8 * noise @ noise))
        common = _pairs.unit_rows(points.mean(axis=0))
        yield points - _BACKGROUND * np.outer(points @ common, common)

"""msLBM's last filter, imitated for the baselines, so that the methods are compared on equal terms."""

import numpy as np

from experiments.scoring.cosines import unit_rows
from mslbm_jax import baselines

STRENGTHS = 0.0, 0.3, 1.0
MEAN_REMOVED = 0.7  # the share of the mean direction that is taken out


def _noise_to_signal(factor: np.ndarray, views: np.ndarray) -> np.ndarray:
    """Each view places the nodes at ``W_s X``. What is orthogonal to the sum of those is taken for noise."""
    m = len(views)
    rank = factor.shape[1]
    placings = np.nan_to_num(views) @ factor
    total = placings.sum(axis=0)
    along = unit_rows(total)
    across = placings - np.sum(placings * along, axis=2, keepdims=True) * along
    residuals = across.reshape(-1, rank)
    signal = total.T.astype(float) @ total
    noise = residuals.T @ residuals
    return np.linalg.pinv(signal) @ noise * m / max(m - 1, 1)


def filtered(embedding: baselines.Embedding, views: np.ndarray) -> list[np.ndarray]:
    """An embedding's points after a filter like msLBM's, at each of the `STRENGTHS`.

    With N the noise-to-signal matrix times the strength, the gain is ``(I + N + 8N²)⁻¹``. Then most of the
    mean direction is taken out.
    """
    factor = np.sqrt(np.asarray(embedding.weights))[:, None] * np.asarray(embedding.points)
    ratio = _noise_to_signal(factor, views)
    results = []
    for strength in STRENGTHS:
        noise = strength * ratio
        gain = np.linalg.inv(np.eye(len(noise)) + noise + 8 * noise @ noise)
        points = unit_rows(factor @ gain)
        mean_direction = unit_rows(points.mean(axis=0))
        results.append(points - MEAN_REMOVED * np.outer(points @ mean_direction, mean_direction))
    return results

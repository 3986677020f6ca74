"""Embeddings are compared by the cosines of their rows."""

import numpy as np
from numpy.typing import ArrayLike


def unit_rows(points: ArrayLike, shortest: float = 1e-30) -> np.ndarray:
    """Scale each row to length one. A row under the ``shortest`` length stays short, and zero stays zero."""
    rows = np.asarray(points)
    return rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), shortest)


def of_pairs(unit: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """The cosine of each pair of unit rows. ``pairs`` holds their positions, (p, 2)."""
    first, second = pairs.T
    return np.sum(unit[first] * unit[second], axis=1)

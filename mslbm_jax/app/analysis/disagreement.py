"""Where the views, each taken alone, would put a node in different places."""

from collections.abc import Sequence

import numpy as np

from mslbm_jax.fitting.records import Fit, Groups

_CHUNK = 2**22  # numbers held at once


def disagreement(by_view: np.ndarray, fit: Fit, trust: Sequence[float]) -> np.ndarray:
    """``Σ_s w_si (1 − cos)`` between each view's place for node i and their mean, (n,), from 0 to 1.

    A view weighs as its trust, and less where the node is weaker than its average one: there it errs anyway.
    """
    squares = np.square(fit.degrees)
    usual = squares.sum(axis=1) / np.maximum(np.count_nonzero(squares, axis=1), 1)
    strength = np.minimum(squares / np.where(usual > 0, usual, 1)[:, None], 1)
    weights = np.asarray(trust, by_view.dtype)[:, None] * strength * by_view.any(axis=2)
    pooled = np.einsum("sn,snr->nr", weights, by_view)
    return np.maximum(weights.sum(axis=0) - np.linalg.norm(pooled, axis=1), 0)


def view_labels(by_view: np.ndarray, groups: Groups) -> np.ndarray:
    """The group whose centre is nearest to each view's place for a node, (m, n); −1 where it is absent."""
    places, centres = by_view.reshape(-1, by_view.shape[2]), np.asarray(groups.centres)
    step = max(_CHUNK // len(centres), 1)
    nearest = [(places[start:][:step] @ centres.T).argmax(axis=1) for start in range(0, len(places), step)]
    return (
        np.where(places.any(axis=1), np.concatenate(nearest), -1).astype(np.int32).reshape(by_view.shape[:2])
    )

"""What an analysis reads from a fit, whether its views are directed or not."""

from typing import TypeAlias

import numpy as np

from mslbm_jax.fitting.records import DirectedFit, Fit

AnyFit: TypeAlias = Fit | DirectedFit


def embeddings_of(fit: AnyFit) -> list[np.ndarray]:
    """[U], or [U, V] for a directed fit. C is the first times the transpose of the last."""
    if isinstance(fit, DirectedFit):
        return [np.asarray(fit.sources), np.asarray(fit.targets)]
    return [np.asarray(fit.embedding)]


def rank_of(fit: AnyFit) -> int:
    """r, the number of columns of U."""
    embedding = fit.sources if isinstance(fit, DirectedFit) else fit.embedding
    return embedding.shape[1]


def degrees_of(fit: AnyFit) -> tuple[np.ndarray, np.ndarray]:
    """The sending and the receiving degrees, (m, n) each. They are equal unless the fit is directed."""
    if isinstance(fit, DirectedFit):
        return np.asarray(fit.sending), np.asarray(fit.receiving)
    return np.asarray(fit.degrees), np.asarray(fit.degrees)

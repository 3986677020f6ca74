"""msLBM with some of its extensions of the paper's estimator switched off."""

from collections.abc import Collection

import numpy as np

import mslbm_jax as ms

EXTENSIONS = "pooling", "balance", "filtering"


def refit_without(extensions: Collection[str], views: np.ndarray, fit: ms.Fit) -> ms.Fit:
    """Fit again with these extensions at zero, and the others at the strengths that ``fit`` chose."""
    strengths = {name: getattr(fit, name) for name in EXTENSIONS}
    for name in extensions:
        strengths[name] = 0 * strengths[name]
    return ms.fit(views, rank=fit.embedding.shape[1], sppmi=fit.sppmi is not None, **strengths)

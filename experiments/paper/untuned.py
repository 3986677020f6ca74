"""The two estimators that the studies of the theorems compare, each without tuning."""

import math
from typing import NamedTuple

from jax import Array

import mslbm_jax as ms
from experiments.internals import Truth
from experiments.paper import algorithm3
from experiments.running.study import Size

METHODS = "msLBM", "Algorithm 3"


class Fitted(NamedTuple):
    """A method's fit, and the groups from its own last step."""

    fit: ms.Fit
    groups: ms.Groups


def fit_both(truth: Truth, size: Size, tol: float | None = None) -> dict[str, Fitted]:
    """`ms.fit` and `ms.fit_paper` at the true r and K. Without ``tol``, each keeps its own tolerance."""
    ours = ms.fit(truth.views, size.rank, tol=tol)
    if tol is None:
        papers = ms.fit_paper(truth.views, size.rank)
    else:
        papers = ms.fit_paper(truth.views, size.rank, tol=tol)
    return {
        "msLBM": Fitted(ours, ms.cluster(ours, size.groups)),
        "Algorithm 3": Fitted(papers, algorithm3.plain_groups(papers.unfiltered, size.groups)),
    }


def deviations(truth: Truth, fit: ms.Fit, noise: float) -> Array:
    """Θ at one threshold for both methods, ``σ √(2 log n²)``, where σ is ``noise``."""
    n = len(truth.labels)
    return ms.deviations(truth.views, fit, thresholds=noise * math.sqrt(4 * math.log(n)))

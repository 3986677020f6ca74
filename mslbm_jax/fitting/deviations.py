"""`deviations`: the matrices Θ of a fit, made on request."""

import math

from jax import Array

from mslbm_jax.fitting.fitted_views import view_factors, views_of_fit
from mslbm_jax.fitting.records import DirectedFit, Fit, node_count
from mslbm_jax.numerics.checks import per_view
from mslbm_jax.numerics.compilation import full_precision, jitted
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.types import AnyArray, Numbers
from mslbm_jax.objective.own_terms import Factored
from mslbm_jax.steps.deviations import threshold_residuals
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.views import Views

_COPIES = 3  # arrays of the views' size: the entries, their fitted values, and the result


def deviation_thresholds(fit: Fit | DirectedFit) -> Array:
    """``σ_s √(2 log n²)``, (m,): about the largest of n² normal errors."""
    return fit.noise * math.sqrt(2 * math.log(node_count(fit) ** 2))


@jitted("shrink")
def _deviations(views: Views, factored: Factored, thresholds: Array, shrink: bool) -> Array:
    fitted = factored.left @ factored.right.mT
    if views.sides == 1:
        fitted = (fitted + fitted.mT) / 2  # rounding must not make an entry differ from its mirror image
    return threshold_residuals(views.to_dense() - fitted, thresholds[:, None, None], shrink)


@full_precision
def deviations(
    views: ViewsLike, fit: Fit | DirectedFit, *, thresholds: Numbers | None = None, shrink: bool = False
) -> Array:
    """Θ, shape (m, n, n): the residuals too large to be noise, and zero elsewhere.

    The threshold that is best for C lets noise into Θ, so the default here is a higher one. The paper's Θ
    (Algorithm 2) is ``deviations(views, fit, thresholds=fit.thresholds, shrink=True)``.

    Args:
        views: The views that were fitted.
        fit: Their fit.
        thresholds: Shape (m,). The default is ``fit.noise · √(2 log n²)``.
        shrink: Take the threshold off each deviation's size.
    """
    factored = view_factors(fit)
    m, n, _ = factored.left.shape
    dtype = factored.left.dtype
    require_memory(
        _COPIES * m * n * factored.right.shape[1] * dtype.itemsize,
        "Θ",
        "`mslbm fit` lists the largest deviations.",
    )
    checked = views_of_fit(views, fit)
    cuts: AnyArray = (
        deviation_thresholds(fit) if thresholds is None else per_view(thresholds, "thresholds", m, dtype)
    )
    return _deviations(checked, factored, cuts, bool(shrink))

"""The n × n matrices of a fit, made on request."""

import math
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.checks import per_view
from mslbm_jax.numerics.compilation import jitted, own_rules
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.views import Views


@own_rules
def view_factors(fit: Fit | DirectedFit) -> tuple[Array, Array]:
    """The two factors of each fitted view, (m, n, r) each."""
    if isinstance(fit, DirectedFit):
        return fit.sending[..., None] * fit.sources, fit.receiving[..., None] * fit.targets
    factors = fit.degrees[..., None] * fit.unfiltered
    return factors, factors


def check_fitted(views: Any, fit: Fit | DirectedFit) -> Views:
    """The views of a fit, as an operator."""
    views, shape = as_views(views, directed=isinstance(fit, DirectedFit)), (len(fit.weights), len(fit[0]))
    if views.shape != shape:
        raise ValueError(f"there are (views, nodes) = {views.shape}, but the fit is of {shape}")
    return views


def deviation_thresholds(fit: Fit | DirectedFit) -> Array:
    """``σ_s √(2 log n²)``, (m,): about the largest of n² normal errors."""
    return fit.noise * math.sqrt(4 * math.log(len(fit[0])))


@own_rules
def consensus(fit: Fit | DirectedFit) -> Array:
    """The consensus graph, ``C = U Uᵀ`` or ``U Vᵀ``, shape (n, n)."""
    left, right = sides(fit)[0], sides(fit)[-1]
    n = left.shape[-2]
    require_memory(n * n * left.dtype.itemsize, "C", "Take the rows that you need from the embedding.")
    return left @ right.mT


@own_rules
def deviations(
    views: Any, fit: Fit | DirectedFit, *, thresholds: ArrayLike | None = None, shrink: bool = False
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
    left, right = view_factors(fit)
    m, n, _ = left.shape
    require_memory(3 * m * n * n * left.dtype.itemsize, "Θ", "`mslbm fit` lists the largest deviations.")
    views = check_fitted(views, fit)
    limits = (
        deviation_thresholds(fit) if thresholds is None else per_view(thresholds, "thresholds", m, left.dtype)
    )
    return _deviations(views, left, right, limits, bool(shrink))


def theta(residuals: Any, thresholds: Any, shrink: bool) -> Any:
    """Algorithm 2: the residuals beyond the thresholds, less those if ``shrink``, and zero elsewhere.

    NaN is never beyond. The result is in NumPy if the residuals are.
    """
    xp = residuals.__array_namespace__()
    beyond = xp.abs(residuals) > thresholds
    return xp.where(beyond, residuals - xp.copysign(thresholds, residuals) if shrink else residuals, 0)


@jitted("shrink")
def _deviations(views: Views, left: Array, right: Array, limits: Array, shrink: bool) -> Array:
    fitted = left @ right.mT
    if views.sides == 1:
        fitted = (fitted + fitted.mT) / 2  # rounding must not give an entry a side
    return theta(views.to_dense() - fitted, limits[:, None, None], shrink)

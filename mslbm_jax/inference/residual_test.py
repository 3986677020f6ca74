"""`goodness_of_fit`: whether what a fit leaves over is independent noise."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import ndtr

from mslbm_jax.defaults.goodness_of_fit import Misfit, misfit, misfit_limits
from mslbm_jax.fitting.fitted_views import params_of_fit, views_of_fit
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.compilation import exportable, jitted
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.views import Views


@exportable
class GoodnessOfFit(NamedTuple):
    """The test of a fit's residuals.

    Attributes:
        scores: How much structure each view's residuals hold, in standard errors, (m,). A view that fits
            stays below about 2.
        p_value: For the hypothesis that the residuals of all views are independent noise.
    """

    scores: Array
    p_value: Array


def misfit_of(views: Views, fit: Fit | DirectedFit, key: Array) -> Misfit:
    """The statistic of the defaults' own test, at a finished fit."""
    thresholds = jnp.minimum(fit.thresholds, views.limits)
    return misfit(views, params_of_fit(fit), misfit_limits(fit.noise, thresholds), key)


@jitted()
def _goodness_of_fit(views: Views, fit: Fit | DirectedFit, key: Array) -> GoodnessOfFit:
    found = misfit_of(*lax.stop_gradient((views, fit)), key)
    scores = safe_divide(found.excess, found.errors)
    m = jnp.count_nonzero(views.nodes)
    # A rank that is too low shows a little in every view, and a view that does not fit shows alone.
    together = ndtr(-safe_divide(scores.sum(), safe_sqrt(m)))
    alone = m * ndtr(-scores.max())
    p_value = jnp.minimum(jnp.minimum(m, 2) * jnp.minimum(together, alone), 1)
    is_faulty = views.faults.any() | jnp.isnan(fit.objective)
    return GoodnessOfFit(
        scores=jnp.where(is_faulty, jnp.nan, scores), p_value=jnp.where(is_faulty, jnp.nan, p_value)
    )


def goodness_of_fit(views: ViewsLike, fit: Fit | DirectedFit, *, key: Array | None = None) -> GoodnessOfFit:
    """Test whether a fit's residuals are independent noise: is its rank enough, and does each view fit?

    The statistic sums the clipped residuals around all cycles of four nodes. Its mean is zero for
    independent noise of any law and any variances. Views that the fit outvoted are tested too.

    Args:
        views: The views that were fitted.
        fit: From ``ms.fit`` or ``ms.fit_directed``.
        key: Draws the probes that estimate the sum. The default is fixed.
    """
    if not isinstance(fit, Fit | DirectedFit) or fit.weights.ndim != 1:
        raise ValueError(
            "goodness_of_fit takes one result of ms.fit or ms.fit_directed; use jax.vmap for a batch"
        )
    return _goodness_of_fit(views_of_fit(views, fit), fit, key_or_default(key))

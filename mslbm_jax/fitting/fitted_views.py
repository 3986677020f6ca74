"""The views of a fit: as they were given, and as they are fitted."""

import jax.numpy as jnp

from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.objective.own_terms import Factored
from mslbm_jax.objective.params import Params
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.rectangular import padded
from mslbm_jax.views.views import Views


@full_precision
def view_factors(fit: Fit | DirectedFit) -> Factored:
    """The two factors of each fitted view, (m, n, r) each."""
    if isinstance(fit, DirectedFit):
        return Factored(
            left=fit.sending[..., None] * fit.sources, right=fit.receiving[..., None] * fit.targets
        )
    factors = fit.degrees[..., None] * fit.unfiltered
    return Factored(left=factors, right=factors)


def views_of_fit(views: ViewsLike, fit: Fit | DirectedFit) -> Views:
    """The views that a caller says were fitted, checked against the fit's shape."""
    checked = as_views(views, directed=isinstance(fit, DirectedFit))
    shape = (len(fit.weights), len(sides(fit)[0]), len(sides(fit)[-1]))
    if checked.given_shape != shape:
        raise ValueError(f"the views have the shape {checked.given_shape}, but the fit is of {shape}")
    return checked


def params_of_fit(fit: Fit | DirectedFit) -> Params:
    """What the solver moved. For a directed fit, the sources and then as many targets."""
    if isinstance(fit, Fit):
        return Params(embedding=fit.unfiltered, degrees=fit.degrees)
    n = max(len(fit.sources), len(fit.targets))
    return Params(
        embedding=jnp.vstack([padded(fit.sources, 0, n), padded(fit.targets, 0, n)]),
        degrees=jnp.hstack([padded(fit.sending, 1, n), padded(fit.receiving, 1, n)]),
    )

"""The views of a fit: as they were given, and as they are fitted."""

from mslbm_jax.fitting.records import DirectedFit, Fit, node_count
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.objective.own_terms import Factored
from mslbm_jax.views.convert import ViewsLike, as_views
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
    shape = (len(fit.weights), node_count(fit))
    if checked.shape != shape:
        raise ValueError(f"there are (views, nodes) = {checked.shape}, but the fit is of {shape}")
    return checked

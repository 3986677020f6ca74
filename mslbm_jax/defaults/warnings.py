"""Warnings about patterns that the model cannot hold."""

import jax

from mslbm_jax.starts.eigenvectors import Spectrum
from mslbm_jax.views.views import Views

_AVOIDANCE = 1.3  # the lowest eigenvalue over the strongest rival; noise alone reaches as far down as up
_ALL_NEGATIVE = -0.999  # in `Views.signs`
_MOSTLY_POSITIVE = 0.5
_WEAKEST_RIVAL = 0.01  # of the first eigenvalue


def model_warnings(views: Views, spectrum: Spectrum) -> list[str]:
    """What the caller should hear where the views hold a pattern that the model cannot."""
    spectrum, signs = jax.device_get((spectrum, views.signs))
    if signs.min() < _ALL_NEGATIVE:
        return [
            f"View number {signs.argmin() + 1} has no positive entry off the diagonal, but large "
            "entries must mean alike. If it is a Laplacian L, give the graph itself, diag(L) − L."
        ]

    # Where most of the weight is positive, the first eigenvalue may be the degrees alone.
    of_groups = spectrum.values[1:2] if signs.mean() > _MOSTLY_POSITIVE else spectrum.values[:1]
    rival = max(spectrum.edge, _WEAKEST_RIVAL * spectrum.values[0], *of_groups)
    if views.sides == 2 or -spectrum.lowest <= _AVOIDANCE * rival:
        return []
    if signs.mean() < 0:
        advice = "If negative entries mean alike, as in a precision matrix, negate the views."
    else:
        advice = "Use ms.models.signed; or directed=True or --directed, with each edge given both ways."
    return [f"The strongest pattern is of groups that avoid each other, which this fit cannot hold. {advice}"]

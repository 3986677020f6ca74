"""Patterns that the model cannot hold."""

import jax

from mslbm_jax.starts.eigenvectors import Spectrum
from mslbm_jax.views.views import Views

_AVOIDANCE = 1.3  # noise alone reaches as far below zero as above


def doubts(views: Views, spectrum: Spectrum) -> list[str]:
    """What the caller should hear where the views hold a pattern that the model cannot."""
    (values, edge, lowest), signs = jax.device_get((spectrum, views.signs))
    if signs.min() < -0.999:
        return [
            f"View number {signs.argmin() + 1} has no positive entry off the diagonal, but large "
            "entries must mean alike. If it is a Laplacian L, give the graph itself, diag(L) − L."
        ]
    # Where most of the weight is positive, the first eigenvalue may be the degrees alone.
    strongest = max(edge, *values[int(signs.mean() > 0.5) :][:1], 0.01 * values[0])
    if views.sides == 1 and -lowest > _AVOIDANCE * strongest:
        advice = "Use ms.models.signed; or directed=True or --directed, with each edge given both ways."
        if signs.mean() < 0:
            advice = "If negative entries mean alike, as in a precision matrix, negate the views."
        return [
            f"The strongest pattern is of groups that avoid each other, which this fit cannot hold. {advice}"
        ]
    return []

"""Entrywise losses for `solvers.make_problem`. Each is ``loss(fitted, observed, threshold)``."""

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import clip

__all__ = ["huber", "squared", "cauchy", "logistic", "poisson"]


@jax.custom_jvp
def _huber(residual: Array, threshold: Array) -> Array:
    clipped = clip(residual, threshold)
    return clipped * (residual - clipped / 2)


@_huber.defjvp
def _huber_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Autodiff would give the same, in a form that a CPU cannot vectorise."""
    residual, threshold = primals
    residual_tangent, threshold_tangent = tangents
    clipped = clip(residual, threshold)
    excess = jnp.abs(residual - clipped)
    return _huber(residual, threshold), clipped * residual_tangent + excess * threshold_tangent


def huber(fitted: Array, observed: Array, threshold: Array) -> Array:
    """The paper's loss at its best Θ: half the squared residual, and linear beyond the threshold.

    >>> float(huber(0.0, 3.0, 1.0))
    2.5
    """
    return _huber(1.0 * (observed - fitted), 1.0 * threshold)  # whole numbers become floats


def squared(fitted: Array, observed: Array, threshold: Array) -> Array:
    """Half the squared residual. The threshold is not used."""
    return (observed - fitted) ** 2 / 2


def cauchy(fitted: Array, observed: Array, threshold: Array) -> Array:
    """``τ²/2 · log(1 + (residual / τ)²)``, under which the pull of a gross outlier fades to nothing."""
    finite = jnp.isfinite(threshold)
    scale = jnp.where(finite, threshold, 1)
    redescending = scale**2 / 2 * jnp.log1p(((observed - fitted) / scale) ** 2)
    return jnp.where(finite, redescending, squared(fitted, observed, threshold))


def logistic(fitted: Array, observed: Array, threshold: Array) -> Array:
    """For entries of 0 or 1, whose log-odds are fitted: ``log(1 + eᶠ) − y f``. The threshold is not used."""
    return jax.nn.softplus(fitted) - observed * fitted


def poisson(fitted: Array, observed: Array, threshold: Array) -> Array:
    """For counts, whose log-mean is fitted: ``eᶠ − y f``. The threshold is not used."""
    return jnp.exp(fitted) - observed * fitted

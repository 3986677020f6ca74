"""The update of Θ: the residuals beyond a threshold (Algorithm 2)."""

from typing import TypeVar

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import outer, pair_products
from mslbm_jax.objective.params import Params, factors
from mslbm_jax.objective.problem import Problem

Residuals = TypeVar("Residuals", Array, np.ndarray)


def threshold_residuals(residuals: Residuals, threshold: ArrayLike, shrink: bool) -> Residuals:
    """The residuals beyond the threshold, less the threshold if ``shrink``, and zero elsewhere.

    NaN is never beyond. The result is in NumPy if the residuals are.
    """
    xp = residuals.__array_namespace__()
    kept = residuals - xp.copysign(threshold, residuals) if shrink else residuals
    return xp.where(xp.abs(residuals) > threshold, kept, 0)


@jitted("shrink")
def refit_deviations(
    view: Array, consensus: Array, degrees: Array, threshold: ArrayLike, *, shrink: bool = True
) -> Array:
    """Threshold the residual ``W − H C H`` (Algorithm 2, ReΘ).

    Args:
        view: W_s, (n, n).
        consensus: C, (n, n).
        degrees: The diagonal of H_s, (n,).
        threshold: τ_s = λ_s/α_s.
        shrink: Move the entries that remain toward zero by τ_s, as the paper does.

    Returns:
        Θ_s, (n, n), zero where the view is not observed.
    """
    chex.assert_rank(degrees, 1)
    chex.assert_shape([view, consensus], (len(degrees), len(degrees)))
    return threshold_residuals(view - pair_products(degrees) * consensus, threshold, shrink)


@jitted()
def subtract_deviations(view: Array, consensus: Array, degrees: Array, threshold: ArrayLike) -> Array:
    """``W_s − Θ_s``, (n, n), for the Θ_s of `refit_deviations`, whose arguments it takes.

    Where Θ_s is not zero, that is ``H C H ± τ_s``. Written so, it loses no digits to a gross entry.
    """
    deviations = refit_deviations(view, consensus, degrees, threshold)
    at_threshold = pair_products(degrees) * consensus + jnp.where(
        deviations > 0, threshold, jnp.negative(threshold)
    )
    return jnp.where(deviations == 0, view, at_threshold)


@jitted()
def update_deviations(problem: Problem, params: Params) -> Array:
    """The best Θ for these parameters, (m, n, n): each residual, moved toward zero by its view's threshold.

    The default solver needs no Θ: clipping the residuals has the same effect, and stores nothing.
    """
    chex.assert_shape(params.degrees, problem.views.shape)
    residuals = problem.views.to_dense() - outer(factors(params))
    return threshold_residuals(residuals, problem.thresholds[:, None, None], shrink=True)


@jitted()
def hard_threshold(values: Array, threshold: ArrayLike) -> Array:
    """Set to zero the entries whose size is at most ``threshold``. The paper sparsifies Ω this way.

    >>> import jax.numpy as jnp
    >>> hard_threshold(jnp.array([1.0, 0.125, -0.5]), 0.25).tolist()
    [1.0, 0.0, -0.5]
    """
    return jnp.where(jnp.abs(values) <= threshold, 0, values)

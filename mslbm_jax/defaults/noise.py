"""The noise of each view, and what it implies for the view's threshold and precision."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import ramp, safe_divide
from mslbm_jax.objective.evaluation import Evaluation, evaluate
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem
from mslbm_jax.views.views import Views

_REACH = 3.0  # the noise σ is the root mean square of the residuals, clipped at this many σ
_LEAST_NOISE = 1e-3  # of the entries. Lower thresholds would keep a degree that is far off from catching up.
_SETTLED = 0.12  # a relative change of the quantile, or of the limit at which σ is measured
# A σ that still falls holds structure that is yet to be fitted. A lower threshold would then slow the fit,
# and the test would take that structure for a misfit.
_FALL_TO_LOWER = 0.04
_FALL_TO_END = 0.01
# The threshold of the warm-up is a quantile of the residuals' sizes. The first is one that neither 30% of
# deviations nor 50% of exact zeros can break, and leads σ past the deviations. The second shows a peak at
# zero.
_FIRST_SHARE = 0.6
_SECOND_SHARE = 0.47
_NORMAL_QUANTILE = 0.64  # the second one of normal noise, in σ
_LEAST_QUANTILE = 0.1  # in σ
_MOST_REACH = 4.0  # in quantiles. From further out, σ could settle on the size of the deviations.
_FASTEST_FALL = 0.7  # of the quantile in a step, so that weak directions are found before they are clipped
_HUBER = 1.2  # the threshold in σ, which has 93% efficiency for normal noise
_LEAST_HUBER = 0.12  # of that, where the noise peaks at zero


class Noise(NamedTuple):
    """The residuals of each view, (m,) each.

    Attributes:
        size: σ, their root mean square without the deviations.
        quantile: The size that about half of them are under.
        inside: The share of them within the `warm_up_thresholds`.
        is_scaled: Whether σ has settled once, so that the second quantile is sought.
        moving: Whether the last pass still changed σ or the quantile.
    """

    size: Array
    quantile: Array
    inside: Array
    is_scaled: Array
    moving: Array


class Measurement(NamedTuple):
    """What a pass gives; each view's σ; and whether that has moved, so that another pass would differ."""

    evaluation: Evaluation
    size: Array
    moving: Array


def discreteness(views: Views) -> Array:
    """From 0 to 1, whether a view holds edges or counts: mostly zeros, or some zeros and nothing negative.

    The large entries of such a view are its signal, which a robust scale would take for deviations.
    """
    filled = safe_divide(views.edges, views.pairs)
    return jnp.maximum(ramp(filled, 0.3, 0.2), ramp(filled, 0.99, 0.95) * ramp(views.signs, 0.999, 0.9998))


def first_noise(views: Views) -> Noise:
    """Before any fit, all of an entry may be noise."""
    ones = jnp.ones_like(views.sizes)
    return Noise(
        size=views.sizes,
        quantile=views.sizes,
        inside=ones,
        is_scaled=jnp.zeros_like(ones, bool),
        moving=jnp.ones_like(ones, bool),
    )


def warm_up_thresholds(views: Views, noise: Noise) -> Array:
    """The quantile itself, so that the share of clipped residuals tells how to correct it."""
    return jnp.maximum(noise.quantile, discreteness(views) * views.limits)


def measure(problem: Problem, params: Params, size: Array, least: ArrayLike = 0) -> Measurement:
    """One pass, with the residuals clipped at three times this size, or at ``least``."""
    reach = jnp.maximum(_REACH * size, least)
    found = evaluate(problem, params, reach)
    size = jnp.maximum(found.scale, _LEAST_NOISE * problem.views.sizes)
    next_reach = jnp.maximum(_REACH * size, least)
    return Measurement(evaluation=found, size=size, moving=jnp.abs(next_reach - reach) > _SETTLED * reach)


def _peak_factor(quantile: Array, size: Array) -> Array:
    """The cube of the second quantile over that of normal noise. It is small if the noise peaks at zero."""
    return safe_divide(quantile, _NORMAL_QUANTILE * size) ** 3


def update_noise(problem: Problem, params: Params, noise: Noise, overfit: Array) -> tuple[Evaluation, Noise]:
    """One pass over a problem that has the `warm_up_thresholds`, and the noise that it shows.

    ``overfit`` is the number of parameters for each entry. A low threshold fits a part of that share almost
    exactly.
    """
    views = problem.views
    discrete = discreteness(views)
    capped = jnp.minimum(noise.size, _MOST_REACH / _REACH * noise.quantile)
    found, size, _ = measure(
        problem, params, jnp.where(noise.is_scaled, noise.size, capped), least=2 * discrete * views.limits
    )
    inside = safe_divide(jnp.sum(found.inside * views.observed, axis=1), views.pairs)
    share = jnp.where(noise.is_scaled, _SECOND_SHARE + (1 - _SECOND_SHARE) * overfit, _FIRST_SHARE)
    correction = jnp.clip(safe_divide(share, inside) ** 1.5, _FASTEST_FALL, 2)
    quantile = jnp.maximum(correction * noise.quantile, _LEAST_NOISE * views.sizes)
    quantile = jnp.maximum(quantile, noise.is_scaled * _LEAST_QUANTILE * size)
    sets_threshold = (discrete < 1) & ~(noise.is_scaled & (_peak_factor(quantile, size) <= _LEAST_HUBER))
    quantile_moved = sets_threshold & (jnp.abs(quantile - noise.quantile) > _SETTLED * noise.quantile)
    most_fall = jnp.where(noise.is_scaled, _FALL_TO_END, _FALL_TO_LOWER)
    moving = quantile_moved | (size < (1 - most_fall) * noise.size) | (size > (1 + _SETTLED) * noise.size)
    return found, Noise(
        size=size,
        quantile=quantile,
        inside=inside,
        is_scaled=noise.is_scaled | ~moving,
        moving=moving | (sets_threshold & ~noise.is_scaled),
    )


def effective_variances(views: Views, noise: Noise) -> Array:
    """The variance of an entry as Huber's loss sees it, ``E ψ² / P(inside)²``, (m,)."""
    # Within the threshold, residuals are about uniform.
    mean_square = warm_up_thresholds(views, noise) ** 2 * (1 - 2 * noise.inside / 3)
    return safe_divide(jnp.minimum(mean_square, noise.size**2), noise.inside**2)


def efficient_thresholds(views: Views, noise: Noise) -> Array:
    """Huber's usual constant for normal noise. Where the noise peaks at zero, a lower one is more precise."""
    of_noise = _HUBER * noise.size * jnp.clip(_peak_factor(noise.quantile, noise.size), _LEAST_HUBER, 1)
    return jnp.maximum(of_noise, discreteness(views) * views.limits)

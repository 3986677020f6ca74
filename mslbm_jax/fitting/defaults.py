"""The defaults rest on one question: is what the model leaves over plain noise, or does it fit only roughly?

A short trial of the paper's model answers it. ``docs/parameters.md`` gives the reason for each rule.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.fitting.agreement import CHANCE, Assessment
from mslbm_jax.fitting.filtering import disagreement
from mslbm_jax.model.objective import Params, Problem, evaluate
from mslbm_jax.numerics.linalg import divide, gram, root
from mslbm_jax.numerics.staging import branch, iterate, stage
from mslbm_jax.solvers import gauss_newton
from mslbm_jax.starts.eigenvectors import Scales, Spectrum, spectral_start
from mslbm_jax.steps.updates import best_degrees
from mslbm_jax.views.entries import Totals
from mslbm_jax.views.observed import Views

_THRESHOLD = 1.2  # in standard deviations of the noise
_NEAR, _NORMAL_PEAK = 0.6, 0.308  # the mean of 1 − (z / 0.6)², where that is positive, for a normal z
_HEADROOM = 1.5  # under plain noise, large entries are likelier signal, so the start clips fewer
_MISFIT = 1.0  # clipping holds views that follow the model to about a half
_AVOIDANCE = 1.3  # noise alone reaches as far below zero as above
_NEGLIGIBLE = 0.1  # of a view's size
_UNFINISHED = 0.05  # of a direction's strength: the short trial may leave as much unfitted
_SETTLED, _FEWEST_STEPS, _MOST_STEPS = 0.07, 4, 50


class Choices(NamedTuple):
    """The options of `fit` that shape the problem."""

    weights: Any
    thresholds: Any
    pooling: Any
    balance: Any
    filtering: Any


class Defaults(NamedTuple):
    """What the views suggest at one rank.

    Attributes:
        choices: The default of each option.
        rough: Whether the model describes the views only roughly.
        noise: Each view's noise in the trial, (m,).
        params: Where the trial ended, or for a rough model the spectral start.
        spectrum: The eigenvalues of the last spectral start.
    """

    choices: Choices
    rough: Array
    noise: Array
    params: Params
    spectrum: Spectrum


class _Noise(NamedTuple):
    """The part of the trial that follows the residuals. At thresholds of ``near``, `Totals` see the peak."""

    level: Array
    thresholds: Array
    near: Array
    weights: Array
    steps: Array
    going: Array


def noise_level(views: Views, seen: Assessment, totals: Totals, node_weights: Array) -> Array:
    """The weighted root mean square of the residuals, clipped at twice the threshold, (m,)."""
    mean_weight = divide(jnp.sum(node_weights * views.present, 1), views.present.sum(1))
    level = root(divide(totals.clipped_square, views.observed.sum(1) * mean_weight**2))
    return jnp.maximum(level, 1e-4 * seen.scales.sizes)


def _inverse_squares(seen: Assessment, sizes: Array) -> Array:
    inverse = divide(seen.shares, sizes**2)
    return divide(inverse, inverse.sum())


@stage()
def _begin(seen: Assessment) -> tuple[_Noise, Problem, Choices, Scales]:
    """The trial's first noise and its problem, but for the views; a rough model's choices; looser scales."""
    scales, ones = seen.scales, jnp.ones_like(seen.shares)
    weights = _inverse_squares(seen, scales.sizes)
    noise = _Noise(scales.sizes, _THRESHOLD * scales.sizes, ones, weights, jnp.int32(0), jnp.array(True))
    problem = Problem(
        views=None,  # type: ignore[arg-type]
        weights=weights,
        thresholds=noise.thresholds,
        pooling=0 * ones[0],
        node_weights=jnp.ones_like(seen.node_weights),
        anchors=ones,
        anchoring=0 * ones,
        shrinkage=0 * ones,
    )
    if_rough = Choices(_inverse_squares(seen, scales.totals), scales.limits, ones[0], ones, ones[0])
    return noise, problem, if_rough, scales._replace(limits=_HEADROOM * scales.limits)


@stage()
def _follow(problem: Problem, seen: Assessment, old: _Noise, totals: Totals) -> _Noise:
    level, steps = noise_level(problem.views, seen, totals, problem.node_weights), old.steps + 1
    moving = jnp.any((jnp.abs(level - old.level) > _SETTLED * level) & (seen.shares > 0))
    going = (steps < _FEWEST_STEPS) | (moving & (steps < _MOST_STEPS))
    # Weights that followed the noise all the way, or for long, would let one view win the fit for itself.
    halfway = _inverse_squares(seen, root(level * seen.scales.sizes))
    weights = jnp.where(steps < _FEWEST_STEPS, halfway, old.weights)
    return _Noise(level, _THRESHOLD * level, _NEAR / 2 * level, weights, steps, going)


@stage()
def _judge(
    problem: Problem,
    params: Params,
    products: Array,
    near: Totals,
    seen: Assessment,
    noise: _Noise,
    if_rough: Choices,
) -> tuple[Choices, Array]:
    """The choices, and whether the model is rough. ``near`` sums the residuals clipped close to zero."""
    views, scales, level = problem.views, seen.scales, noise.level
    # The views' scatter about their consensus, against what their noise would give: on average (Cochran's Q),
    # and in the worst direction (Roy's root), which shows what one very clean view keeps out of the fit.
    pulls, fitted, shares, _, _ = disagreement(problem, params, products)
    rank = params.embedding.any(0).sum(dtype=level.dtype)
    scatters, slack = (
        jnp.sum(problem.weights[:, None, None] * gram(part), 0) for part in (pulls, _UNFINISHED * fitted)
    )
    scatter = divide(jnp.trace(scatters), rank)
    edge = (1 + root(divide(rank, views.present.any(0).sum()))) ** 2
    worst = jnp.linalg.eigvalsh(scatters - slack)[-1] / edge
    freedom = problem.weights * jnp.sum(views.present * (1 - shares), 1)
    # Without noise both are rounding error, so a scatter that is small next to the views never counts.
    misfit = divide(jnp.maximum(scatter, worst), freedom @ (level**2 + (_NEGLIGIBLE * scales.sizes) ** 2))
    # Plain noise of some size would make entries negative. Where none are, they are more like counts.
    one_sided = scales.sums.sum(1) > 0.999 * scales.totals * views.present.sum(1)
    counts = (seen.shares > 0) & one_sided & (level > 3 * _NEGLIGIBLE * scales.sizes)
    several = jnp.count_nonzero(seen.shares) > 1
    rough = (several & (misfit > _MISFIT)) | counts.any()

    # James and Stein: pool degrees as far as they differ no more than the directions that all views share.
    free, pooled, curvature = best_degrees(problem, params, products)
    spread = problem.weights @ jnp.sum(curvature * (free - pooled) ** 2, 1)
    # Rounded, it is exactly zero where degrees are free, and constant under small changes.
    pooling = several * jnp.round(jnp.minimum(divide(scatter, spread), 1), 1)
    # Where agreement cannot single out a view, as with two of them, pure noise still shows by its poor fit.
    structure = seen.shares * divide(
        jnp.sum(curvature * params.degrees**2, 1), rank * views.present.sum(1) * level**2
    )
    noise_only = (seen.scores < CHANCE) & (structure < 4 * seen.shares) & (structure.max() > 8 * seen.shares)
    weights = _inverse_squares(seen, level) * ~noise_only
    # A low threshold acts like a median, whose variance falls with the square of the noise's density at zero.
    peak = 1 - divide(noise_level(views, seen, near, problem.node_weights), _NEAR * level) ** 2
    thresholds = noise.thresholds / jnp.clip(peak / _NORMAL_PEAK, 1, 2) ** 2
    plain = Choices(divide(weights, weights.sum()), thresholds, pooling, 0, 0)
    return Choices(*(jnp.where(rough, *pair) for pair in zip(if_rough, plain, strict=True))), rough


def doubts(views: Views, seen: Assessment, found: Defaults) -> list[str]:
    """What the caller should hear where the views hold a pattern that the model cannot."""
    (values, edge, lowest), scales, present = jax.device_get((found.spectrum, seen.scales, views.present))
    if (negative := scales.sums.sum(1) < -0.999 * scales.totals * present.sum(1)).any():
        return [
            f"View number {negative.argmax() + 1} has no positive entry off the diagonal, but large "
            "entries must mean alike. If it is a Laplacian L, give the graph itself, diag(L) − L."
        ]
    # The first eigenvalue may be the degrees alone.
    if views.sides == 1 and -lowest > _AVOIDANCE * max(edge, *values[1:2], 0.01 * values[0]):
        return [
            "The strongest pattern is of groups that avoid each other, which an undirected fit cannot hold. "
            "Use directed=True, --directed or ms.fit_directed, with each edge given both ways."
        ]
    return []


def choose_defaults(views: Views, seen: Assessment, key: Array, rank: ArrayLike, width: int) -> Defaults:
    """Start, and unless the answer is known, step while the thresholds follow the noise, and judge the fit.

    ``rank`` and ``width`` are as for `spectral_start`.
    """
    first, blank, if_rough, loose = _begin(seen)

    def start_with(scales: Scales, node_weights: Array) -> tuple[Params, Spectrum]:
        return spectral_start(views, scales, seen.shares, node_weights, key, rank, width)

    def problem_at(noise: _Noise) -> Problem:
        return blank._replace(views=views, thresholds=noise.thresholds, weights=noise.weights)

    def step(now: tuple[_Noise, Params, gauss_newton.State, Array]) -> Any:
        noise, params, state, products = now
        params, state = gauss_newton.advance(problem_at(noise), params, state, products)
        _, products, totals = evaluate(problem_at(noise), params)
        return _follow(problem_at(noise), seen, noise, totals), params, state, products

    def trial() -> Defaults:
        start, spectrum = start_with(loose, blank.node_weights)
        state, products = gauss_newton.init(problem_at(first), start), evaluate(problem_at(first), start)[1]
        noise, params, _, products = iterate(lambda now: now[0].going, step, (first, start, state, products))
        near = evaluate(problem_at(noise)._replace(thresholds=noise.near), params)[2]
        choices, rough = _judge(problem_at(noise), params, products, near, seen, noise, if_rough)
        return Defaults(choices, rough, noise.level, params, spectrum)

    def untried() -> Defaults:
        zeros: Any = partial(np.zeros, dtype=views.entries.dtype)
        params = Params(zeros((views.entries.shape[1], width)), blank.node_weights)
        return Defaults(if_rough, seen.rough, first.level, params, Spectrum(*map(zeros, (width, (), ()))))

    found = branch(seen.rough, untried, trial)
    balanced = partial(start_with, seen.scales, seen.node_weights)
    params, spectrum = branch(found.rough, balanced, lambda: (found.params, found.spectrum))
    return found._replace(params=params, spectrum=spectrum)

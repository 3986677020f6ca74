"""Choose thresholds, weights, pooling and filtering from the views, in a few steps ahead of the solver.

``docs/parameters.md`` gives the reason for each rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax._agreement import CHANCE, Agreement, disagreement
from mslbm_jax._linalg import divide, gram, root
from mslbm_jax._model import Params, Problem, evaluate, weighted_factors
from mslbm_jax._views._entries import Totals
from mslbm_jax._views._views import Views
from mslbm_jax.solvers import _fast
from mslbm_jax.starts._spectral import Scales, spectral_start
from mslbm_jax.steps._fast import best_degrees

_THRESHOLD = 1.2  # in standard deviations of the noise
_SPARSE = 0.25  # with fewer non-zero entries, a robust noise scale collapses to zero
_SIGNAL_SLOPE, _HARMLESS_SLOPE = 0.3, 0.03
_MISFIT = 1.5  # views that follow the model stay below this; filtering is full at one more
_ENTRIES_PER_RANK = 5.0  # pooling is a half when a row has this many non-zero entries per dimension
_BORROWED, _OFFSET = 3.0, 0.3  # in entries a row, and in mean row energies
_SETTLED = 0.05
_FEWEST_STEPS, _MOST_STEPS = 4, 50


class Calibration(NamedTuple):
    """The defaults as they stand, and the parameters reached on the way."""

    problem: Problem
    params: Params
    state: _fast.State
    noise: Array
    signal: Array  # the variance of each view's fitted entries, (m,)
    tails_are_signal: Array
    filtering: Array
    steps: Array
    settled: Array


def is_sparse(views: Views) -> Array:
    """Whether each view is mostly zeros, so that its large entries must be its signal, (m,)."""
    return views.nonzeros.sum(1) < _SPARSE * views.observed.sum(1)


def node_weights(views: Views, scales: Scales, balance: Array) -> Array:
    """Weights, (m, n), that fall with a row's energy as the inverse variance of counts would."""

    def relative(by_node: Array) -> Array:
        return divide(by_node, divide(jnp.sum(by_node * views.present, 1), views.present.sum(1))[:, None])

    own = relative(divide(scales.energies, views.coverage))
    # A view with few entries a row says little about their energy, so it borrows from the others.
    entries = divide(views.nonzeros.sum(1), views.present.sum(1))[:, None]
    shared = divide(jnp.sum(entries * own, 0), jnp.sum(entries * views.present, 0))
    energy = (entries * own + _BORROWED * shared) / (entries + _BORROWED)
    weights = (energy + _OFFSET) ** -balance[:, None]  # the offset keeps nearly empty rows from taking over
    return jnp.where(views.present, relative(weights), 1)


def _fitted_moments(problem: Problem, params: Params) -> tuple[Array, Array]:
    """The mean and the variance of each view's fitted entries, (m,) each."""
    stack = problem.views.by_side(weighted_factors(problem, params))
    counts = problem.views.by_side(problem.views.present).sum(-1).astype(stack.dtype)
    sums, grams, pairs = stack.sum(2), gram(stack), counts[:, 0] * counts[:, -1]
    mean = divide(jnp.sum(sums[:, 0] * sums[:, -1], 1), pairs)
    return mean, jnp.maximum(divide(jnp.sum(grams[:, 0] * grams[:, -1], (1, 2)), pairs) - mean**2, 0)


def _leverage(views: Views, rank: int) -> Array:
    """The share of each view's noise that a fit of this rank can take for signal, (m,)."""
    return divide(2 * rank * views.sides, views.present.sum(1).astype(views.size.dtype))


def _tail_slope(problem: Problem, totals: Totals, mean: Array, signal: Array, rank: int) -> Array:
    """The regression of what clipping removes on the fitted values, less what overfitting explains."""
    overfit = _leverage(problem.views, rank) * problem.thresholds * totals.extra_size
    return divide(totals.extra_fitted - mean * totals.extra - overfit, problem.views.observed.sum(1) * signal)


def _weights(useful: Array, variances: Array) -> Array:
    inverse = divide(useful.astype(variances.dtype), variances)
    return divide(inverse, inverse.sum())


def _step(scales: Scales, agreement: Agreement, now: Calibration) -> Calibration:
    problem, params, views = now.problem, now.params, now.problem.views
    weights, useful, rank = problem.weights, agreement.useful, params.embedding.shape[1]
    _, products, totals = evaluate(problem, params)
    noise = jnp.maximum(root(divide(totals.clipped_square, views.observed.sum(1))), 1e-4 * scales.sizes)

    mean, signal = _fitted_moments(problem, params)
    slope = _tail_slope(problem, totals, mean, signal, rank)
    # In the first two steps the degrees are still wrong, which also gives a slope.
    tails_are_signal = now.tails_are_signal | ((slope > _SIGNAL_SLOPE) & (now.steps >= 2))
    raised = jnp.maximum(scales.limits, jnp.where(slope > _HARMLESS_SLOPE, 2, 1) * problem.thresholds)
    thresholds = jnp.where(tails_are_signal, raised, _THRESHOLD * noise)

    # Cochran's Q: the views' scatter about their consensus, against what their noise would give.
    pulls, shares, _, _ = disagreement(problem, params, products)
    freedom = weights * jnp.sum(views.present * (1 - shares), 1)
    scatter, expected = weights @ jnp.sum(pulls**2, (1, 2)) / rank, freedom @ noise**2
    several = jnp.sum(useful) > 1
    between_views = several * divide(jnp.maximum(scatter - expected, 0), freedom @ scales.sizes**2)
    filtering = several * jnp.clip(divide(scatter, expected) - _MISFIT, 0, 1)

    # James–Stein: pool degrees as far as they differ no more than directions, which all views share.
    free, pooled, curvature = best_degrees(problem, params, products)
    pooling = jnp.minimum(divide(scatter, weights @ jnp.sum(curvature * (free - pooled) ** 2, 1)), 1)
    entries = divide(jnp.sum(useful[:, None] * views.nonzeros), jnp.sum(useful[:, None] & views.present))
    doubt = jnp.maximum(filtering, jnp.mean(tails_are_signal, where=useful, dtype=noise.dtype))
    pooling = several * jnp.fmax(pooling, doubt / (1 + entries / (_ENTRIES_PER_RANK * rank)))

    problem = problem._replace(pooling=pooling, anchoring=filtering * agreement.telling)
    params, state = _fast.advance(problem, params, now.state, products)
    settled = jnp.all((jnp.abs(thresholds - problem.thresholds) <= _SETTLED * thresholds) | ~useful)
    weights = _weights(useful, noise**2 + between_views * scales.sizes**2)
    problem = problem._replace(weights=weights, thresholds=thresholds)
    return Calibration(
        problem, params, state, noise, signal, tails_are_signal, filtering, now.steps + 1, settled
    )


def calibrate(views: Views, scales: Scales, agreement: Agreement, rank: int, key: Array) -> Calibration:
    """Start, and step while adjusting the defaults until they settle."""
    sparse, zero = is_sparse(views), jnp.zeros((), scales.sizes.dtype)
    thresholds = jnp.where(sparse, scales.limits, _THRESHOLD * scales.sizes)
    balanced = node_weights(views, scales, sparse.astype(zero.dtype))
    weights = _weights(agreement.useful, scales.sizes**2)
    problem = Problem(views, weights, thresholds, zero, balanced, agreement.anchors, 0 * weights)
    params = spectral_start(problem, scales, rank, key)
    state = _fast.init(problem, params)
    start = Calibration(
        problem, params, state, scales.sizes, scales.sizes, sparse, zero, jnp.int32(0), jnp.array(False)
    )
    end = lax.while_loop(
        lambda now: (now.steps < _FEWEST_STEPS) | (~now.settled & (now.steps < _MOST_STEPS)),
        lambda now: _step(scales, agreement, now),
        start,
    )

    # Where agreement cannot single out a view, as with two of them, pure noise still shows by its poor fit.
    structure = divide(end.signal, _leverage(views, rank) * end.noise**2)
    noise_only = (agreement.scores < CHANCE) & (structure < 2) & (jnp.max(agreement.useful * structure) > 4)
    weights = jnp.where(noise_only, 0, end.problem.weights)
    # Rounded, these are exactly zero where the paper's model fits, and constant under small changes.
    problem = end.problem._replace(
        weights=divide(weights, weights.sum()), pooling=jnp.round(end.problem.pooling, 1)
    )
    return end._replace(problem=problem, filtering=jnp.round(end.filtering, 1))

"""Choose thresholds, weights, pooling and filtering from the views, in a few steps ahead of the solver.

``docs/parameters.md`` gives the reason for each rule.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.fitting.agreement import CHANCE, Agreement, disagreement
from mslbm_jax.model.objective import Params, Problem, evaluate, factors, weighted_factors
from mslbm_jax.numerics.linalg import divide, gram, root
from mslbm_jax.solvers import gauss_newton
from mslbm_jax.starts.eigenvectors import Scales, spectral_start
from mslbm_jax.steps.updates import best_degrees
from mslbm_jax.views.entries import Clipping
from mslbm_jax.views.observed import Views

_THRESHOLD = 1.2  # in standard deviations of the noise
_SPARSE = 0.25  # with fewer non-zero entries, a robust noise scale collapses to zero
_SIGNAL_SLOPE, _HARMLESS_SLOPE = 0.3, 0.03
_MISFIT = 1.5  # views that follow the model stay below this; filtering is full at one more
_NEGLIGIBLE = 0.1
_ENTRIES_PER_RANK = 5.0  # cautious pooling is a half when a row has this many non-zero entries per dimension
_BORROWED, _OFFSET = 3.0, 0.3  # in entries a row, and in mean row energies
_SETTLED = 0.07
_FEWEST_STEPS, _MOST_STEPS = 4, 50


class Defaults(NamedTuple):
    """What the views suggest, and the parameters reached on the way."""

    weights: Array
    thresholds: Array
    pooling: Array
    balance: Array
    filtering: Array
    noise: Array
    params: Params


class _Trial(NamedTuple):
    weights: Array
    thresholds: Array
    tails_are_signal: Array
    params: Params
    state: gauss_newton.State
    last: tuple[Params, Array]  # the parameters before the last step, and their residual products
    noise: Array
    signal: Array  # the variance of each view's fitted entries
    settled: Array


def _is_graph(views: Views, scales: Scales) -> Array:
    """Whether each view is mostly zeros, or unweighted, so that its large entries must be its signal."""
    nonzeros = views.nonzeros.sum(1)
    unweighted = scales.sums.sum(1) > 0.999 * nonzeros * views.size
    return unweighted | (nonzeros < _SPARSE * views.observed.sum(1))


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


def _weights(useful: Array, variances: Array) -> Array:
    inverse = divide(useful.astype(variances.dtype), variances)
    return divide(inverse, inverse.sum())


def _misfit(
    problem: Problem, params: Params, products: Array, noise: Array, sizes: Array
) -> tuple[Array, ...]:
    """Compare the views' scatter about their consensus with what their noise would give (Cochran's Q).

    Returns:
        The ratio of the two; the excess, as a variance relative to the views' sizes; and the James–Stein
        pooling, which pools degrees as far as they differ no more than the directions that all views share.
    """
    pulls, shares, _, _ = disagreement(problem, params, products)
    freedom = problem.weights * jnp.sum(problem.views.present * (1 - shares), 1)
    scatter = problem.weights @ jnp.sum(pulls**2, (1, 2)) / pulls.shape[2]
    expected = freedom @ noise**2
    free, pooled, curvature = best_degrees(problem, params, products)
    spread = problem.weights @ jnp.sum(curvature * (free - pooled) ** 2, 1)
    excess = divide(jnp.maximum(scatter - expected, 0), freedom @ sizes**2)
    # Without noise both are rounding error, so a scatter that is small next to the views never counts.
    ratio = divide(scatter, expected + freedom @ (_NEGLIGIBLE * sizes) ** 2)
    return ratio, excess, jnp.minimum(divide(scatter, spread), 1)


def choose_defaults(views: Views, scales: Scales, agreement: Agreement, key: Array, rank: int) -> Defaults:
    """Start, step while the thresholds follow the noise, and then judge how well the model fits."""
    useful, dtype, count = agreement.useful, scales.sizes.dtype, views.observed.sum(1)
    several, graphs = useful.sum() > 1, _is_graph(views, scales)
    balanced = node_weights(views, scales, graphs.astype(dtype))
    # The share of each view's noise that a fit of this rank can take for signal.
    leverage = divide(2 * rank * views.sides, views.present.sum(1).astype(dtype))
    # The pooling for views that the model describes only roughly. It falls as rows hold more entries.
    entries = divide(jnp.sum(useful[:, None] * views.nonzeros), jnp.sum(useful[:, None] & views.present))
    cautious = several / (1 + entries / (_ENTRIES_PER_RANK * rank))

    def problem_of(weights: Array, thresholds: Array, tails_are_signal: Array) -> Problem:
        pooling = cautious * divide(jnp.sum(tails_are_signal & useful, dtype=dtype), useful.sum())
        return Problem(views, weights, thresholds, pooling, balanced, agreement.anchors, 0 * weights)

    def step(now: _Trial) -> _Trial:
        problem = problem_of(*now[:3])
        mean, signal = _fitted_moments(problem, now.params)
        clipping = Clipping(now.thresholds, mean, leverage * now.thresholds)
        _, products, totals = evaluate(problem, now.params, clipping)
        noise = jnp.maximum(root(divide(totals.clipped_square, count)), 1e-4 * scales.sizes)
        # The regression of what clipping removes on the fitted values is flat for Θ, and steep for signal.
        # In the first two steps the degrees are still wrong, which also gives a slope.
        slope = divide(totals.tail, count * signal)
        tails_are_signal = now.tails_are_signal | ((slope > _SIGNAL_SLOPE) & (now.state.steps >= 2))
        raised = jnp.maximum(scales.limits, jnp.where(slope > _HARMLESS_SLOPE, 2, 1) * now.thresholds)
        thresholds = jnp.where(tails_are_signal, raised, _THRESHOLD * noise)
        settled = jnp.all((jnp.abs(thresholds - now.thresholds) <= _SETTLED * thresholds) | ~useful)
        params, state = gauss_newton.advance(problem, now.params, now.state, products)
        weights, last = _weights(useful, noise**2), (now.params, products)
        return _Trial(
            weights,
            thresholds,
            tails_are_signal,
            params,
            state,
            last,
            noise,
            signal,
            settled,
        )

    def unsettled(now: _Trial) -> Array:
        return (now.state.steps < _FEWEST_STEPS) | (~now.settled & (now.state.steps < _MOST_STEPS))

    first = (
        _weights(useful, scales.sizes**2),
        jnp.where(graphs, scales.limits, _THRESHOLD * scales.sizes),
        graphs,
    )
    params = spectral_start(problem_of(*first), scales, rank, key)
    state, last = gauss_newton.init(problem_of(*first), params), (params, jnp.zeros_like(factors(params)))
    end = lax.while_loop(
        unsettled, step, _Trial(*first, params, state, last, scales.sizes, scales.sizes, jnp.array(False))
    )

    # Misfit has no say until now: a remedy applied in the loop would itself cause misfit, and so stay on.
    problem = problem_of(*end[:3])
    misfit, excess, pooling = (
        several * part for part in _misfit(problem, *end.last, end.noise, scales.sizes)
    )
    filtering = jnp.clip(misfit - _MISFIT, 0, 1)
    pooling = jnp.stack([pooling, problem.pooling, filtering * cautious]).max()
    # Where agreement cannot single out a view, as with two of them, pure noise still shows by its poor fit.
    structure = divide(end.signal, leverage * end.noise**2)
    noise_only = (agreement.scores < CHANCE) & (structure < 2) & (jnp.max(useful * structure) > 4)
    weights = _weights(useful & ~noise_only, end.noise**2 + excess * scales.sizes**2)
    # Rounded, these are exactly zero where the paper's model fits, and constant under small changes.
    pooling, filtering = jnp.round(pooling, 1), jnp.round(filtering, 1)
    return Defaults(
        weights, end.thresholds, pooling, jnp.maximum(graphs, filtering), filtering, end.noise, end.params
    )

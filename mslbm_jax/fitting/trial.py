"""Is what the model leaves over plain noise, or does it fit only roughly? The fit's first steps tell.

They fit the paper's model, while the thresholds and weights follow the residuals.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.agreement import CHANCE, Assessment
from mslbm_jax.fitting.filtering import disagreement
from mslbm_jax.fitting.noise import REACH, Residuals, measure, noise_level
from mslbm_jax.model.holding import tie
from mslbm_jax.model.objective import evaluate
from mslbm_jax.model.problem import LEFT_OUT, Params, Problem
from mslbm_jax.numerics.linalg import divide, gram, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers import gauss_newton
from mslbm_jax.solvers.loop import FastSolver, Run, advance, as_pytree, begin
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.steps.updates import curvature
from mslbm_jax.views.observed import Views

_THRESHOLD = (
    REACH / 2
)  # in standard deviations; Huber's loss then keeps 93% of its efficiency for normal noise
_NORMAL_PEAK = 0.308  # `Residuals.peak` for normal noise
_NEGLIGIBLE = 0.1  # of a view's size
_UNFINISHED = 0.05  # of a direction's strength: so few steps may leave as much unfitted
_SETTLED, _FEWEST_STEPS, _MOST_STEPS = 0.07, 4, 50


class Verdict(NamedTuple):
    """Whether the model is rough; where the steps ended; the noise; and the settings if it is plain."""

    rough: Any
    params: Params
    noise: Any
    weights: Any
    thresholds: Any
    pooling: Any


class _Following(NamedTuple):
    """The fast solver's state. Unless all ``shares`` are zero, the noise sets the weights and thresholds."""

    inner: Any
    shares: Array
    noise: Array
    weights: Array
    done: Array


def inverse_squares(shares: Array, sizes: Array) -> Array:
    """Weights that sum to one, and bring views of these sizes to one scale."""
    inverse = divide(shares, sizes**2)
    return divide(inverse, inverse.sum())


def _init(problem: Problem, params: Params) -> _Following:
    inner, sizes = gauss_newton.init(problem, params), problem.views.scales.sizes
    return _Following(inner, jnp.zeros_like(sizes), sizes, problem.weights, jnp.array(False))


def _step(problem: Problem, params: Params, state: _Following) -> tuple[Params, _Following, Array]:
    following = state.shares.any()
    problem = problem._replace(thresholds=jnp.where(following, _THRESHOLD * state.noise, problem.thresholds))
    value, products, (squares,) = evaluate(problem, params, [REACH * state.noise])
    noise, early = noise_level(problem, squares), state.inner.steps + 1 < _FEWEST_STEPS
    # Weights that followed the noise all the way, or for long, would let one view win the fit for itself.
    halfway = inverse_squares(state.shares, root(noise * problem.views.scales.sizes))
    weights = jnp.where(following & early, halfway, state.weights)
    params, inner = gauss_newton.move(problem._replace(weights=weights), params, state.inner, products)
    moving = jnp.any((jnp.abs(noise - state.noise) > _SETTLED * noise) & (state.shares > 0))
    return params, _Following(inner, state.shares, noise, weights, following & ~early & ~moving), value


FOLLOWING = FastSolver(_init, _step)
"""As it starts, this is `solvers.fast`. So a fit can go on in the loop that its first steps have compiled."""


@stage(slight=True)
def _begin(views: Views, seen: Assessment, start: Params) -> tuple[Problem, Run]:
    weights, ones = inverse_squares(seen.shares, views.scales.sizes), jnp.ones_like(seen.shares)
    zeros = 0 * ones
    problem = Problem(views, weights, ones, LEFT_OUT, jnp.ones_like(seen.node_weights), ones, zeros, zeros)
    problem = problem._replace(tol=zeros[0], balance=zeros, noise=zeros)
    run = begin(as_pytree(FOLLOWING), problem, start, MAX_STEPS)
    return problem._replace(views=LEFT_OUT), run._replace(state=run.state._replace(shares=seen.shares))


@stage(slight=True)
def _judge(problem: Problem, params: Params, left: Residuals, seen: Assessment) -> Verdict:
    views, scales, (_, products, noise, peak) = problem.views, problem.views.scales, left
    # The views' scatter about their consensus, against what their noise would give: on average (Cochran's Q),
    # and in the worst direction (Roy's root), which shows what one very clean view keeps out of the fit.
    pulls, fitted, shares, _, _ = disagreement(problem, params, products)
    rank = params.embedding.any(0).sum(dtype=noise.dtype)
    scatters, slack = (
        jnp.tensordot(problem.weights, gram(part), 1) for part in (pulls, _UNFINISHED * fitted)
    )
    scatter = divide(jnp.trace(scatters), rank)
    edge = (1 + root(divide(rank, views.present.any(0).sum()))) ** 2
    worst = jnp.linalg.eigvalsh(scatters - slack)[-1] / edge
    freedom = problem.weights * jnp.sum(views.present * (1 - shares), 1)
    # Without noise both are rounding error, so a scatter that is small next to the views never counts.
    expected = freedom @ (noise**2 + (_NEGLIGIBLE * scales.sizes) ** 2)
    # Plain noise of some size would make entries negative. Where none are, they are more like counts.
    one_sided = scales.sums.sum(1) > 0.999 * scales.totals * views.present.sum(1)
    counts = (seen.shares > 0) & one_sided & (noise > 3 * _NEGLIGIBLE * scales.sizes)
    several = jnp.count_nonzero(seen.shares) > 1
    rough = (several & (divide(jnp.maximum(scatter, worst), expected) > 1)) | counts.any()

    # James and Stein: pool degrees as far as they differ no more than the directions that all views share.
    bend = curvature(problem, params, products).along(problem, params.embedding)
    free = params.degrees + divide(jnp.sum(products * params.embedding, -1), bend)
    tied = problem._replace(pooling=jnp.ones_like(rank), anchoring=jnp.zeros_like(noise))
    spread = problem.weights @ jnp.sum(
        bend * (free - tie(tied, params._replace(degrees=free))[0].degrees) ** 2, 1
    )
    # Rounded, it is exactly zero where degrees are free, and constant under small changes.
    pooling = several * jnp.round(jnp.minimum(divide(scatter, spread), 1), 1)
    # Where agreement cannot single out a view, as with two of them, pure noise still shows by its poor fit.
    structure = divide(jnp.sum(bend * params.degrees**2, 1), rank * views.present.sum(1) * noise**2)
    noise_only = (seen.scores < CHANCE) & (structure < 4) & (jnp.max(structure * (seen.shares > 0)) > 8)
    # A view with hardly more entries than parameters leaves no residual, whatever its noise.
    overfit = jnp.minimum(divide(rank * views.present.sum(1), views.observed.sum(1)), 1) ** 2
    weights = inverse_squares(seen.shares * ~noise_only, jnp.maximum(noise, overfit * scales.sizes))
    # A low threshold acts like a median, whose variance falls with the square of the noise's density at zero.
    thresholds = _THRESHOLD * noise / jnp.clip(peak / _NORMAL_PEAK, 1, 2) ** 2
    return Verdict(rough, params, noise, weights, thresholds, pooling)


def untried(views: Views, seen: Assessment, start: Params, judged: bool, rough: bool = True) -> Verdict:
    """The verdict on a model that is known to be rough."""
    blank = np.zeros(seen.shares.shape, seen.shares.dtype)
    return Verdict(np.bool_(rough), start, blank, blank, blank, blank[0])


def tried(views: Views, seen: Assessment, start: Params, judged: bool) -> Verdict:
    """Step until the noise settles. Unless the fit is to be ``judged``, that only makes a better start."""
    problem, run = _begin(views, seen, start)
    problem = problem._replace(views=views)
    params, state, *_ = advance(as_pytree(FOLLOWING), problem, run, np.int32(_MOST_STEPS))
    if not judged:
        return untried(views, seen, params, judged, rough=False)._replace(noise=state.noise)
    problem = _followed(problem._replace(views=LEFT_OUT), state)._replace(views=views)
    return _judge(problem, params, measure(problem, params, problem.shrinkage), seen)


@stage(slight=True)
def _followed(problem: Problem, state: _Following) -> Problem:
    return problem._replace(weights=state.weights, thresholds=_THRESHOLD * state.noise, noise=state.noise)

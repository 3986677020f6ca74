"""The warm-up: first steps of the paper's model, while the thresholds and weights follow the residuals.

It measures the noise, and tells whether the model is well specified, so that what it leaves over is noise.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.defaults.filtering import scatter
from mslbm_jax.defaults.statistics import NEGLIGIBLE
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import inverse, safe_divide
from mslbm_jax.objective.evaluation import Evaluation, evaluate
from mslbm_jax.objective.params import Params, factors
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.default import newton_update
from mslbm_jax.steps.momentum import Momentum, no_momentum
from mslbm_jax.views.views import Views

_REACH = 2.4  # the noise σ is the root mean square of the residuals, clipped at this many σ
_SETTLED = 0.12  # a relative change of σ
_NARROW, _HUBER = 0.5, 1.2  # thresholds in σ: in the warm-up; and with 93% efficiency for normal noise
_MOST_STEPS = 30
_UNFINISHED = 0.05  # of a view's signal: so few steps may leave as much unfitted
_SCATTER = 1.5  # Cochran's Q over its degrees of freedom, beyond which the model is rejected


class _Progress(NamedTuple):
    params: Params
    state: Momentum
    products: Array
    noise: Array
    inside: Array
    going: Array


def measure(
    problem: Problem, params: Params, noise: Array, least: Any = 0
) -> tuple[Evaluation, Array, Array]:
    """One pass; the noise σ, as the size of residuals clipped at 2.4 σ or ``least``; and which σ moved."""
    reach = jnp.maximum(_REACH * noise, least)
    found = evaluate(problem, params, reach)
    # Below this floor, the thresholds would be too low for a degree that is still far off to catch up.
    noise = jnp.maximum(found.scale, NEGLIGIBLE * problem.views.sizes)
    return found, noise, jnp.abs(jnp.maximum(_REACH * noise, least) - reach) > _SETTLED * reach


def _rejected(problem: Problem, end: _Progress) -> Array:
    """Whether the residuals are more than noise.

    That is so if the views scatter about their consensus by more than their noise explains (Cochran's Q);
    or if a view has no negative entry though its noise would make some, as with counts; or if the fit has
    but one direction, as when it takes a pseudocount for the signal and the edges for outliers.
    """
    views, inside = problem.views, jnp.maximum(end.inside, NEGLIGIBLE)
    # A Huber estimate has the variance E ψ² / P(inside)². Inside the threshold, residuals are about uniform.
    variances = (_NARROW * end.noise / inside) ** 2 * (1 - 2 * inside / 3)
    rank, counted = jnp.count_nonzero(end.params.embedding.any(0)), jnp.sign(problem.weights)
    variances += (_UNFINISHED * views.sizes) ** 2 * views.nodes / jnp.maximum(rank, 1)
    errors, signal, precision = scatter(
        problem._replace(weights=safe_divide(counted, variances)),
        end.params,
        end.products / inside[:, None, None],
    )
    freedom = (counted @ views.nodes - jnp.sum(jnp.sign(precision), -1)) * rank
    counts = counted * (views.signs > 1 - NEGLIGIBLE) * (3 * end.noise > views.sizes)
    flat = (rank > 1) & (jnp.vdot(signal, signal) > 0.99)
    return (safe_divide(jnp.vdot(inverse(signal), errors), freedom) > _SCATTER) | counts.any() | flat


def warm_up(views: Views, shares: Array, start: Params, wanted: Array) -> tuple[Params, Array, Array, Array]:
    """Step until the noise settles, if that is ``wanted``.

    Returns:
        Where the steps ended; the noise and thresholds for it, (m,); and whether the model is rejected.
    """
    zeros = jnp.zeros_like(shares)
    paper = Problem(views, shares, zeros, None, jnp.ones_like(start.degrees), zeros, None)

    def step(now: _Progress) -> _Progress:
        # Weights that followed the noise all the way would let one view win the fit for itself.
        problem = paper._replace(
            weights=safe_divide(shares, now.noise * views.sizes), thresholds=_NARROW * now.noise
        )
        found, noise, moving = measure(problem, now.params, now.noise)
        params, state = newton_update(problem, now.params, now.state, found)
        inside = safe_divide(jnp.sum(found.inside * views.observed, -1), views.pairs)
        return _Progress(
            params, state, found.products, noise, inside, jnp.any(moving * shares) | (state.steps_taken < 3)
        )

    first = _Progress(start, no_momentum(start), 0 * factors(start), views.sizes, zeros, wanted)
    end = repeat_while(lambda now: now.going, step, first, at_most=_MOST_STEPS)
    # Where the noise peaks at zero, a low threshold acts like a median, and is the more precise.
    flatness = safe_divide(math.erf(_NARROW / 2**0.5), end.inside)
    return end.params, end.noise, end.noise * _HUBER * jnp.clip(flatness**3, 0.2, 1), _rejected(paper, end)

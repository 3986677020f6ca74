"""`finish`: a solution → its noise, and the filter → a `Fit`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax import losses
from mslbm_jax.defaults.balance import row_energies
from mslbm_jax.defaults.filtering import FilterRule, wiener_filter
from mslbm_jax.defaults.noise import Measurement, discreteness, measure
from mslbm_jax.defaults.sppmi import filter_rule
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import differentiable_while, zeros_like
from mslbm_jax.numerics.linalg import unit_rows
from mslbm_jax.objective.own_terms import with_current_terms
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.pooling import strengths
from mslbm_jax.objective.problem import Problem, each_loss, is_sound
from mslbm_jax.solvers.minimise import Solution, completed_history
from mslbm_jax.views.sharded import with_nodes_split

_MOST_NOISE_ROUNDS = 30


class _Measuring(NamedTuple):
    """The solution, and the least limits at which its residuals are clipped, (m,)."""

    problem: Problem
    params: Params
    least_limits: Array


def _measure_again(inputs: _Measuring, last: Measurement) -> Measurement:
    return measure(inputs.problem, inputs.params, last.size, inputs.least_limits)


def _last_pass(problem: Problem, params: Params, misspecified: Array) -> Measurement:
    """The evaluation at the solution, and the noise, which takes further passes if it has not settled."""
    views = problem.views
    # In counts, and in a misspecified model, large entries are signal, and a robust scale would collapse.
    large_is_signal = jnp.maximum(misspecified, discreteness(views))
    least_limits = large_is_signal * 2 * jnp.minimum(problem.thresholds, 2 * views.limits)
    inputs = _Measuring(problem=problem, params=params, least_limits=least_limits)
    guess = jnp.where(jnp.greater(problem.noise, 0), problem.noise, views.sizes)
    nothing = zeros_like(jax.eval_shape(measure, problem, params, guess))
    first = nothing._replace(size=guess, moving=~nothing.moving)
    return differentiable_while(
        lambda last: last.moving.any(), _measure_again, inputs, first, at_most=_MOST_NOISE_ROUNDS
    )


@jitted()
@with_nodes_split
def _finish(problem: Problem, solution: Solution, rule: FilterRule) -> Fit:
    views = problem.views
    params = canonical(solution.params)  # another optimiser may leave rows of any length
    m, _ = views.shape
    pooling, anchoring = strengths(problem)
    filtering = anchoring.max()
    balance = jnp.full(m, problem.balance, views.dtype)
    found, noise, _ = _last_pass(problem, params, misspecified=filtering > 0)

    if views.sides == 1:
        gain = wiener_filter(problem, params, found.products, rule)
    else:
        gain = jnp.eye(params.embedding.shape[1], dtype=views.dtype)
    _, mean_energy = row_energies(views)
    fit = Fit(
        embedding=jnp.where(filtering > 0, unit_rows(params.embedding @ gain), params.embedding),
        degrees=params.degrees,
        weights=problem.weights,
        thresholds=problem.thresholds,
        noise=noise,
        pooling=pooling,
        objective=found.value,
        history=completed_history(solution, found.value),
        steps=solution.steps,
        converged=solution.converged,
        agreement=views.agreement,
        balance=balance,
        filtering=filtering,
        unfiltered=params.embedding,
        filter=gain,
        node_weights=problem.node_weights,
        energy=mean_energy,
        shrinkage=jnp.full(m, problem.shrinkage, views.dtype),
        links=None if problem.links is None else problem.links.pairs,
        link_strength=None if problem.links is None else problem.links.strength,
    )
    return _nan_if_faulty(problem, fit)


def _nan_if_faulty(problem: Problem, fit: Fit) -> Fit:
    """Traced input cannot raise an error, but a fault in it must give no plausible fit."""
    one_or_nan = jnp.where(is_sound(problem), 1, jnp.nan).astype(problem.views.dtype)
    estimates = ("embedding", "unfiltered", "degrees", "noise", "objective", "history")
    return fit._replace(**{name: one_or_nan * getattr(fit, name) for name in estimates})


def finish(problem: Problem, solution: Solution, *, sppmi: bool = False) -> Fit:
    """The last stage of `fit`: measure the noise, and damp the directions that the views do not share.

    The filter is as strong as the problem's anchoring, which the setting ``filtering`` gives.

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        solution: From `minimise`.
        sppmi: As for `fit`.
    """
    if not isinstance(problem, Problem) or not isinstance(solution, Solution):
        raise ValueError("finish takes a problem, and its solution from ms.minimise")
    if problem.model is not None:
        raise ValueError("finish is for msLBM; for your own model, use ms.predict(problem, solution.params)")
    fit = _finish(with_current_terms(problem, solution.params), solution, filter_rule(sppmi))
    has_own_terms = problem.penalty is not None or any(
        loss is not losses.huber for loss in each_loss(problem)
    )
    return fit._replace(
        sppmi=jnp.asarray(True) if sppmi else None, own_terms=jnp.asarray(True) if has_own_terms else None
    )

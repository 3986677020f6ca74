"""The updates of the degrees: the default solver's Gauss–Newton step, and the paper's Algorithm 1."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import full_precision, jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem
from mslbm_jax.steps.bounds import LOOSE_CONDITION, bound_degrees
from mslbm_jax.steps.gauss_newton import QuadraticModel, degrees_over_curvature, quadratic_model, take_step


@full_precision
def degree_step(problem: Problem, params: Params, model: QuadraticModel) -> Array:
    """The step of each degree, (m, n), that is best while all else stands still. It stops at zero.

    Without penalties it is ``u_iᵀ G_si / (‖h_s‖² u_iᵀ B u_i)``, with B as in `embedding_step`. The default
    solver and `update_degrees` both take their step from here.
    """
    chex.assert_equal_shape([params.degrees, model.downhill.degrees])
    step = degrees_over_curvature(problem, model.curvature, model.downhill.degrees)
    # A view without weight is no part of the objective, and its degrees follow its own loss.
    by_own_loss = safe_divide(jnp.sum(model.products * params.embedding, axis=2), model.curvature.degrees)
    step = jnp.where(problem.weights[:, None] > 0, step, by_own_loss)
    return jnp.maximum(step, -params.degrees)


@full_precision
def damp_degree_step(problem: Problem, params: Params, model: QuadraticModel, step: Array) -> Array:
    """Shorten a `degree_step`, (m, n), for all degrees and rows moving at once.

    What scales a node in all views is taken out, since the length of its row makes that change. What scales a
    whole view is halved, since both ends of an entry move.
    """
    chex.assert_equal_shape([params.degrees, step])
    weights = problem.weights[:, None] * model.curvature.degrees

    def common_scaling(step: Array, axis: int) -> Array:
        """The weighted projection of the step on the degrees themselves, along one axis."""
        along = jnp.sum(weights * params.degrees * step, axis, keepdims=True)
        return params.degrees * safe_divide(along, jnp.sum(weights * params.degrees**2, axis, keepdims=True))

    step -= common_scaling(step, axis=0)
    return step - common_scaling(step, axis=1) / 2


@jitted()
def update_degrees(problem: Problem, params: Params, products: Array) -> Params:
    """Take a whole `degree_step`: give each degree its best value while all else stands still.

    The arguments and the need for damping are as for `update_embedding`.
    """
    step = degree_step(problem, params, quadratic_model(problem, params, products))
    return take_step(problem, params, Params(embedding=jnp.zeros_like(params.embedding), degrees=step))


class _Copies(NamedTuple):
    """Algorithm 1's H₁ and H₂, after t rounds."""

    first: Array
    second: Array
    rounds: Array


@jitted()
def refit_degrees(
    view: Array,
    consensus: Array,
    degrees: Array,
    *,
    condition: ArrayLike = LOOSE_CONDITION,
    penalty: ArrayLike = 1.0,
    max_steps: ArrayLike = 50,
    tol: ArrayLike = 1e-5,
) -> Array:
    """Minimise ``‖W − H C H‖`` over H by solving for its two copies in turn (Algorithm 1, ReH).

    Args:
        view: ``W_s − Θ_s``, (n, n).
        consensus: C, (n, n).
        degrees: Where to start, (n,).
        condition: κ₁. Negative degrees are set to zero before `bound_degrees` shifts them.
        penalty: The first λ that ties the copies together, and what it grows by; in the units of W.
        max_steps: The most rounds.
        tol: Stop when the two copies are this close.

    Returns:
        The diagonal of H, (n,); zero for a node with no observed entry.
    """
    chex.assert_rank(degrees, 1)
    chex.assert_shape([view, consensus], (len(degrees), len(degrees)))
    seen = ~jnp.isnan(view)
    view_times_consensus = jnp.where(seen, view * consensus, 0)
    consensus_squared = jnp.where(seen, consensus**2, 0)

    def best_copy(other: Array, tie: Array) -> Array:
        return safe_divide(view_times_consensus @ other + tie * other, consensus_squared @ other**2 + tie)

    def alternate(now: _Copies) -> _Copies:
        rounds = now.rounds + 1
        tie = jnp.asarray(rounds * penalty, degrees.dtype)  # λ
        first = best_copy(now.second, tie)
        second = best_copy(first, tie)
        return _Copies(first=first, second=second, rounds=rounds)

    def still_differ(now: _Copies) -> Array:
        return (now.rounds == 0) | (jnp.linalg.norm(now.first - now.second) > tol)

    start = _Copies(first=degrees, second=degrees, rounds=jnp.int32(0))
    end = repeat_while(still_differ, alternate, start, at_most=max_steps)
    mean = jnp.maximum((end.first + end.second) / 2, 0)
    return bound_degrees(mean, condition, present=seen.any(axis=1))

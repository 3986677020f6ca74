"""The objective's value: an entrywise loss, plus penalties. Also its gradient, from the same pass."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.compilation import full_precision, jitted
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import feasible, retract
from mslbm_jax.objective.entrywise import loss_comparison
from mslbm_jax.objective.own_terms import Factored, apply_model, with_current_terms
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.penalties import own_penalty, penalties
from mslbm_jax.objective.problem import Problem


class Evaluation(NamedTuple):
    """What one pass over the views gives.

    Attributes:
        value: The objective.
        products: G_s, (m, n, r). The loss and the shrinkage have the gradient ``−2 α_s G_s`` in ``H_s U``.
        inside: The share of each row's residuals that are within the threshold, (m, n).
        scale: The root mean square of the residuals, clipped as was asked for, (m,). Otherwise zero.
    """

    value: Array
    products: Array
    inside: Array
    scale: Array


@full_precision
def evaluate(problem: Problem, params: Params, clip_at: Array | None = None) -> Evaluation:
    """One pass over the views, for msLBM: the objective, the `residual_products`, and what is clipped.

    Args:
        problem: The terms of the objective.
        params: U and the degrees, within the problem's hard constraints. The rows of U may have any length.
        clip_at: Limits, (m,), at which to clip the residuals for their ``scale``.
    """
    if problem.model is not None:
        raise ValueError("this is a stage of msLBM; for your own model, use ms.minimise and ms.predict")
    views = problem.views
    chex.assert_shape(params.degrees, views.entries.shape)
    chex.assert_shape(params.embedding, (params.degrees.shape[1], None))
    embedding, degrees = params
    sums = views.compare(loss_comparison(problem, clip_at), problem.node_weights, embedding, degrees=degrees)
    losses, beyond, *clipped_squares = sums.terms

    ridge = jnp.reshape(problem.shrinkage, (-1, 1)) * problem.node_weights
    losses += ridge * degrees**2 * jnp.sum(embedding**2, axis=1)
    # Directed views hold each pair twice, once on each side.
    value = jnp.sum(problem.weights @ losses) / views.sides + penalties(problem, params)

    mean_weight = safe_divide(jnp.sum(problem.node_weights * views.present, axis=1), views.nodes)
    row_weights = problem.node_weights * mean_weight[:, None] * views.observed
    scale = jnp.zeros_like(mean_weight)
    if clip_at is not None:
        sum_of_squares = clipped_squares[0].sum(axis=1)
        scale = safe_sqrt(safe_divide(sum_of_squares, mean_weight**2 * views.pairs))
    return Evaluation(
        value=value,
        products=sums.products - (ridge * degrees)[..., None] * embedding,
        inside=1 - safe_divide(beyond, row_weights),
        scale=scale,
    )


def gradient(problem: Problem, origin: Params, params: Params, products: Array) -> Params:
    """The gradient in ``params`` of the objective at ``retract(problem, origin, params)``.

    The origin is the last feasible point, and is usually ``params`` itself. It needs no pass: with the
    residual products G_s at that point, the loss is to first order ``−2 Σ_s α_s ⟨G_s, H_s U⟩``.
    """

    def first_order_objective(target: Params) -> Array:
        reached = retract(problem, origin, target)
        along_rows = jnp.sum(products * reached.embedding, axis=2)
        loss = -2 * jnp.vdot(problem.weights[:, None] * reached.degrees, along_rows)
        return loss / problem.views.sides + penalties(problem, reached)

    return jax.grad(first_order_objective)(params)


def loss_of_factors(problem: Problem, fitted: Factored) -> Array:
    """The weighted loss of any fitted views, without the penalties."""
    views = problem.views
    if fitted.offset is not None and views.sparse:
        raise ValueError(
            "sparse views cannot take an offset for each pair, since their zeros could then not be summed at "
            "once; write it as columns of the factors, or pass dense views"
        )
    comparison = loss_comparison(problem)._replace(offset=fitted.offset)
    if views.sides == 1:
        sums = views.compare(comparison, problem.node_weights, fitted.left, fitted.right)
    else:
        sources_then_targets = jnp.concatenate([fitted.left, fitted.right], axis=1)
        sums = views.compare(comparison, problem.node_weights, sources_then_targets)
    losses, _ = sums.terms
    return jnp.sum(problem.weights @ losses) / views.sides


@jitted()
def objective_value(problem: Problem, params: PyTree) -> Array:
    """`objective`, for a problem that comes from `with_current_terms`."""
    if problem.model is None:
        return evaluate(problem, feasible(problem, params)).value
    fitted = apply_model(problem.model, params, problem.args, problem.views)
    return loss_of_factors(problem, fitted) + own_penalty(problem, params)


def objective(problem: Problem, params: PyTree) -> Array:
    """What is minimised: ``Σ_s α_s Σ_ij v_si v_sj loss(F_sij, W_sij, τ_s)``, plus penalties.

    F_s is the model's fitted view, by default ``H_s U Uᵀ H_s``, and the sum runs over observed entries. With
    Huber's loss and no penalties, this is the paper's objective at its best Θ. The penalties are the
    shrinkage, anchoring, pooling, links and ``penalty`` of the `Problem`. A row of U that is not of unit
    length passes its length to its degrees, and a degree counts by its size.
    """
    return objective_value(with_current_terms(problem, params), params)

"""The updates of U: the default solver's Gauss–Newton step, and the paper's weighted low-rank problem."""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import full_precision, jitted
from mslbm_jax.numerics.linalg import (
    eigh,
    fill_nan,
    leading_factor,
    outer,
    pair_products,
    procrustes,
    safe_divide,
    safe_sqrt,
    sum_each,
    unit_rows,
)
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem
from mslbm_jax.steps.gauss_newton import (
    QuadraticModel,
    by_side,
    quadratic_model,
    rows_over_curvature,
    take_step,
)


@full_precision
def embedding_step(problem: Problem, params: Params, model: QuadraticModel) -> Array:
    """The step of each row of U, (n, r), that is best while all else stands still.

    Row i moves along ``B⁻¹ Σ_s α_s h_si G_si``, where B is a weighted mean of the ``X_sᵀ X_s``, as far as the
    `quadratic_model` says. The default solver and `update_embedding` both take their step from here.
    """
    chex.assert_equal_shape([params.embedding, model.downhill.embedding])
    return rows_over_curvature(model.curvature, model.downhill.embedding)


@full_precision
def damp_embedding_step(problem: Problem, params: Params, model: QuadraticModel, step: Array) -> Array:
    """Shorten an `embedding_step`, (n, r), for all rows moving at once.

    Both ends of an entry move, so the part of the step within the span of U would count twice, and is halved.
    No row then moves by more than its own length.
    """
    chex.assert_equal_shape([params.embedding, step])
    sides = problem.views.sides
    rows = by_side(params.embedding, sides)
    weighted_rows = by_side(model.curvature.masses[:, None] * params.embedding, sides)
    coefficients = model.curvature.inverses @ (weighted_rows.mT @ by_side(step, sides))
    within_span = (rows @ coefficients).reshape(step.shape)
    step -= within_span / 2
    squared_lengths = jnp.sum(step**2, axis=1, keepdims=True)
    return step * lax.rsqrt(jnp.maximum(squared_lengths, 1))


@jitted()
def update_embedding(problem: Problem, params: Params, products: Array) -> Params:
    """Take a whole `embedding_step`: move each node to its best place while the others stand still.

    This is for solvers of your own: to change the default one, edit `embedding_step`. The row's change of
    length goes to its degrees. When all nodes move at once they overshoot by up to a factor of two: damp the
    update to iterate it. The model is that of a squared loss, so a steeper loss or a stiff penalty of your
    own needs more damping.

    Args:
        problem: The terms of the objective.
        params: U, (n, r), and the degrees, (m, n).
        products: From `residual_products`, (m, n, r).
    """
    step = embedding_step(problem, params, quadratic_model(problem, params, products))
    return take_step(problem, params, Params(embedding=step, degrees=jnp.zeros_like(params.degrees)))


class WeightedTarget(NamedTuple):
    """The problem of minimising ``Σ_ij weights_ij (U Uᵀ − target)_ij²`` over U with unit rows.

    Attributes:
        target: The paper's Y/X, (n, n).
        weights: The paper's X∘X, (n, n).
        scale: d, (n,), for which ``weights_ij ≤ d_i² d_j²``.
    """

    target: Array
    weights: Array
    scale: Array

    @full_precision
    def loss(self, embedding: Array) -> Array:
        """The weighted squared error of U."""
        return jnp.sum(self.weights * (outer(embedding) - self.target) ** 2)


@jitted()
def weighted_target(views: Array, degrees: Array, weights: Array) -> WeightedTarget:
    """Recast ``Σ_s α_s ‖W_s − H_s U Uᵀ H_s‖²``, up to a constant, as one weighted low-rank problem.

    Args:
        views: ``W_s − Θ_s``, (m, n, n).
        degrees: The diagonals of H_s, (m, n).
        weights: α, (m,).
    """
    chex.assert_rank(degrees, 2)
    m, n = degrees.shape
    chex.assert_shape(views, (m, n, n))
    chex.assert_shape(weights, (m,))
    pairs = jnp.where(jnp.isnan(views), 0, pair_products(degrees))
    weighted_pairs = weights[:, None, None] * pairs
    # X∘Y = Σ_s α_s (h_s h_sᵀ) ∘ W_s, and X∘X = Σ_s α_s (h_s h_sᵀ) ∘ (h_s h_sᵀ).
    x_times_y, x_squared = sum_each(
        jnp.moveaxis(weighted_pairs * fill_nan(views), 0, -1), jnp.moveaxis(weighted_pairs * pairs, 0, -1)
    )
    scale = safe_sqrt(safe_sqrt(weights @ degrees**4))  # by the Cauchy–Schwarz inequality
    return WeightedTarget(target=safe_divide(x_times_y, x_squared), weights=x_squared, scale=scale)


@jitted()
def refit_embedding_em(problem: WeightedTarget, embedding: Array, steps: ArrayLike = 1) -> Array:
    """Improve U, (n, r), by Srebro and Jaakkola's EM for weighted low-rank approximation.

    EM runs on ``X = diag(d) U``, where the weights are at most one however unequal the degrees are. A step
    blends the target into ``X Xᵀ`` by those weights, and takes the best rank-r approximation of the blend
    B within the span of X and ``B X``, which needs no n × n decomposition. Rows are scaled to unit length
    at the end. That last move can raise the loss.
    """
    chex.assert_rank(embedding, 2)
    n, rank = embedding.shape
    chex.assert_shape([problem.target, problem.weights], (n, n))
    scales = pair_products(problem.scale)
    shares = safe_divide(problem.weights, scales**2)
    target = scales * problem.target

    def improve(_: int, factor: Array) -> Array:
        correction = shares * (target - outer(factor))  # the blend is X Xᵀ plus this
        basis, _triangle = jnp.linalg.qr(jnp.concatenate([factor, correction @ factor], axis=1))
        projected_blend = outer(basis.T @ factor) + basis.T @ (correction @ basis)
        return basis @ leading_factor(eigh(projected_blend), rank)

    start = problem.scale[:, None] * embedding
    factor = lax.fori_loop(0, steps, improve, start)
    factor @= procrustes(factor, start)
    return jnp.where(problem.scale[:, None] > 0, unit_rows(factor), embedding)


class _Descent(NamedTuple):
    factor: Array
    optimiser_state: optax.OptState
    best_factor: Array
    least_loss: Array


@jitted("optimiser")
def refit_embedding_descent(
    problem: WeightedTarget, embedding: Array, optimiser: optax.GradientTransformation, steps: ArrayLike = 20
) -> Array:
    """Improve U, (n, r), with any optax optimiser, and return the best of its iterates.

    The optimiser sees ``X = diag(d) U``, with d scaled to a mean square of one, and a loss whose curvature
    is at most about one. So learning rates carry over between data: try ``optax.lbfgs()``,
    ``optax.sgd(1.0, momentum=0.9)`` or ``optax.adam(0.003)``.
    """
    chex.assert_rank(embedding, 2)
    n = len(embedding)
    chex.assert_shape([problem.target, problem.weights], (n, n))
    mean_square = jnp.mean(problem.scale**2)
    largest_curvature = 4 * n * mean_square**2
    update = optax.with_extra_args_support(optimiser).update

    def loss(factor: Array) -> Array:
        return safe_divide(problem.loss(unit_rows(factor)), largest_curvature)

    def improve(_: int, now: _Descent) -> _Descent:
        value, gradient = jax.value_and_grad(loss)(now.factor)
        step, state = update(
            gradient, now.optimiser_state, now.factor, value=value, grad=gradient, value_fn=loss
        )
        return _Descent(
            factor=now.factor + step,
            optimiser_state=state,
            best_factor=jnp.where(value < now.least_loss, now.factor, now.best_factor),
            least_loss=jnp.fmin(value, now.least_loss),
        )

    start = safe_divide(problem.scale, safe_sqrt(mean_square))[:, None] * embedding
    first = _Descent(
        factor=start,
        optimiser_state=optimiser.init(start),
        best_factor=start,
        least_loss=jnp.array(jnp.inf, start.dtype),
    )
    end = lax.fori_loop(0, steps, improve, first)
    best = jnp.where(loss(end.factor) < end.least_loss, end.factor, end.best_factor)
    return jnp.where(problem.scale[:, None] > 0, unit_rows(best), embedding)

"""The model's parameters and the paper's objective."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import fraction, per_view
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.entries import Totals
from mslbm_jax.views.observed import Views


class Params(NamedTuple):
    """What a solver moves.

    Attributes:
        embedding: U, shape (n, r), with unit rows.
        degrees: The diagonals of H_s, shape (m, n), never negative.
    """

    embedding: Array
    degrees: Array


class Problem(NamedTuple):
    """What a solver is given. `make_problem` builds one.

    Attributes:
        views: The views as an operator. ``views.to_dense()`` gives (m, n, n), with NaN where not observed.
        weights: α, shape (m,).
        thresholds: λ/α, shape (m,).
        pooling: How far degrees are pulled toward one shared profile, from 0 to 1.
        node_weights: v, shape (m, n). The loss of an entry is weighted by ``v_si v_sj``; the paper has v = 1.
        anchors: What each view's mean squared degree should be in proportion to, shape (m,).
        anchoring: How firmly each view is held to its anchor, from 0, as in the paper, to 1, shape (m,).
        shrinkage: μ, a number or shape (m,). The loss gains ``μ_s Σ_i v_si h_si²``, a nuclear norm that takes
            μ_s off each eigenvalue of the fitted view. The paper has μ = 0.
    """

    views: Views
    weights: Array
    thresholds: Array
    pooling: Array
    node_weights: Array
    anchors: Array
    anchoring: Array
    shrinkage: ArrayLike = 0.0


def make_problem(views: Any, weights: ArrayLike, thresholds: ArrayLike, pooling: ArrayLike = 0.0) -> Problem:
    """Check and bundle what a solver is given. Arguments are as for `fit`, but weights are not rescaled."""
    views = as_views(views)
    m, dtype = views.entries.shape[0], views.entries.dtype
    return Problem(
        views,
        per_view(weights, "weights", m, dtype),
        per_view(thresholds, "thresholds", m, dtype),
        fraction(pooling, "pooling", dtype),
        node_weights=jnp.ones(views.entries.shape, dtype),
        anchors=jnp.ones(m, dtype),
        anchoring=jnp.zeros(m, dtype),
        shrinkage=jnp.zeros(m, dtype),
    )


def factors(params: Params) -> Array:
    """``X_s = H_s U``, shape (m, n, r)."""
    return params.degrees[..., None] * params.embedding


def weighted_factors(problem: Problem, params: Params) -> Array:
    """The factors with each row scaled by the root of its node's weight in the loss."""
    return jnp.sqrt(problem.node_weights)[..., None] * factors(params)


@stage(sweep=True)
def evaluate(problem: Problem, params: Params) -> tuple[Array, Array, Totals]:
    """One sweep over the views: the objective, the products G_s, and the sums over residuals.

    The gradient of the objective with respect to ``X_s = H_s U`` is ``−2 α_s G_s``.
    """
    stack = factors(params)
    products, totals = problem.views.residuals(stack, problem.thresholds, problem.node_weights)
    ridge = jnp.reshape(problem.shrinkage, (-1, 1)) * problem.node_weights
    losses = totals.loss + jnp.sum(ridge * params.degrees**2, 1)
    return (
        jnp.sum(problem.weights * losses) / problem.views.sides,
        products - ridge[..., None] * stack,
        totals,
    )


@jax.jit
def objective(problem: Problem, params: Params) -> Array:
    """The paper's objective at its best Θ: ``Σ_s α_s Σ_ij Huber_τs(W_s − H_s U Uᵀ H_s)_ij``.

    The sum runs over observed entries.
    """
    return evaluate(problem, params)[0]

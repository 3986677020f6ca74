"""The one objective: an entrywise loss, plus penalties. Also its gradient, from the same sweep."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.model.holding import tie
from mslbm_jax.model.problem import LEFT_OUT, Params, Problem, check_loss
from mslbm_jax.numerics.linalg import clip, combine, row_norms, unit_rows
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import Comparison

LINK_REACH = 0.1
"""Beyond this squared distance between two rows of U, a link pulls less and less, as it may be wrong."""


class Evaluation(NamedTuple):
    """What one sweep over the views gives.

    Attributes:
        value: The objective.
        products: G_s, (m, n, r). The gradient of the loss and the shrinkage in ``H_s U`` is ``−2 α_s G_s``.
        squares: For each limit that was asked for, the weighted sum of the squared residuals, clipped, (m,).
    """

    value: Array
    products: Array
    squares: list[Array]


def factors(params: Params) -> Array:
    """``X_s = H_s U``, shape (m, n, r)."""
    return params.degrees[..., None] * params.embedding


def link_distances(problem: Problem, embedding: Array) -> Array:
    """The squared distance that each link spans, (k,)."""
    assert problem.links is not None
    return jnp.sum((embedding[problem.links.pairs[:, 0]] - embedding[problem.links.pairs[:, 1]]) ** 2, 1)


def _penalised(problem: Problem, params: Params) -> tuple[Array, Array]:
    """The degrees that the loss sees, and all the terms that need no sweep."""
    (_, degrees), total = tie(problem, params)
    total /= problem.views.sides
    if problem.links is not None:
        total += problem.links.strength * jnp.sum(
            jnp.log1p(link_distances(problem, params.embedding) / LINK_REACH)
        )
    if problem.penalty is not None:
        added = problem.penalty(Params(params.embedding, degrees), problem.args)
        if jnp.shape(added) != ():
            raise ValueError(f"the penalty must return one number, not an array of shape {jnp.shape(added)}")
        total += jnp.asarray(added, total.dtype)
    return degrees, total


def comparison(problem: Problem, limits: Sequence[Array] = ()) -> Comparison:
    """Each entry's pull, which is the loss's downward slope; its loss; and its clipped squares."""
    check_loss(problem)
    own = problem._replace(views=LEFT_OUT, penalty=None, args=None)

    def apply(
        own: Problem, limits: Any, fitted: Array, observed: Array, view: Array
    ) -> tuple[Array, list[Array]]:
        def loss(fitted: Array) -> Array:
            each = own.loss(fitted, observed, own.thresholds[view])
            if jnp.shape(each) != fitted.shape:
                raise ValueError("the loss must be entrywise: it returns one number for each fitted value")
            return each.astype(fitted.dtype)

        value, pull = jax.jvp(loss, (fitted,), (-jnp.ones_like(fitted),))
        return pull, [value, *(clip(observed - fitted, limit[view]) ** 2 for limit in limits)]

    return Comparison(Partial(apply, own, list(limits)), [0.5] + [1.0] * len(limits))


def evaluate(problem: Problem, params: Params, limits: Sequence[Array] = ()) -> Evaluation:
    """One sweep over the views, for a U with unit rows."""
    degrees, penalties = _penalised(problem, params)
    stack = factors(Params(params.embedding, degrees))
    products, (losses, *squares) = problem.views.sweep(
        stack, problem.node_weights, comparison(problem, limits)
    )
    ridge = jnp.reshape(problem.shrinkage, (-1, 1)) * problem.node_weights
    losses += jnp.sum(ridge * degrees**2, 1)
    value = jnp.sum(problem.weights * losses) / problem.views.sides + penalties
    return Evaluation(value, products - ridge[..., None] * stack, squares)


def gradient(problem: Problem, params: Params, products: Array) -> Params:
    """The objective's gradient, from the products. Of U's, the part along a row means nothing."""
    (degrees, _), pull_back = jax.vjp(lambda params: _penalised(problem, params), params)
    weights = -2 / problem.views.sides * problem.weights[:, None]
    (rest,) = pull_back((weights * jnp.sum(products * params.embedding, -1), jnp.ones((), products.dtype)))
    return Params(rest.embedding + combine(weights * degrees, products), rest.degrees)


def canonical(params: Params) -> Params:
    """The same factors ``H_s U``, up to the signs of the degrees, with unit rows."""
    degrees = jnp.where(params.degrees < 0, -params.degrees, params.degrees)
    return Params(unit_rows(params.embedding), degrees * row_norms(params.embedding))


@stage()
def objective(problem: Problem, params: Params) -> Array:
    """What is minimised: ``Σ_s α_s Σ_ij v_si v_sj loss((H_s U Uᵀ H_s)_ij, W_sij, τ_s)``, plus penalties.

    The sum runs over observed entries. With Huber's loss and no penalties, this is the paper's objective at
    its best Θ. The penalties are the shrinkage, anchoring, pooling, links and ``penalty`` of the `Problem`.
    A row of U that is not of unit length passes its length to its degrees, and a degree counts by its size.
    """
    return evaluate(problem, canonical(params)).value

"""The one objective: an entrywise loss, plus penalties. Also its gradient, from the same pass."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import clip, divide, total
from mslbm_jax.objective.constraints import constraint_penalty, feasible, retract
from mslbm_jax.objective.own_terms import current, fitted, loss_at_zero
from mslbm_jax.objective.problem import OWN_LOSSES, Params, Problem, canonical, each_loss, factors
from mslbm_jax.views.entries import Comparison

LINK_REACH = 0.1
"""Beyond this squared distance between two rows of U, a link pulls less and less, as it may be wrong."""


class Evaluation(NamedTuple):
    """What one pass over the views gives.

    Attributes:
        value: The objective.
        products: G_s, (m, n, r). The loss and the shrinkage have the gradient ``−2 α_s G_s`` in ``H_s U``.
        inside: The share of each row's residuals that are within the threshold, (m, n).
        scales: For each limit that was asked for, the root mean square of the residuals clipped at it, (m,).
    """

    value: Array
    products: Array
    inside: Array
    scales: list[Array]


def link_distances(problem: Problem, embedding: Array) -> Array:
    """The squared distance that each link spans, (k,)."""
    assert problem.links is not None
    return jnp.sum((embedding[problem.links.pairs[:, 0]] - embedding[problem.links.pairs[:, 1]]) ** 2, 1)


def penalties(problem: Problem, params: Params) -> Array:
    """The terms that need no pass, but for the shrinkage."""
    params = canonical(params)
    value = jnp.asarray(
        constraint_penalty(problem, params.degrees) / problem.views.sides, params.degrees.dtype
    )
    if problem.links is not None:
        value += (
            problem.links.strength * jnp.log1p(link_distances(problem, params.embedding) / LINK_REACH).sum()
        )
    return value + _own_penalty(problem, params)


def _own_penalty(problem: Problem, params: Any) -> Any:
    if problem.penalty is None:
        return 0
    # Selection rounds each number once. Fused with its scaling, a row less itself would not always be zero,
    # and whether the slope of a distance is NaN there would depend on the processor.
    params = jax.tree.map(lambda leaf: jnp.where(jnp.isfinite(leaf), leaf, jnp.nan), params)
    added = problem.penalty(params, problem.args)
    if jnp.shape(added) != ():
        raise ValueError(f"the penalty must return one number, not an array of shape {jnp.shape(added)}")
    return jnp.asarray(added, problem.views.dtype)


def entry_losses(loss: Any, thresholds: Array, values: Array, observed: Array, view: Any) -> Array:
    """Each entry's loss. ``view`` holds each entry's view, or is a slice if they lie along the first axis."""
    if callable(loss):
        found = loss(values, observed, thresholds[view])
    elif isinstance(view, tuple):
        found = jnp.stack([own(*each) for own, *each in zip(loss, values, observed, thresholds, strict=True)])
    else:
        safe = [[jnp.where(view == s, each, 1) for each in (values, observed)] for s in range(len(loss))]
        found = sum((view == s) * own(*safe[s], thresholds[s]) for s, own in enumerate(loss))
    if jnp.shape(found) != values.shape:
        raise ValueError("the loss must be entrywise: it returns one number for each fitted value")
    return found.astype(values.dtype)


def comparison(problem: Problem, limits: Sequence[Array] = ()) -> Comparison:
    """Each entry's ψ; its loss; whether it is beyond the threshold; and its clipped squared residuals."""

    def apply(
        own: Problem, limits: Any, values: Array, observed: Array, view: Any
    ) -> tuple[Array, list[Array]]:
        residuals, thresholds = observed - values, jnp.asarray(own.thresholds)
        losses = partial(entry_losses, own.loss, thresholds, observed=observed, view=view)
        # A ramp in place of a count, so that no step jumps as a residual crosses the threshold.
        beyond = clip(jnp.abs(residuals) * divide(1, thresholds[view]) - 1, 0.5) + 0.5
        terms = [losses(values), beyond, *(clip(residuals, each[view]) ** 2 for each in limits)]
        return jax.vjp(losses, values)[1](-jnp.ones_like(values))[0], [
            each.astype(values.dtype) for each in terms
        ]

    zeros, own = None, problem._replace(views=None, args=None)  # type: ignore[arg-type]
    if problem.views.sparse and any(each not in OWN_LOSSES for each in each_loss(problem)):
        zeros = jnp.stack([*map(loss_at_zero, each_loss(problem), jnp.asarray(problem.thresholds))], 1)
    return Comparison(Partial(apply, own, list(limits)), [0.5, 0] + [1] * len(limits), zeros)


def evaluate(problem: Problem, params: Params, limits: Sequence[Array] = ()) -> Evaluation:
    """One pass over the views, at `feasible` parameters. The rows of U may have any length."""
    if problem.model is not None:
        raise ValueError("this is a stage of msLBM; for your own model, use ms.minimise and ms.predict")
    views, weights, stack = problem.views, problem.node_weights, factors(params)
    products, (losses, beyond, *squares) = views.sweep(stack, weights, comparison(problem, limits))
    ridge = jnp.reshape(problem.shrinkage, (-1, 1)) * weights
    losses += ridge * jnp.sum(stack**2, 2)
    mean = divide(total(weights * views.present), views.nodes)
    return Evaluation(
        value=jnp.sum(problem.weights @ losses) / views.sides + penalties(problem, params),
        products=products - ridge[..., None] * stack,
        inside=1 - divide(beyond, weights * mean[:, None] * views.observed),
        scales=[
            jnp.sqrt(divide(total(each), mean**2 * views.pairs)) for each in jax.lax.stop_gradient(squares)
        ],
    )


def gradient(problem: Problem, origin: Params, params: Params, products: Array) -> Params:
    """The gradient in ``params`` of the objective at ``retract(problem, origin, params)``, from G_s."""

    def linearised(params: Params) -> Any:
        params = retract(problem, origin, params)
        loss = jnp.vdot(problem.weights[:, None] * params.degrees, jnp.sum(products * params.embedding, 2))
        return penalties(problem, params) - 2 / problem.views.sides * loss

    return jax.grad(linearised)(params)


@jitted()
def value_of(problem: Problem, params: Any) -> Array:
    """`objective`, for a problem whose functions are `current`."""
    if problem.model is None:
        return evaluate(problem, feasible(problem, params)).value
    views, (left, right, offset) = problem.views, fitted(problem, params)
    if offset is not None and views.sparse:
        raise ValueError(
            "sparse views cannot take an offset for each pair, since their zeros could then not be summed at "
            "once; write it as columns of the factors, or pass dense views"
        )
    sides = (left, right) if views.sides == 1 else (jnp.hstack([left, right]), None)
    compare = comparison(problem)._replace(offset=offset)
    losses = views.sweep(sides[0], problem.node_weights, compare, sides[1])[1][0]
    return jnp.sum(problem.weights @ losses) / views.sides + _own_penalty(problem, params)


def objective(problem: Problem, params: Any) -> Array:
    """What is minimised: ``Σ_s α_s Σ_ij v_si v_sj loss(F_sij, W_sij, τ_s)``, plus penalties.

    F_s is the model's fitted view, by default ``H_s U Uᵀ H_s``, and the sum runs over observed entries. With
    Huber's loss and no penalties, this is the paper's objective at its best Θ. The penalties are the
    shrinkage, anchoring, pooling, links and ``penalty`` of the `Problem`. A row of U that is not of unit
    length passes its length to its degrees, and a degree counts by its size.
    """
    return value_of(current(problem, params), params)

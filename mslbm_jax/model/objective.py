"""The one objective: an entrywise loss, plus penalties. Also its gradient, from the same pass."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.model.constraints import constraint_penalty, feasible, retract
from mslbm_jax.model.problem import Params, Problem, canonical, check_loss, factors
from mslbm_jax.numerics.linalg import clip, divide, total
from mslbm_jax.numerics.staging import stage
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
    if problem.penalty is not None:
        added = problem.penalty(params, problem.args)
        if jnp.shape(added) != ():
            raise ValueError(f"the penalty must return one number, not an array of shape {jnp.shape(added)}")
        value += jnp.asarray(added, value.dtype)
    return value


def comparison(problem: Problem, limits: Sequence[Array] = ()) -> Comparison:
    """Each entry's ψ; its loss; whether it is beyond the threshold; and its clipped squared residuals."""
    check_loss(problem)

    def apply(
        own: Problem, limits: Any, fitted: Array, observed: Array, view: Any
    ) -> tuple[Array, list[Array]]:
        residuals, thresholds = observed - fitted, jnp.asarray(own.thresholds)[view]
        value, psi = jax.jvp(lambda f: own.loss(f, observed, thresholds), [fitted], [-jnp.ones_like(fitted)])
        if jnp.shape(value) != fitted.shape:
            raise ValueError("the loss must be entrywise: it returns one number for each fitted value")
        # A ramp in place of a count, so that no step jumps as a residual crosses the threshold.
        beyond = clip(jnp.abs(residuals) * divide(1, thresholds) - 1, 0.5) + 0.5
        terms = [
            value,
            beyond,
            *(clip(residuals, each[view]) ** 2 for each in limits),
        ]
        return psi.astype(fitted.dtype), [term.astype(fitted.dtype) for term in terms]

    own = problem._replace(views=None, args=None)  # type: ignore[arg-type]
    return Comparison(Partial(apply, own, list(limits)), [0.5, 0] + [1] * len(limits))


def evaluate(problem: Problem, params: Params, limits: Sequence[Array] = ()) -> Evaluation:
    """One pass over the views, at `feasible` parameters. The rows of U may have any length."""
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


@stage()
def objective(problem: Problem, params: Params) -> Array:
    """What is minimised: ``Σ_s α_s Σ_ij v_si v_sj loss((H_s U Uᵀ H_s)_ij, W_sij, τ_s)``, plus penalties.

    The sum runs over observed entries. With Huber's loss and no penalties, this is the paper's objective at
    its best Θ. The penalties are the shrinkage, anchoring, pooling, links and ``penalty`` of the `Problem`.
    A row of U that is not of unit length passes its length to its degrees, and a degree counts by its size.
    """
    return evaluate(problem, feasible(problem, params)).value

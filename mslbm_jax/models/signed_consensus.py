"""A consensus with negative eigenvalues, for groups that avoid each other."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.priors import Prior
from mslbm_jax.models.products import free_problem, largest_eigenpairs, sizes_of, view_products

_OFFSET = 0.3  # of the mean row
_DOUBT_OF_A_NEGATIVE = (
    1.2  # A negative eigenvalue must be this many times larger, as noise has both signs alike.
)


class Signed(NamedTuple):
    """The positions x, (n, r); log h, (m, n); and the diagonal of S, (r,), which the start fixes."""

    embedding: Array
    log_degrees: Array
    signs: Array


def _model(params: Signed, prior: Prior) -> ms.solvers.Fitted:
    factors = jnp.exp(params.log_degrees)[..., None] * params.embedding
    return ms.solvers.Fitted(left=factors * jnp.sign(params.signs), right=factors)


def _penalty(params: Signed, prior: Prior) -> Array:
    return prior.penalty(params.embedding, params.log_degrees)


def _row_weights(problem: ms.solvers.Problem) -> Array:
    """Weights, (m, n), that even out the rows, so that a large group's noise hides no small group."""
    energies = problem.views.energies
    means = energies.sum(axis=1, keepdims=True) / jnp.maximum(problem.views.nodes, 1)[:, None]
    return (1 + _OFFSET) / (energies / jnp.where(means > 0, means, 1) + _OFFSET)


def signed(
    views: ms.solvers.ViewsLike, rank: int, *, ridge: ArrayLike = 1.0, present: ArrayLike | None = None
) -> tuple[ms.solvers.Problem, Signed]:
    """``E W_s = H_s X S Xᵀ H_s``, where S is diagonal with entries of ±1, by least squares.

    The signs are those of the r largest eigenvalues, by size, of the views' balanced mean. Likes beside
    dislikes cancel in that mean, so those need `cosie`.

    Args:
        views: As for ``ms.fit``.
        rank: r, for both signs together.
        ridge: As for `mixed`.
        present: As for `solvers.make_problem`.
    """
    plain = free_problem(views, rank, present)
    m, n = plain.views.shape
    sizes = sizes_of(plain)
    row_weights = _row_weights(plain)
    scales = jnp.sqrt(row_weights.mean(axis=0))[:, None]

    def multiply(block: Array) -> Array:
        return scales * jnp.mean(view_products(plain, scales * block) / sizes[:, None, None], axis=0)

    values, vectors = largest_eigenpairs(multiply, plain, rank)
    largest = jnp.argsort(-jnp.maximum(values, -values / _DOUBT_OF_A_NEGATIVE))[:rank]
    values = values[largest]

    prior = Prior(ridge=ridge, log_units=jnp.log(sizes)[:, None] / 2)
    start = Signed(
        embedding=vectors[:, largest] / scales * jnp.abs(values) ** 0.5,
        log_degrees=jnp.broadcast_to(prior.log_units, (m, n)),
        signs=jnp.sign(values),
    )
    problem = plain._replace(
        weights=sizes**-2, node_weights=row_weights, model=_model, penalty=_penalty, args=prior
    )
    return problem, start

"""A consensus with negative eigenvalues, for groups that avoid each other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.priors import Prior

_POWER_ITERATIONS = 20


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


def _free_factors(factors: ms.solvers.Fitted, args: None) -> ms.solvers.Fitted:
    return ms.solvers.Fitted(left=factors.left, right=factors.right)


def _largest_eigenpairs(problem: ms.solvers.Problem, rank: int) -> tuple[Array, Array]:
    """Those of ``Σ_s α_s W_s``, by the size of their values, for a problem of `_free_factors`."""
    _, n = problem.views.shape

    def multiply(block: Array) -> Array:
        """The product with a block is minus the loss's gradient in a left factor of zero."""
        factors = ms.solvers.Fitted(left=jnp.zeros_like(block), right=block)
        return -jax.grad(ms.solvers.objective, argnums=1)(problem, factors).left

    def orthonormal(block: Array) -> Array:
        return jnp.linalg.qr(block).Q

    draws = jax.random.normal(jax.random.key(0), (n, 2 * rank), problem.views.dtype)
    basis = jax.lax.fori_loop(
        0, _POWER_ITERATIONS, lambda _, now: orthonormal(multiply(now)), orthonormal(draws)
    )
    values, vectors = jnp.linalg.eigh(basis.T @ multiply(basis))
    largest = jnp.argsort(-jnp.abs(values))[:rank]
    return values[largest], basis @ vectors[:, largest]


def signed(
    views: ms.solvers.ViewsLike, rank: int, *, ridge: ArrayLike = 1.0, present: ArrayLike | None = None
) -> tuple[ms.solvers.Problem, Signed]:
    """``E W_s = H_s X S Xᵀ H_s``, where S is diagonal with entries of ±1, by least squares.

    The signs are those of the r largest eigenvalues, by size, of the views' mean.

    Args:
        views: As for ``ms.fit``.
        rank: r, for both signs together.
        ridge: As for `mixed`.
        present: As for `solvers.make_problem`.
    """
    plain = ms.solvers.make_problem(views, 1.0, jnp.inf, model=_free_factors, present=present)
    m, n = plain.views.shape
    means, variances = plain.views.moments()
    mean_squares = means**2 + variances
    sizes = jnp.sqrt(jnp.where(mean_squares > 0, mean_squares, 1))
    values, vectors = _largest_eigenpairs(plain._replace(weights=1 / sizes / m), rank)

    prior = Prior(ridge=ridge, log_units=jnp.log(sizes)[:, None] / 2)
    start = Signed(
        embedding=vectors * jnp.abs(values) ** 0.5,
        log_degrees=jnp.broadcast_to(prior.log_units, (m, n)),
        signs=jnp.sign(values),
    )
    return plain._replace(weights=sizes**-2, model=_model, penalty=_penalty, args=prior), start

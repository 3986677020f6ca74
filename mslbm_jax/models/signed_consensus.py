"""A consensus with negative eigenvalues, for groups that avoid each other."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms
from mslbm_jax.models.mixed_kinds import prior


class Signed(NamedTuple):
    """The positions x, (n, r); log h, (m, n); and the diagonal of S, (r,), which the start fixes."""

    embedding: Array
    log_degrees: Array
    signs: Array


def _model(params: Signed, _: Any) -> ms.solvers.Fitted:
    factors = jnp.exp(params.log_degrees)[..., None] * params.embedding
    return ms.solvers.Fitted(factors * jnp.sign(params.signs), factors)


def _free(sides: tuple[Array, Array], _: Any) -> ms.solvers.Fitted:
    return ms.solvers.Fitted(*sides)


def signed(
    views: Any, rank: int, *, ridge: Any = 1.0, present: Any = None
) -> tuple[ms.solvers.Problem, Signed]:
    """``E W_s = H_s X S Xᵀ H_s``, where S is diagonal with entries of ±1, by least squares.

    The signs are those of the r largest eigenvalues, by size, of the views' mean.

    Args:
        views: As for ``ms.fit``.
        rank: r, for both signs together.
        ridge: As for `mixed`.
        present: As for `solvers.make_problem`.
    """
    plain = ms.solvers.make_problem(views, 1.0, jnp.inf, model=_free, present=present)
    (m, n), (mean, variance) = plain.views.shape, plain.views.moments()
    size = jnp.sqrt(jnp.where(mean**2 + variance > 0, mean**2 + variance, 1))

    def multiply(block: Array) -> Array:
        """The scaled views' mean times a block: minus the loss's gradient in a left factor of zero."""
        return -jax.grad(ms.solvers.objective, 1)(plain._replace(weights=1 / size / m), (0 * block, block))[0]

    block = jax.random.normal(jax.random.key(0), (n, 2 * rank), mean.dtype)
    block = jax.lax.fori_loop(0, 20, lambda _, now: jnp.linalg.qr(multiply(now))[0], jnp.linalg.qr(block)[0])
    values, vectors = jnp.linalg.eigh(block.T @ multiply(block))
    kept, units = jnp.argsort(-jnp.abs(values))[:rank], jnp.log(size)[:, None] / 2
    start = Signed(
        block @ vectors[:, kept] * jnp.abs(values[kept]) ** 0.5, units + jnp.zeros(n), jnp.sign(values[kept])
    )
    return plain._replace(
        weights=size**-2, model=_model, penalty=prior, args={"ridge": ridge, "units": units}
    ), start

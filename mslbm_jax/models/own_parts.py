"""A shared part plus one of each view's own, as in MultiNeSS (MacDonald, Levina and Zhu 2022)."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms


class SharedAndOwn(NamedTuple):
    """The shared positions X, (n, r), and each view's own Y_s, (m, n, q)."""

    embedding: Array
    own: Array


def _model(params: SharedAndOwn, _: Any) -> ms.solvers.Fitted:
    factors = jax.vmap(lambda own: jnp.hstack([params.embedding, own]))(params.own)
    return ms.solvers.Fitted(factors, factors)


def _ridge(params: SharedAndOwn, strength: Array) -> Array:
    return strength * (jnp.sum(params.embedding**2) + jnp.sum(params.own**2))


def shared_and_own(
    views: Any, rank: int, own_rank: int = 1, *, ridge: Any = 1.0, present: Any = None
) -> tuple[ms.solvers.Problem, SharedAndOwn]:
    """``E W_s = X Xᵀ + Y_s Y_sᵀ``, by least squares, for views that are in the same units.

    The ridge is a nuclear norm on each part. A shared direction pays it once, and not once for each view.

    Args:
        views: As for ``ms.fit``.
        rank: r, the columns of X.
        own_rank: q, the columns of each Y_s.
        ridge: Multiplies a normal prior on X and Y, whose variance is the entries' standard deviation.
        present: As for `solvers.make_problem`.
    """
    problem = ms.solvers.make_problem(views, 1.0, jnp.inf, model=_model, penalty=_ridge, present=present)
    spread = problem.views.moments()[1].mean() ** 0.5
    rows, degrees = ms.starts.spectral(problem, rank)
    own = 0.1 * spread**0.5 * jax.random.normal(jax.random.key(0), (*degrees.shape, own_rank), rows.dtype)
    return problem._replace(args=ridge * spread), SharedAndOwn(degrees.mean(0)[:, None] * rows, own)

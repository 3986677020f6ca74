"""A shared part plus one of each view's own, as in MultiNeSS (MacDonald, Levina and Zhu 2022)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms


class SharedAndOwn(NamedTuple):
    """The shared positions X, (n, r), and each view's own Y_s, (m, n, q)."""

    embedding: Array
    own: Array


def _model(params: SharedAndOwn, strength: Array) -> ms.solvers.Fitted:
    factors = jax.vmap(lambda own: jnp.hstack([params.embedding, own]))(params.own)
    return ms.solvers.Fitted(left=factors, right=factors)


def _ridge(params: SharedAndOwn, strength: Array) -> Array:
    return strength * (jnp.sum(params.embedding**2) + jnp.sum(params.own**2))


def shared_and_own(
    views: ms.solvers.ViewsLike,
    rank: int,
    own_rank: int = 1,
    *,
    ridge: ArrayLike = 1.0,
    present: ArrayLike | None = None,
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
    spread = problem.views.moments().variance.mean() ** 0.5
    m, n = problem.views.shape
    rows, degrees = ms.starts.spectral(problem, rank)
    # At zero the own parts would have no gradient.
    small_draws = 0.1 * spread**0.5 * jax.random.normal(jax.random.key(0), (m, n, own_rank), rows.dtype)
    start = SharedAndOwn(embedding=degrees.mean(axis=0)[:, None] * rows, own=small_draws)
    return problem._replace(args=ridge * spread), start

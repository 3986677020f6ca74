"""Positions that drift from one view to the next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.products import free_problem, largest_eigenpairs, sizes_of, view_products

_STRENGTHS = 30.0, 3.0, 1.0, 0.3, 0.1, 0.03  # falling, as each trial starts from the last
_HIDDEN_SHARE = 0.15
_TRIAL_STEPS = 60
_RIDGE = 0.1  # of the noise's largest eigenvalue; it keeps a node without edges from running away


class Drifting(NamedTuple):
    """The positions X_s at each time, (m, n, r)."""

    embeddings: Array


class Ties(NamedTuple):
    """The strength that was given or chosen; and the views' root mean square, which sets the units."""

    strength: Array
    size: Array


def _model(params: Drifting, ties: Ties) -> ms.solvers.Fitted:
    return ms.solvers.Fitted(left=params.embeddings, right=params.embeddings)


def _penalty(params: Drifting, ties: Ties) -> Array:
    _, n, rank = params.embeddings.shape
    moves = jnp.sum(jnp.diff(params.embeddings, axis=0) ** 2)
    ridge = _RIDGE * 2 * n**0.5 * jnp.sum(params.embeddings**2)
    return (ties.strength * n / rank * moves + ridge) / ties.size


def _with_ties(plain: ms.solvers.Problem, ties: Ties) -> ms.solvers.Problem:
    return plain._replace(weights=plain.weights / ties.size**2, model=_model, penalty=_penalty, args=ties)


def _common_start(plain: ms.solvers.Problem, rank: int) -> Drifting:
    """The same positions at all times: those of the views' mean."""
    m, n = plain.views.shape
    values, vectors = largest_eigenpairs(lambda block: view_products(plain, block).mean(axis=0), plain, rank)
    rows = (vectors * jnp.abs(values) ** 0.5)[:, -rank:]
    return Drifting(embeddings=jnp.broadcast_to(rows, (m, n, rank)))


def _strength_by_hidden_pairs(
    views: ms.solvers.ViewsLike, whole: ms.solvers.Problem, rank: int, size: Array, key: Array
) -> Array:
    """The loss of the hidden pairs is that of all pairs, less that of those which are seen."""
    seen = free_problem(ms.tuning.hold_out(key, views, _HIDDEN_SHARE).seen, rank, whole.views.present)

    def trial(params: Drifting, strength: Array) -> tuple[Drifting, Array]:
        problem = _with_ties(seen, Ties(strength=strength, size=size))
        params = ms.minimise(problem, params, max_steps=_TRIAL_STEPS).params
        fitted = ms.solvers.Fitted(left=params.embeddings, right=params.embeddings)
        return params, ms.solvers.objective(whole, fitted) - ms.solvers.objective(seen, fitted)

    strengths = jnp.array(_STRENGTHS, size.dtype)
    _, losses = jax.lax.scan(trial, _common_start(seen, rank), strengths)
    return strengths[jnp.nanargmin(losses)]


def drifting(
    views: ms.solvers.ViewsLike,
    rank: int,
    *,
    strength: ArrayLike | None = None,
    present: ArrayLike | None = None,
    key: Array | None = None,
) -> tuple[ms.solvers.Problem, Drifting]:
    """``E W_s = X_s X_sᵀ`` for views in order of time, with a penalty on ``‖X_s − X_{s−1}‖²``.

    The penalty also keeps the axes from turning. ``ms.cluster(params, K)`` groups all times together, so a
    group keeps its number, in labels of shape (m, n). A node that a view lacks lies between its other times.

    Args:
        views: As for ``ms.fit``, in the same units, and not sharded.
        rank: r.
        strength: Of the penalty. At 1, a neighbour in time counts about as much as the view itself. By
            default the one of six that best predicts hidden pairs, which ``problem.args.strength`` holds.
        present: As for `solvers.make_problem`.
        key: Draws the hidden pairs. The default is fixed.
    """
    plain = free_problem(views, rank, present)
    size = jnp.sqrt(jnp.mean(sizes_of(plain) ** 2, where=plain.views.nodes > 0))
    if strength is None:
        strength = _strength_by_hidden_pairs(
            views, plain, rank, size, jax.random.key(0) if key is None else key
        )
    ties = Ties(strength=jnp.asarray(strength, size.dtype), size=size)
    return _with_ties(plain, ties), _common_start(plain, rank)

"""msLBM as a generalised linear model, for views of different kinds."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.priors import Prior

_LOSSES = {"binary": ms.losses.logistic, "counts": ms.losses.poisson, "continuous": ms.losses.squared}


class Mixed(NamedTuple):
    """The positions x, (n, r); log h, (m, n); the intercepts, (m,); and the covariates' effects, (m, p)."""

    embedding: Array
    log_degrees: Array
    intercepts: Array
    effects: Array


class _Arguments(NamedTuple):
    covariates: Array
    prior: Prior


def _model(params: Mixed, args: _Arguments) -> ms.solvers.Fitted:
    factors = jnp.exp(params.log_degrees)[..., None] * params.embedding
    offset = params.intercepts[:, None, None]
    if len(args.covariates):
        offset += jnp.tensordot(params.effects, args.covariates, 1)
    return ms.solvers.Fitted(left=factors, right=factors, offset=offset)


def _penalty(params: Mixed, args: _Arguments) -> Array:
    return args.prior.penalty(params.embedding, params.log_degrees)


def _linked_means(means: Array, kinds: np.ndarray, n: int) -> Array:
    """Each view's mean on the scale of its link, as if at least one pair had an edge and one had none."""
    rates = jnp.maximum(means, n**-2)
    log_odds = jnp.log(rates / jnp.maximum(1 - rates, n**-2))
    return jnp.where(kinds == "continuous", means, jnp.where(kinds == "binary", log_odds, jnp.log(rates)))


def mixed(
    views: ms.solvers.ViewsLike,
    rank: int,
    kinds: str | Sequence[str],
    *,
    covariates: ArrayLike | None = None,
    ridge: ArrayLike = 1.0,
    present: ArrayLike | None = True,
) -> tuple[ms.solvers.Problem, Mixed]:
    """``link(E W_sij) = a_s + Σ_k b_sk z_kij + h_si h_sj x_iᵀx_j``, with the link of each view's kind.

    Args:
        views: As for ``ms.fit``. Only continuous ones without covariates may be sparse.
        rank: r.
        kinds: ``"binary"`` (logit), ``"counts"`` (log) or ``"continuous"``, for all views or for each.
        covariates: z, of shape (n, n) or (p, n, n). Centre and scale them, and the fit takes fewer steps.
        ridge: Multiplies the normal priors on x and log h, which keep a node without edges finite.
        present: As for `solvers.make_problem`. By default every view holds every node.
    """
    names = np.atleast_1d(kinds)
    if not set(names) <= set(_LOSSES):
        raise ValueError(f"kinds must be among {list(_LOSSES)}, not {kinds!r}")
    loss = _LOSSES[kinds] if isinstance(kinds, str) else [_LOSSES[kind] for kind in kinds]
    problem = ms.solvers.make_problem(
        views, 1.0, np.inf, loss=loss, model=_model, penalty=_penalty, present=present
    )
    m, n = problem.views.shape
    means, variances = problem.views.moments()
    z = jnp.zeros((0, n, n)) if covariates is None else jnp.array(covariates, means.dtype, ndmin=3)
    if z.shape[1:] != (n, n):
        raise ValueError(f"covariates must have shape ({n}, {n}) or (p, {n}, {n}), not {z.shape}")

    # Only a continuous view has units.
    dispersions = jnp.where((names == "continuous") & (variances > 0), variances, 1)
    prior = Prior(ridge=ridge, log_units=jnp.log(dispersions)[:, None] / 4)
    rows = ms.starts.spectral(problem, rank).embedding
    start = Mixed(
        embedding=(rows - rows.mean(axis=0)) / 2,
        log_degrees=jnp.broadcast_to(prior.log_units, (m, n)),
        intercepts=_linked_means(means, names, n),
        effects=jnp.zeros((m, len(z))),
    )
    return problem._replace(weights=1 / dispersions, args=_Arguments(covariates=z, prior=prior)), start

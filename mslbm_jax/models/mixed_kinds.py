"""msLBM as a generalised linear model, for views of different kinds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

import mslbm_jax as ms

_LOSSES = {"binary": ms.losses.logistic, "counts": ms.losses.poisson, "continuous": ms.losses.squared}


class Mixed(NamedTuple):
    """The positions x, (n, r); log h, (m, n); the intercepts, (m,); and the covariates' effects, (m, p)."""

    embedding: Array
    log_degrees: Array
    intercepts: Array
    effects: Array


def _model(params: Mixed, args: Any) -> ms.solvers.Fitted:
    factors, offset = (
        jnp.exp(params.log_degrees)[..., None] * params.embedding,
        params.intercepts[:, None, None],
    )
    if len(args["covariates"]):
        offset += jnp.tensordot(params.effects, args["covariates"], 1)
    return ms.solvers.Fitted(factors, factors, offset)


def prior(params: Any, args: Any) -> Array:
    """Normal priors: of variance 1/3 on each entry of x, and of 1/8 on log h about its view's unit."""
    return args["ridge"] * (
        3 * jnp.sum(params.embedding**2) + 8 * jnp.sum((params.log_degrees - args["units"]) ** 2)
    )


def mixed(
    views: Any,
    rank: int,
    kinds: str | Sequence[str],
    *,
    covariates: Any = None,
    ridge: Any = 1.0,
    present: Any = True,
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
    loss: Any = _LOSSES[kinds] if isinstance(kinds, str) else [_LOSSES[kind] for kind in kinds]
    problem = ms.solvers.make_problem(
        views, 1.0, np.inf, loss=loss, model=_model, penalty=prior, present=present
    )
    (m, n), (mean, variance) = problem.views.shape, problem.views.moments()
    z = jnp.zeros((0, n, n)) if covariates is None else jnp.array(covariates, mean.dtype, ndmin=3)
    if z.shape[1:] != (n, n):
        raise ValueError(f"covariates must have shape ({n}, {n}) or (p, {n}, {n}), not {z.shape}")
    rate, real = jnp.maximum(mean, n**-2), names == "continuous"
    intercepts = jnp.where(real, mean, jnp.log(rate / jnp.maximum(1 - (names == "binary") * rate, n**-2)))
    variance = jnp.where(real & (variance > 0), variance, 1)
    units, rows = jnp.log(variance)[:, None] / 4, ms.starts.spectral(problem, rank).embedding
    problem = problem._replace(weights=1 / variance, args={"covariates": z, "ridge": ridge, "units": units})
    return problem, Mixed((rows - rows.mean(0)) / 2, units + jnp.zeros(n), intercepts, jnp.zeros((m, len(z))))

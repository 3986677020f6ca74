"""msLBM as a generalised linear model, for views of different kinds."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer
from jax.typing import ArrayLike

import mslbm_jax as ms
from mslbm_jax.models.priors import Prior

_LOSSES = {"binary": ms.losses.logistic, "counts": ms.losses.poisson, "continuous": ms.losses.squared}


class Mixed(NamedTuple):
    """The parameters. The ``intercepts`` and ``effects`` are fitted in each view's unit, to be of one size.

    Attributes:
        embedding: The positions x, (n, r).
        log_degrees: log h, (m, n).
        scaled_intercepts: Shape (m,).
        scaled_effects: Shape (m, p).
        log_units: The logarithms of the units, (m,), which are not fitted. Only a continuous view has one.
    """

    embedding: Array
    log_degrees: Array
    scaled_intercepts: Array
    scaled_effects: Array
    log_units: Array

    @property
    def intercepts(self) -> Array:
        """a, (m,)."""
        return jnp.exp(self.log_units) * self.scaled_intercepts

    @property
    def effects(self) -> Array:
        """b, the covariates' effects, (m, p)."""
        return jnp.exp(self.log_units)[..., None] * self.scaled_effects


class _Arguments(NamedTuple):
    covariates: Array
    prior: Prior


def _model(params: Mixed, args: _Arguments) -> ms.solvers.Fitted:
    params = params._replace(log_units=2 * args.prior.log_units[:, 0])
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


def _check_kinds(problem: ms.solvers.Problem, kinds: np.ndarray) -> None:
    """Refuse entries under which a loss has no minimum. Traced views cannot be checked."""
    if isinstance(problem.views.sizes, Tracer) or problem.views.sparse:
        return
    views = np.asarray(problem.views.to_dense())
    for number, (view, kind) in enumerate(zip(views, kinds, strict=True)):
        if kind == "binary" and np.any((view < 0) | (view > 1)):
            raise ValueError(
                f"view {number} is declared binary, but has entries beyond 0 and 1; are they counts?"
            )
        if kind == "counts" and np.any(view < 0):
            raise ValueError(f"view {number} is declared to hold counts, but has a negative entry")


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
    _check_kinds(problem, np.broadcast_to(names, m))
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
        scaled_intercepts=_linked_means(means, names, n) / jnp.sqrt(dispersions),
        scaled_effects=jnp.zeros((m, len(z))),
        log_units=jnp.log(dispersions) / 2,
    )
    return problem._replace(weights=1 / dispersions, args=_Arguments(covariates=z, prior=prior)), start

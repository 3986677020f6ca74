"""The paper's warm start: split each view into low-rank and sparse parts, then merge the former."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import checked_rank
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import fill_nan, leading_factor, row_norms, safe_divide, safe_sqrt, unit_rows
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.objective.params import Params
from mslbm_jax.starts.splitting import MAX_STEPS, PACE, TOLERANCE, AsalmOptions, run_asalm
from mslbm_jax.steps.asalm import Split
from mslbm_jax.steps.correlation import merge_embeddings
from mslbm_jax.views.convert import ViewsLike, dense_views

_TRIM = 4.0  # in σ̂: larger residuals are left out of it
_LEAST_GROWTH = 1.02  # of σ̂² in a round, for another to follow
_MOST_NOISE_ROUNDS = 30


class WarmStart(NamedTuple):
    """The paper's start, and what ASALM found in each view alone.

    Attributes:
        params: The merged U and each view's own H_s. ``ms.fit`` takes it as ``init``.
        embeddings: Each view's own U_s, (m, n, r).
        deviations: Each Θ_s, (m, n, n).
        noise: σ̂_s, the root mean square of the entries of ``W_s − L_s`` that are under 4 σ̂_s, (m,).
        strengths: ĥ_s, the mean of the diagonal of L_s, (m,).
        converged: Whether ASALM met its tolerance on each view, (m,).
    """

    params: Params
    embeddings: Array
    deviations: Array
    noise: Array
    strengths: Array
    converged: Array


class SplitView(NamedTuple):
    """One view's part of a `WarmStart`."""

    embedding: Array
    degrees: Array
    deviations: Array
    noise: Array
    strength: Array
    converged: Array


class _Variance(NamedTuple):
    latest: Array
    before: Array


def _noise(view: Array, split: Split) -> Array:
    """σ̂. The paper's, from ``W − L − Θ``, cannot pass τ, as Θ takes the rest. It is only the start here."""
    squares = (view - split.low_rank) ** 2

    def trimmed_mean(now: _Variance) -> _Variance:
        inside = squares <= _TRIM**2 * now.latest
        mean = safe_divide(jnp.sum(squares, where=inside), inside.sum(dtype=view.dtype))
        return _Variance(latest=mean, before=now.latest)

    papers = fill_nan(jnp.nanmean((view - split.low_rank - split.deviations) ** 2))
    first = _Variance(latest=papers, before=jnp.zeros_like(papers))
    end = repeat_while(
        lambda now: now.latest > _LEAST_GROWTH * now.before, trimmed_mean, first, at_most=_MOST_NOISE_ROUNDS
    )
    return safe_sqrt(end.latest)


def split_view(view: Array, rank: int, options: AsalmOptions, max_rank: int | None) -> SplitView:
    """ASALM on one view, and Algorithm 4 on its low-rank part."""
    rank = checked_rank(rank, len(view))
    split, eigenpairs, converged = run_asalm(view, options, max_rank)
    if len(eigenpairs.values) < rank:
        raise ValueError(f"max_rank must be at least the rank, {rank}, not {len(eigenpairs.values)}")
    factor = leading_factor(eigenpairs, rank)
    nodes = jnp.any(~jnp.isnan(view), axis=1).sum(dtype=view.dtype)
    return SplitView(
        embedding=unit_rows(factor),
        degrees=row_norms(factor),
        deviations=split.deviations,
        noise=_noise(view, split),
        strength=safe_divide(jnp.trace(split.low_rank), nodes),
        converged=converged,
    )


@jitted("rank", "max_rank")
def _warm_start(
    views: Array, rank: int, weights: Array, options: AsalmOptions, max_rank: int | None
) -> WarmStart:
    # One view at a time, as each takes large decompositions.
    each = lax.map(partial(split_view, rank=rank, options=options, max_rank=max_rank), views)
    return WarmStart(
        params=Params(embedding=merge_embeddings(each.embedding, weights), degrees=each.degrees),
        embeddings=each.embedding,
        deviations=each.deviations,
        noise=each.noise,
        strengths=each.strength,
        converged=each.converged,
    )


def warm_start(
    views: ViewsLike,
    rank: int,
    *,
    weights: Numbers | None = None,
    delta: ArrayLike | None = None,
    pace: ArrayLike = PACE,
    max_steps: ArrayLike = MAX_STEPS,
    tol: ArrayLike = TOLERANCE,
    max_rank: int | None = None,
) -> WarmStart:
    """Run `asalm` and Algorithm 4 on each view, and merge the views' embeddings. It works under jit and vmap.

    Args:
        views: As for ``ms.fit``.
        rank: r.
        weights: The views' shares in the merge, (m,); equal by default.
        delta: δ, as in `asalm_parameters`.
        pace: a, as in `asalm_parameters`.
        max_steps: The most iterations of ASALM.
        tol: ASALM's tolerance.
        max_rank: As in `asalm`; at least ``rank``.
    """
    dense = dense_views(views)
    m = len(dense)
    shares = jnp.ones(m, dense.dtype) if weights is None else jnp.asarray(weights, dense.dtype)
    if shares.shape != (m,):
        raise ValueError(f"weights must have shape ({m},), one for each view, not {shares.shape}")
    options = AsalmOptions(delta=delta, pace=pace, max_steps=max_steps, tol=tol)
    return _warm_start(dense, rank, shares, options, max_rank)

"""The paper's warm start: split each view into low-rank and sparse parts, then merge the former."""

from functools import partial
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import iterate
from mslbm_jax.numerics.linalg import divide, root, row_norms, total, totals, unit_rows
from mslbm_jax.objective.problem import Params
from mslbm_jax.steps.algorithms import checked_rank, dense_views, eigenpairs, fill, merge_embeddings
from mslbm_jax.steps.splitting import Eigenpairs, Split, advance_split, tracked_eigenpairs

PACE = 0.05
MAX_STEPS = 100
TOLERANCE = 1e-2
_TRIM = 4.0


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


@jitted()
def asalm_parameters(
    view: Array, delta: ArrayLike | None = None, pace: ArrayLike = PACE
) -> tuple[Array, Array, Array]:
    """The paper's rules: ``μ = δ √(n² + √8 n)``, ``τ = 1/√n`` and ``β = a n² / ‖W‖₁``.

    τ does not follow the view's units, so the rules suit entries of about size one.

    Args:
        view: W, (n, n). β uses its observed entries.
        delta: δ. The default, 1/n, gives μ ≈ 1.
        pace: a. It sets how fast ASALM converges, and not what to.

    Returns:
        μ, τ and β.
    """
    n = len(view)
    nuclear = (n**2 + 8**0.5 * n) ** 0.5 * (1 / n if delta is None else delta)
    size = jnp.nanmean(jnp.abs(view))
    penalty = pace / jnp.where(size > 0, size, 1)
    return (
        jnp.asarray(nuclear, size.dtype),
        jnp.asarray(n**-0.5, size.dtype),
        jnp.asarray(penalty, size.dtype),
    )


def _asalm(
    view: Array,
    delta: ArrayLike | None,
    pace: ArrayLike,
    max_steps: ArrayLike = MAX_STEPS,
    tol: ArrayLike = TOLERANCE,
    max_rank: int | None = None,
) -> tuple[Split, Eigenpairs, Array]:
    n = len(view)
    chex.assert_shape(view, (n, n))
    chex.assert_type(view, float)
    width = n if max_rank is None else min(whole_number(max_rank, "max_rank"), n)
    nuclear, sparse, penalty = asalm_parameters(view, delta, pace)

    def advance(carry: Any) -> tuple[Split, Eigenpairs, Array]:
        old, (_, basis), _ = carry
        decompose = eigenpairs if width == n else partial(tracked_eigenpairs, basis=basis)
        new, pairs = advance_split(view, old, nuclear, sparse, penalty, decompose)
        moves = jax.tree.map(jnp.subtract, new, old)
        moved = moves.low_rank**2 + moves.deviations**2 + (moves.multiplier / penalty) ** 2
        # Θ is left out of the size, since a few gross entries would hide how much L still moves.
        return new, pairs, total(moved - tol**2 * (new.low_rank**2 + new.noise**2)).sum() <= 0

    basis = jax.random.uniform(jax.random.key(0), (n, width), view.dtype, -1, 1)
    start = Split(*[jnp.zeros_like(view)] * 4), (0 * basis[0], basis), jnp.array(False)
    split, pairs, converged = iterate(lambda now: ~now[2], advance, start, max_steps)
    return Split(*((part + part.T) / 2 for part in split)), pairs, converged  # rounding must not take sides


def _noise(view: Array, split: Split) -> Array:
    """σ̂. The paper's, from ``W − L − Θ``, cannot pass τ, as Θ takes the rest. It is only the start here."""
    squares = (view - split.low_rank) ** 2

    def widen(now: tuple[Array, Array]) -> tuple[Array, Array]:
        inside = squares <= _TRIM**2 * now[0]
        return divide(*map(jnp.sum, totals(jnp.where(inside, squares, 0), inside.astype(view.dtype)))), now[0]

    capped = fill(jnp.nanmean((view - split.low_rank - split.deviations) ** 2))
    return root(iterate(lambda now: now[0] > 1.02 * now[1], widen, (capped, 0 * capped))[0])


@jitted("max_rank")
def asalm(
    view: Array,
    *,
    delta: ArrayLike | None = None,
    pace: ArrayLike = PACE,
    max_steps: ArrayLike = MAX_STEPS,
    tol: ArrayLike = TOLERANCE,
    max_rank: int | None = None,
) -> tuple[Split, Array]:
    """Minimise ``½‖W − L − Θ‖² + μ‖L‖_* + τ‖Θ‖₁`` by repeating Algorithm 6.

    Args:
        view: W, symmetric, (n, n), with NaN where it is not observed.
        delta: δ, as in `asalm_parameters`.
        pace: a, as in `asalm_parameters`.
        max_steps: The most iterations. Each takes one eigendecomposition.
        tol: Stop when L, Θ and Λ/β move by less than this share of the size of L and E.
        max_rank: Follow only this many eigenvectors from one iteration to the next, which is several times
            faster. The minimum is the same if its L has no higher rank. Noise adds to that rank: at the
            default δ, n/4 is usually enough.

    Returns:
        The last state, whose fields include ``low_rank`` and ``deviations``, and whether it converged.
    """
    split, _, converged = _asalm(view, delta, pace, max_steps, tol, max_rank)
    return split, converged


def split_view(view: Array, rank: int, **options: Any) -> tuple[Array, ...]:
    """ASALM and then Algorithm 4 on one view: U, H, Θ, σ̂, ĥ, and whether ASALM converged."""
    rank = checked_rank(rank, len(view))
    split, (values, vectors), converged = _asalm(view, **options)
    if len(values) < rank:
        raise ValueError(f"max_rank must be at least the rank, {rank}, not {len(values)}")
    seen = ~jnp.isnan(view)
    strength = divide(jnp.trace(split.low_rank), seen.any(axis=1).sum(dtype=view.dtype))
    factor = vectors[:, :rank] * root(values[:rank])
    return unit_rows(factor), row_norms(factor), split.deviations, _noise(view, split), strength, converged


@jitted("rank", "max_rank")
def _warm_start(views: Array, rank: int, weights: Array, max_rank: int | None, **options: Any) -> WarmStart:
    embeddings, degrees, *rest = lax.map(partial(split_view, rank=rank, max_rank=max_rank, **options), views)
    return WarmStart(Params(merge_embeddings(embeddings, weights), degrees), embeddings, *rest)


def warm_start(
    views: Any,
    rank: int,
    *,
    weights: ArrayLike | None = None,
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
    weights = jnp.ones(len(dense), dense.dtype) if weights is None else jnp.asarray(weights, dense.dtype)
    if weights.shape != dense.shape[:1]:
        raise ValueError(f"weights must have shape ({len(dense)},), one for each view, not {weights.shape}")
    return _warm_start(dense, rank, weights, max_rank, delta=delta, pace=pace, max_steps=max_steps, tol=tol)

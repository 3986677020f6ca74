"""ASALM, run to its end: one view as a low-rank part, a sparse part and noise."""

from functools import partial
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import Eigenpairs, eigh_with_gaps
from mslbm_jax.steps.asalm import AsalmParameters, Split, advance_split, tracked_eigenpairs

PACE = 0.05
MAX_STEPS = 100
TOLERANCE = 1e-2


class AsalmOptions(NamedTuple):
    """The arguments of `asalm` that may be traced."""

    delta: ArrayLike | None = None
    pace: ArrayLike = PACE
    max_steps: ArrayLike = MAX_STEPS
    tol: ArrayLike = TOLERANCE


class AsalmRun(NamedTuple):
    """ASALM's state, the eigenpairs of its L, and whether it has met its tolerance."""

    split: Split
    eigenpairs: Eigenpairs
    converged: Array


@jitted()
def asalm_parameters(view: Array, delta: ArrayLike | None = None, pace: ArrayLike = PACE) -> AsalmParameters:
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
    delta = 1 / n if delta is None else delta
    mean_size = jnp.nanmean(jnp.abs(view))
    dtype = mean_size.dtype
    return AsalmParameters(
        nuclear=jnp.asarray(delta * (n**2 + 8**0.5 * n) ** 0.5, dtype),
        sparse=jnp.asarray(n**-0.5, dtype),
        penalty=jnp.asarray(pace / jnp.where(mean_size > 0, mean_size, 1), dtype),
    )


def run_asalm(view: Array, options: AsalmOptions, max_rank: int | None) -> AsalmRun:
    """`asalm`, with the eigenpairs of its L."""
    n = len(view)
    chex.assert_shape(view, (n, n))
    chex.assert_type(view, float)
    width = n if max_rank is None else min(whole_number(max_rank, "max_rank"), n)
    parameters = asalm_parameters(view, options.delta, options.pace)

    def iteration(now: AsalmRun) -> AsalmRun:
        decompose = (
            eigh_with_gaps if width == n else partial(tracked_eigenpairs, basis=now.eigenpairs.vectors)
        )
        new, eigenpairs = advance_split(view, now.split, parameters, decompose)
        moves = jax.tree.map(jnp.subtract, new, now.split)
        squared_moves = moves.low_rank**2 + moves.deviations**2 + (moves.multiplier / parameters.penalty) ** 2
        # Θ is left out of the size, since a few gross entries would hide how much L still moves.
        squared_sizes = new.low_rank**2 + new.noise**2
        converged = jnp.sum(squared_moves - options.tol**2 * squared_sizes) <= 0
        return AsalmRun(split=new, eigenpairs=eigenpairs, converged=converged)

    zeros = jnp.zeros_like(view)
    random_basis = jax.random.uniform(jax.random.key(0), (n, width), view.dtype, -1, 1)
    first = AsalmRun(
        split=Split(low_rank=zeros, deviations=zeros, noise=zeros, multiplier=zeros),
        eigenpairs=Eigenpairs(values=jnp.zeros(width, view.dtype), vectors=random_basis),
        converged=jnp.array(False),
    )
    end = repeat_while(lambda now: ~now.converged, iteration, first, at_most=options.max_steps)
    # Rounding must not make an entry differ from its mirror image.
    return end._replace(split=jax.tree.map(lambda part: (part + part.T) / 2, end.split))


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
    end = run_asalm(view, AsalmOptions(delta=delta, pace=pace, max_steps=max_steps, tol=tol), max_rank)
    return end.split, end.converged

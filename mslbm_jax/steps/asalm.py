"""One iteration of ASALM (Algorithm 6), which splits a view into low-rank, sparse and small parts."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import (
    Eigenpairs,
    eigh,
    eigh_with_gaps,
    fill_nan,
    gram,
    soft_threshold,
    unit_rows,
    whitener,
)


class Split(NamedTuple):
    """ASALM's state: ``W ≈ L + Θ + E`` and the multiplier Λ, each (n, n)."""

    low_rank: Array
    deviations: Array
    noise: Array
    multiplier: Array


class AsalmParameters(NamedTuple):
    """The weights μ of the nuclear norm and τ of the sum of ``|Θ|``, and the augmented Lagrangian's β."""

    nuclear: ArrayLike
    sparse: ArrayLike
    penalty: ArrayLike


def tracked_eigenpairs(matrix: Array, basis: Array) -> Eigenpairs:
    """The k eigenpairs of largest size, by one round of subspace iteration from a nearby basis, (n, k)."""
    image = unit_rows(basis.T @ matrix).T
    orthonormal = image @ whitener(gram(image))
    values, rotation = eigh(orthonormal.T @ (matrix @ orthonormal))
    return Eigenpairs(values=values, vectors=orthonormal @ rotation)


def advance_split(
    view: Array, split: Split, parameters: AsalmParameters, decompose: Callable[[Array], Eigenpairs]
) -> tuple[Split, Eigenpairs]:
    """`asalm_step` with any way to find eigenpairs. It also returns those of the new L."""
    chex.assert_shape([view, *split], (len(view), len(view)))
    mu, tau, beta = map(jnp.asarray, parameters)
    target = fill_nan(view) + split.multiplier / beta

    # Line 1. E is free where the view is not observed.
    noise = jnp.where(jnp.isnan(view), 1, beta / (1 + beta)) * (target - split.low_rank - split.deviations)
    # Line 2.
    deviations = soft_threshold(target - noise - split.low_rank, tau / beta)
    # Line 3. The singular values of a symmetric matrix are the sizes of its eigenvalues.
    values, vectors = decompose(target - noise - deviations)
    values = soft_threshold(values, mu / beta)
    low_rank = (vectors * values) @ vectors.T
    # Line 4.
    multiplier = beta * (target - low_rank - deviations - noise)

    new = Split(low_rank=low_rank, deviations=deviations, noise=noise, multiplier=multiplier)
    return new, Eigenpairs(values=values, vectors=vectors)


@jitted()
def asalm_step(view: Array, split: Split, nuclear: ArrayLike, sparse: ArrayLike, penalty: ArrayLike) -> Split:
    """One iteration toward the least ``½‖E‖² + μ‖L‖_* + τ‖Θ‖₁`` with ``L + Θ + E = W`` (Algorithm 6).

    E is free at entries that are not observed, so L completes them.

    Args:
        view: W, (n, n).
        split: The last state; zeros at first.
        nuclear: μ.
        sparse: τ.
        penalty: β.
    """
    parameters = AsalmParameters(nuclear=nuclear, sparse=sparse, penalty=penalty)
    new, _ = advance_split(view, split, parameters, eigh_with_gaps)
    return new

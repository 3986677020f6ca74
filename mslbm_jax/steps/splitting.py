"""One iteration of ASALM, which splits a view into low-rank, sparse and small parts."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import eigh, gram, soft_threshold, unit_rows, whitener
from mslbm_jax.steps.algorithms import eigenpairs, fill

Eigenpairs = tuple[Array, Array]


class Split(NamedTuple):
    """ASALM's state: ``W ≈ L + Θ + E`` and the multiplier Λ, each (n, n)."""

    low_rank: Array
    deviations: Array
    noise: Array
    multiplier: Array


def tracked_eigenpairs(matrix: Array, basis: Array) -> Eigenpairs:
    """The k eigenpairs of largest size, by one round of subspace iteration from a nearby basis, (n, k).

    They come by falling eigenvalue, as from `eigenpairs`.
    """
    image = unit_rows(basis.T @ matrix).T
    basis = image @ whitener(gram(image))
    values, rotation = eigh(basis.T @ (matrix @ basis))
    return values[::-1], basis @ rotation[:, ::-1]


def advance_split(
    view: Array,
    split: Split,
    nuclear: ArrayLike,
    sparse: ArrayLike,
    penalty: ArrayLike,
    decompose: Callable[[Array], Eigenpairs],
) -> tuple[Split, Eigenpairs]:
    """`asalm_step` with any way to find eigenpairs. It also returns those of the new L."""
    chex.assert_shape([view, *split], (len(view), len(view)))
    goal = fill(view) + split.multiplier / penalty
    share = jnp.where(jnp.isnan(view), 1, penalty / (1 + penalty))
    noise = share * (goal - split.low_rank - split.deviations)
    deviations = soft_threshold(goal - noise - split.low_rank, sparse / penalty)
    # The singular values of a symmetric matrix are the sizes of its eigenvalues.
    values, vectors = decompose(goal - noise - deviations)
    values = soft_threshold(values, nuclear / penalty)
    low_rank = (vectors * values) @ vectors.T
    multiplier = (goal - low_rank - deviations - noise) * penalty
    return Split(low_rank, deviations, noise, multiplier), (values, vectors)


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
    return advance_split(view, split, nuclear, sparse, penalty, eigenpairs)[0]

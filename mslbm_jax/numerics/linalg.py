"""Small pieces of linear algebra that the method is built from."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from mslbm_jax.numerics.control import differentiated_as
from mslbm_jax.numerics.devices import on_cpu

Factors = TypeVar("Factors")

_TINY_NORM = 1e-30
_LONGEST_RUNNING_SUM = 8388  # terms, whose rounding errors in float32 stay under a thousandth of their sum


class Eigenpairs(NamedTuple):
    """Eigenvalues, largest first, and their vectors as columns."""

    values: Array
    vectors: Array


class SingularTriplets(NamedTuple):
    """The matrix ``left @ diag(values) @ right``, with the largest values first."""

    left: Array
    values: Array
    right: Array


@jax.jit
def safe_divide(top: ArrayLike, bottom: ArrayLike) -> Array:
    """``top / bottom`` where the bottom is positive and zero elsewhere, with finite gradients."""
    return jnp.divide(top, jnp.where(jnp.greater(bottom, 0), bottom, jnp.inf))


@jax.jit
def safe_sqrt(square: ArrayLike) -> Array:
    """A square root whose value and gradient are zero at and below zero."""
    positive = jnp.greater(square, 0)
    return jnp.where(positive, jnp.sqrt(jnp.where(positive, square, 1)), 0)


def safe_log(values: Array) -> Array:
    """A logarithm whose value and gradient are zero at and below zero."""
    return jnp.log(jnp.where(values > 0, values, 1))


def fill_nan(values: Array, filling: ArrayLike = 0) -> Array:
    """Replace NaN, and nothing else."""
    return jnp.where(jnp.isnan(values), filling, values)


def clip(values: Array, limit: ArrayLike) -> Array:
    """Entries within ±limit. On a CPU, selection is much faster than `jnp.clip`."""
    floor = jnp.negative(limit)
    capped = jnp.where(values > limit, limit, values)
    return jnp.where(capped < floor, floor, capped)


def smooth_clip(values: Array, limit: ArrayLike) -> Array:
    """`clip` with a continuous slope, which falls from one at half the limit to zero at 1.5 times it."""
    within = clip(values, 1.5 * limit)
    beyond_half = within - clip(within, limit / 2)
    return within - beyond_half * jnp.abs(beyond_half * safe_divide(0.5, limit))


def ramp(values: Array, start: Array | float, end: Array | float) -> Array:
    """Zero up to the start, one from the end on, and linear between: a cut that leaves no jump."""
    return jnp.clip((values - start) / (end - start), 0, 1)


def soft_threshold(values: Array, threshold: ArrayLike) -> Array:
    """Move each entry toward zero by ``threshold``, and stop at zero."""
    return values - clip(values, threshold)


@jax.custom_jvp
def sum_each(*terms: Array) -> tuple[Array, ...]:
    """The sums along the last axis of several arrays of one shape.

    This is for passes over the views: a CPU makes all the sums in one loop, and stores none of the terms.
    """
    if terms[0].shape[-1] > _LONGEST_RUNNING_SUM:
        return tuple(term.sum(axis=-1) for term in terms)
    zeros = tuple(np.zeros((), term.dtype) for term in terms)
    return lax.reduce(terms, zeros, partial(jax.tree.map, lax.add), [terms[0].ndim - 1])


@sum_each.defjvp
def _sum_each_jvp(
    terms: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[tuple[Array, ...], tuple[Array, ...]]:
    return sum_each(*terms), tuple(tangent.sum(axis=-1) for tangent in tangents)


def row_norms(matrix: Array) -> Array:
    """The length of each row."""
    return safe_sqrt(jnp.sum(matrix**2, axis=-1))


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one. A zero row stays zero."""
    return safe_divide(matrix, row_norms(matrix)[..., None])


def numpy_unit_rows(matrix: np.ndarray) -> np.ndarray:
    """`unit_rows` in NumPy, which compiles nothing."""
    return matrix / np.linalg.norm(matrix, axis=1, keepdims=True).clip(_TINY_NORM)


def gram(factor: Array) -> Array:
    """``XᵀX``, over the last two axes."""
    return factor.mT @ factor


def outer(factor: Array) -> Array:
    """``X Xᵀ``, over the last two axes."""
    return factor @ factor.mT


def pair_products(vector: Array) -> Array:
    """``h hᵀ``, over the last axis."""
    return vector[..., :, None] * vector[..., None, :]


def _one_at_a_time(decompose: Callable[[Array], Factors]) -> Callable[[Array], Factors]:
    """Make `jax.vmap` take the matrices in turn on a CPU, where a batch can hang waiting for threads."""
    if not on_cpu():
        return decompose
    return differentiated_as(jax.custom_batching.sequential_vmap(decompose), decompose)


def eigh(matrix: Array) -> Eigenpairs:
    """All eigenpairs of a symmetric matrix, largest first."""
    values, vectors = _one_at_a_time(lambda one: jnp.linalg.eigh(one))(matrix)
    return Eigenpairs(values=values[::-1], vectors=vectors[:, ::-1])


def eigh_with_gaps(matrix: Array) -> Eigenpairs:
    """`eigh` with NaN read as zero. The vectors are exactly zero in a row that has no entries."""
    matrix = fill_nan(matrix)
    values, vectors = eigh(matrix)
    # Rounding leaves tiny numbers in such a row, which scaling to unit length would blow up.
    return Eigenpairs(values=values, vectors=vectors * matrix.any(axis=1, keepdims=True))


def leading_factor(pairs: Eigenpairs, rank: int) -> Array:
    """The X, (n, rank), for which ``X Xᵀ`` is the nearest positive semi-definite matrix of that rank."""
    return pairs.vectors[:, :rank] * safe_sqrt(pairs.values[:rank])


def svd(matrix: Array) -> SingularTriplets:
    """The thin singular value decomposition."""
    left, values, right = _one_at_a_time(lambda one: jnp.linalg.svd(one, full_matrices=False))(matrix)
    return SingularTriplets(left=left, values=values, right=right)


def whitener(square: Array) -> Array:
    """A matrix M with ``M Mᵀ ≈ square⁻¹``. A ridge at the level of rounding keeps singular input finite."""
    identity = np.eye(len(square), dtype=square.dtype)
    precision = jnp.finfo(square.dtype)
    relative_ridge = 4 * len(square) * precision.eps
    absolute_ridge = precision.tiny / precision.eps
    ridged = square * (1 + relative_ridge * identity) + absolute_ridge * identity
    lower = lax.linalg.cholesky(ridged, symmetrize_input=False)
    return solve_triangular(lower, identity, lower=True).T


def inverse(square: Array) -> Array:
    """The inverse of a positive semi-definite matrix, with the ridge of `whitener`."""
    return outer(whitener(square))


def procrustes(rows: Array, target: Array) -> Array:
    """The rotation R for which ``rows R`` lies closest to the target."""
    cross = rows.T @ target
    # With this ridge, a direction that the target says nothing about stays as it is.
    precision = jnp.finfo(rows.dtype)
    ridge = precision.eps * jnp.abs(cross).sum() + precision.tiny
    triplets = svd(cross + ridge * np.eye(len(cross), dtype=cross.dtype))
    return triplets.left @ triplets.right


def product_change(old: Array, new: Array) -> Array:
    """``‖new newᵀ − old oldᵀ‖ / ‖mean meanᵀ‖`` in the Frobenius norm, from r × r matrices alone.

    With D = new − old and S = new + old, the change is ``(D Sᵀ + S Dᵀ) / 2``. In that form nothing cancels
    when the two are close.
    """
    difference = new - old
    total = new + old
    cross = difference.T @ total
    total_gram = gram(total)
    squared_change = (jnp.vdot(gram(difference), total_gram) + jnp.vdot(cross, cross.T)) / 2
    squared_size = jnp.vdot(total_gram, total_gram) / 16
    return jnp.sqrt(jnp.abs(safe_divide(squared_change, squared_size)))


def leaf_norms(tree: object) -> Array:
    """The Euclidean norm of each leaf of a pytree."""
    return jnp.stack([jnp.linalg.vector_norm(leaf) for leaf in jax.tree.leaves(tree)])

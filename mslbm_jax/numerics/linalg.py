"""Small pieces of linear algebra that the method is built from."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from mslbm_jax.numerics.control import derived_as

NEGLIGIBLE = 1e-3
"""What is smaller than this share of its measure counts as nothing."""


def _in_turn(decompose: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """`jax.vmap` takes the matrices one by one. As a batch on a CPU, they can hang waiting for threads."""
    on_cpu = jax.default_backend() == "cpu"
    return derived_as(jax.custom_batching.sequential_vmap(decompose), decompose) if on_cpu else decompose


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, smallest first, and their vectors."""
    return _in_turn(lambda one: jnp.linalg.eigh(one))(matrix)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    return _in_turn(lambda one: jnp.linalg.svd(one, full_matrices=False))(matrix)


@jax.jit
def divide(top: Any, bottom: Any) -> Array:
    """``top / bottom`` where the bottom is positive and zero elsewhere, with finite gradients."""
    return top / jnp.where(bottom > 0, bottom, jnp.inf)


@jax.jit
def root(square: Array) -> Array:
    """A square root whose value and gradient are zero at and below zero."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


@jax.custom_jvp
def totals(*terms: Array) -> Any:
    """The sums along the last axis of arrays of one shape.

    For two arrays or more, a CPU runs this as one kernel that stores no term. Each `jnp.sum` is up to three.
    """
    if terms[0].shape[-1] * np.finfo(np.float32).eps > NEGLIGIBLE:  # a running sum would lose too much
        return tuple(each.sum(-1) for each in terms)
    add = partial(jax.tree.map, lax.add)
    return lax.reduce(terms, tuple(np.zeros((), each.dtype) for each in terms), add, [terms[0].ndim - 1])


totals.defjvp(lambda terms, slopes: (totals(*terms), tuple(each.sum(-1) for each in slopes)))


@jax.jit
def total(values: Array) -> Array:
    """The sum along the last axis, as one kernel."""
    return jnp.add(*totals(values, jnp.zeros_like(values)))


def inner(one: Array, other: Array) -> Array:
    """``tr(AᵀB)``."""
    return total((one * other).ravel())


def row_norms(matrix: Array) -> Array:
    """The length of each row."""
    return root(jnp.sum(matrix**2, -1))


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    return divide(matrix, row_norms(matrix)[..., None])


def clip(values: Array, limit: ArrayLike) -> Array:
    """Entries within ±limit. On a CPU, selection is much faster than `jnp.clip`."""
    capped, floor = jnp.where(values > limit, limit, values), jnp.negative(limit)
    return jnp.where(capped < floor, floor, capped)


def soft_threshold(values: Array, threshold: ArrayLike) -> Array:
    """Move each entry toward zero by ``threshold``, and stop at zero."""
    return values - clip(values, threshold)


def gram(factor: Array) -> Array:
    """``XᵀX``, over the last two axes."""
    return factor.mT @ factor


def whitener(square: Array) -> Array:
    """A matrix M with ``M Mᵀ ≈ square⁻¹``. A ridge at the level of rounding keeps singular input finite."""
    identity, precision = np.eye(len(square), dtype=square.dtype), jnp.finfo(square.dtype)
    ridged = (
        square * (1 + 4 * len(square) * precision.eps * identity) + precision.tiny / precision.eps * identity
    )
    lower = lax.linalg.cholesky(ridged, symmetrize_input=False)
    return solve_triangular(lower, identity, lower=True).T


def inverse(square: Array) -> Array:
    """The inverse of a positive semi-definite matrix, with the ridge of `whitener`."""
    return gram(whitener(square).T)


def procrustes(rows: Array, target: Array) -> Array:
    """The rotation R for which ``rows R`` lies closest to the target. What nothing ties stays as it is."""
    cross, precision = rows.T @ target, jnp.finfo(rows.dtype)
    left, _, right = svd(
        cross + (precision.eps * jnp.abs(cross).sum() + precision.tiny) * np.eye(len(cross), dtype=bool)
    )
    return left @ right


def key_or_default(key: Array | None) -> Any:
    """A key, or the words of ``jax.random.key(0)``, which need no compilation."""
    return np.zeros(2, np.uint32) if key is None else key


def uniform(key: Array, shape: tuple[int, ...], salt: ArrayLike = 0) -> Array:
    """Draws from [0, 1) that hash the key, the salt and each position.

    A larger shape extends a smaller one, so padding changes no draw. It also compiles far quicker than
    `jax.random`, and is random enough to start a search.
    """
    words = jax.random.key_data(key) if jnp.issubdtype(key.dtype, jax.dtypes.prng_key) else jnp.asarray(key)
    positions = (lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in range(len(shape)))
    bits = words[0]
    for word in (words[-1], jnp.asarray(salt).astype(jnp.uint32), *positions, jnp.uint32(0)):
        bits = (bits ^ bits >> 15) * jnp.uint32(0x9E3779B1) + word + 1
        bits = (bits ^ bits >> 13) * jnp.uint32(0x85EBCA77)
    return (bits >> 8).astype(jnp.float32) / 2**24


def product_change(old: Array, new: Array) -> Array:
    """``‖new newᵀ − old oldᵀ‖ / ‖new newᵀ‖`` in the Frobenius norm, from r × r matrices alone."""
    # Written in the difference, so that nothing cancels when the two are close.
    difference, total = new - old, new + old
    mixed, size = difference.T @ total, gram(total)
    change = (inner(gram(difference), size) + inner(mixed, mixed.T)) / 2
    return jnp.sqrt(jnp.abs(divide(change, inner(size, size) / 16)))

"""Small pieces of linear algebra that the method is built from."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

_OVERSAMPLING = 10


def in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, let `jax.vmap` run a function's instances one after another. Derivatives bypass that rule.

    Large decompositions need this: as a batch they wait for the threads that they occupy, and can hang.
    """
    if jax.default_backend() != "cpu":
        return function
    wrapped = jax.custom_jvp(jax.custom_batching.sequential_vmap(function))
    wrapped.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return wrapped


def eigh(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues of a symmetric matrix, smallest first, and their vectors."""
    return in_turn(lambda one: tuple(jnp.linalg.eigh(one)))(matrix)


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin singular value decomposition."""
    return in_turn(lambda one: tuple(jnp.linalg.svd(one, full_matrices=False)))(matrix)


def matmul(left: Array, right: Array) -> Array:
    """A matrix product at the operands' full precision, whatever the device's default."""
    return jnp.matmul(left, right, precision="highest")


def divide(top: ArrayLike, bottom: ArrayLike) -> Array:
    """``top / bottom`` where the bottom is positive and zero elsewhere, with finite gradients."""
    positive = jnp.asarray(bottom) > 0
    return jnp.where(positive, top / jnp.where(positive, bottom, 1), 0)


def root(square: Array) -> Array:
    """A square root whose value and gradient are zero at and below zero."""
    return jnp.where(square > 0, jnp.sqrt(jnp.where(square > 0, square, 1)), 0)


def row_norms(matrix: Array) -> Array:
    """The length of each row."""
    return root(jnp.sum(matrix**2, axis=-1))


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length one; a zero row stays zero."""
    return divide(matrix, row_norms(matrix)[..., None])


def clip(values: Array, limit: ArrayLike) -> Array:
    """Entries within ±limit. On a CPU, selection is much faster than `jnp.clip`."""
    return jnp.where(values > limit, limit, jnp.where(-values > limit, jnp.negative(limit), values))


def soft_threshold(values: Array, threshold: ArrayLike) -> Array:
    """Move each entry toward zero by ``threshold``, and stop at zero."""
    return values - clip(values, threshold)


def combine(coefficients: Array, stack: Array) -> Array:
    """``Σ_s diag(coefficients_s) stack_s`` for (m, n) and (m, n, r). On a CPU a reduction is far slower."""

    def add(view: int, total: Array) -> Array:
        return total + coefficients[view, :, None] * stack[view]

    return lax.fori_loop(0, len(stack), add, jnp.zeros_like(stack[0]), unroll=4)


def gram(factor: Array) -> Array:
    """``XᵀX``, over the last two axes."""
    return matmul(factor.mT, factor)


def whitener(square: Array) -> Array:
    """A matrix M with ``M Mᵀ ≈ square⁻¹``. A ridge at the level of rounding keeps singular input finite."""
    identity = jnp.eye(len(square), dtype=square.dtype)
    size = jnp.trace(square)
    ridge = jnp.where(size > 0, 4 * jnp.finfo(square.dtype).eps * size, 1)
    lower = lax.linalg.cholesky(square + ridge * identity, symmetrize_input=False)
    return solve_triangular(lower, identity, lower=True).T


def leading_eigenpairs(
    multiply: Callable[[Array], Array], n: int, rank: int, key: Array, dtype: Any, iterations: int
) -> tuple[Array, Array]:
    """Approximate the largest eigenvalues of a symmetric operator by subspace iteration.

    Args:
        multiply: Applies the operator to an (n, k) matrix.
        n: The operator's size.
        rank: How many pairs to return.
        key: Draws the first subspace.
        dtype: The precision to work in.
        iterations: How often to apply the operator, at least twice.

    Returns:
        The eigenvalues, (rank,), largest first, and their eigenvectors, (n, rank).
    """

    def iterate(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        basis, image = carry
        # A shift by about the smallest eigenvalue in play favours positive ones over negative ones.
        shift = 0.5 * divide(row_norms(image.T), row_norms(basis.T)).min()
        image = unit_rows((image + shift * basis).T).T
        basis = matmul(image, whitener(gram(image)))
        return basis, multiply(basis)

    probe = jax.random.uniform(key, (n, min(rank + _OVERSAMPLING, n)), jnp.float32, -1, 1).astype(dtype)
    basis, image = lax.fori_loop(0, iterations, iterate, (probe, probe))
    values, rotation = jnp.linalg.eigh(matmul(basis.T, image))
    values, rotation = values[::-1][:rank], rotation[:, ::-1][:, :rank]
    # The image is one application further on than the basis, at no cost.
    return values, unit_rows(matmul(image, rotation).T).T


def product_change(old: Array, new: Array) -> Array:
    """``‖new newᵀ − old oldᵀ‖ / ‖new newᵀ‖`` in the Frobenius norm, from r × r matrices alone."""
    # Written in the difference, so that nothing cancels when the two are close.
    difference, total = new - old, new + old
    mixed, size = matmul(difference.T, total), gram(total)
    change = (jnp.vdot(gram(difference), size) + jnp.vdot(mixed, mixed.T)) / 2
    return root(divide(change, jnp.vdot(size, size) / 16))

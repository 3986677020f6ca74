"""Small pieces of linear algebra that the method is built from."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

_OVERSAMPLING, _LOW_END = 10, 2
_SETTLED, _MOST_ITERATIONS = 5e-3, 30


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

    return lax.fori_loop(0, len(stack), add, jnp.zeros_like(stack[0]))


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


def or_default(key: Array | None) -> Any:
    """A key, or the words of ``jax.random.key(0)``, which need no compilation."""
    return np.zeros(2, np.uint32) if key is None else key


def uniform(key: Array, shape: tuple[int, ...], salt: ArrayLike = 0) -> Array:
    """Draws from [0, 1) that hash the key, the salt and each position.

    A larger shape extends a smaller one, so padding changes no draw. It also compiles far quicker than
    `jax.random`, and is random enough to start a search.
    """
    words = jax.random.key_data(key)
    positions = (lax.broadcasted_iota(jnp.uint32, shape, axis) for axis in range(len(shape)))
    bits = words[0]
    for word in (words[-1], jnp.asarray(salt).astype(jnp.uint32), *positions, jnp.uint32(0)):
        bits = (bits ^ bits >> 15) * jnp.uint32(0x9E3779B1) + word + 1
        bits = (bits ^ bits >> 13) * jnp.uint32(0x85EBCA77)
    return (bits >> 8).astype(jnp.float32) / 2**24


class _Subspace(NamedTuple):
    basis: Array
    image: Array
    earlier: Array  # the basis before this one, in this one's coordinates
    trace: Array
    gain: Array
    steps: Array


def leading_eigenpairs(
    multiply: Callable[[Array], Array], n: int, width: int, key: Array, dtype: Any
) -> tuple[Array, Array]:
    """Approximate the extreme eigenpairs of a symmetric operator by subspace iteration with momentum.

    Args:
        multiply: Applies the operator to an (n, k) matrix.
        n: The operator's size.
        width: How many of the largest pairs are wanted.
        key: Draws the first subspace.
        dtype: The precision to work in.

    Returns:
        Eigenvalues, largest first, and their eigenvectors as columns. Some rougher ones follow the wanted
        ones, and the last of them estimates the lowest eigenvalue.
    """
    upper = np.arange(width + _OVERSAMPLING) < width + _OVERSAMPLING - _LOW_END

    def improve(now: _Subspace) -> _Subspace:
        # With c the least eigenvalue in play, Chebyshev's recurrence damps all from −3c to c.
        least = jnp.min(divide(row_norms(now.image.T), row_norms(now.basis.T)), where=upper, initial=jnp.inf)
        least *= now.steps > 0
        moved = now.image + jnp.where(upper, least, -least) * now.basis - least**2 * now.earlier
        scale = divide(1, row_norms(moved.T))
        white = scale[:, None] * whitener(gram(moved * scale))
        basis = matmul(moved, white)
        image = multiply(basis)
        trace = jnp.vdot(basis[:, :width], image[:, :width])
        earlier = matmul(now.basis, white) * (now.steps > 0)
        return _Subspace(basis, image, earlier, trace, jnp.abs(trace - now.trace), now.steps + 1)

    def unsettled(now: _Subspace) -> Array:
        return (now.steps < 3) | ((now.gain > _SETTLED * now.trace) & (now.steps < _MOST_ITERATIONS))

    probe, zero = (uniform(key, (n, len(upper))) - 0.5).astype(dtype), jnp.zeros((), dtype)
    end = lax.while_loop(unsettled, improve, _Subspace(probe, probe, probe, zero, zero, jnp.int32(0)))
    values, rotation = jnp.linalg.eigh(matmul(end.basis.T, end.image))
    # The image is one application further on than the basis, at no cost.
    return values[::-1], unit_rows(matmul(end.image, rotation[:, ::-1]).T).T


def product_change(old: Array, new: Array) -> Array:
    """``‖new newᵀ − old oldᵀ‖ / ‖new newᵀ‖`` in the Frobenius norm, from r × r matrices alone."""
    # Written in the difference, so that nothing cancels when the two are close.
    difference, total = new - old, new + old
    mixed, size = matmul(difference.T, total), gram(total)
    change = (jnp.vdot(gram(difference), size) + jnp.vdot(mixed, mixed.T)) / 2
    return root(divide(change, jnp.vdot(size, size) / 16))

"""The leading eigenpairs of a symmetric operator, from its products with a block of vectors."""

import math
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from mslbm_jax.numerics.control import differentiable_while
from mslbm_jax.numerics.linalg import Eigenpairs, eigh, gram, row_norms, unit_rows, whitener

_OVERSAMPLING = 6  # spare columns at least
_WIDTH_UNIT = 8  # the block is a multiple of this wide, which a CPU reads faster
_LOW_COLUMNS = 2  # the last ones, which seek the lowest eigenvalue
_TOLERANCE = 5e-3  # on the relative gain in the sum of the wanted eigenvalues
_FEWEST_ITERATIONS = 3
_MOST_ITERATIONS = 30


class Operator(Protocol):
    """A pytree that stands for a symmetric matrix, (n, n)."""

    def multiply(self, block: Array) -> Array:
        """The product with a block, (n, k)."""


class _Subspace(NamedTuple):
    basis: Array
    image: Array  # the operator times the basis
    last_basis: Array  # in the coordinates of this one
    trace: Array  # the sum of the wanted eigenvalues
    gain: Array
    iterations: Array


def leading_eigenpairs(operator: Operator, n: int, count: int, key: Array, dtype: DTypeLike) -> Eigenpairs:
    """Approximate the extreme eigenpairs by subspace iteration with momentum.

    Args:
        operator: The eigenvalues have derivatives with respect to it, and the vectors have none.
        n: The operator's size.
        count: How many of the largest pairs are wanted.
        key: Draws the first subspace.
        dtype: The precision to work in.

    Returns:
        The wanted eigenvectors, and more values than vectors: some rougher ones follow the wanted ones, and
        the last estimates the lowest eigenvalue.
    """
    width = math.ceil((count + _OVERSAMPLING) / _WIDTH_UNIT) * _WIDTH_UNIT
    is_wanted = np.arange(width) < count
    seeks_top = np.arange(width) < width - _LOW_COLUMNS

    def improve(operator: Operator, now: _Subspace) -> _Subspace:
        # With c the least eigenvalue in play, Chebyshev's recurrence damps all those from −3c to c.
        started = now.iterations > 0
        least = jnp.min(row_norms(now.image.T), where=seeks_top, initial=jnp.inf)
        least = jnp.where(started, least, 0)
        shifts = jnp.where(seeks_top, least, -least)
        moved = now.image + shifts * now.basis - least**2 * now.last_basis

        orthonormalise = whitener(gram(moved))
        basis = moved @ orthonormalise
        image = operator.multiply(basis)
        trace = jnp.vdot(basis * is_wanted, image)
        return _Subspace(
            basis=basis,
            image=image,
            last_basis=now.basis @ jnp.where(started, orthonormalise, 0),
            trace=trace,
            gain=jnp.abs(trace - now.trace),
            iterations=now.iterations + 1,
        )

    def is_unsettled(now: _Subspace) -> Array:
        return (now.iterations < _FEWEST_ITERATIONS) | (now.gain > _TOLERANCE * now.trace)

    # Drawn in float32, so that the start is the same in every precision.
    probe = jax.random.uniform(key, (n, width), jnp.float32, -0.5, 0.5).astype(dtype)
    zero = jnp.zeros((), dtype)
    first = _Subspace(
        basis=probe, image=probe, last_basis=probe, trace=zero, gain=zero, iterations=jnp.int32(0)
    )
    end = differentiable_while(is_unsettled, improve, operator, first, at_most=_MOST_ITERATIONS)

    # Rayleigh–Ritz. The vectors come from the image, which is one product further on than the basis.
    projected = end.basis.T @ end.image
    rotation = eigh(lax.stop_gradient(projected)).vectors
    vectors = lax.stop_gradient(end.image) @ rotation[:, :count]
    values = jnp.sum(rotation * (projected @ rotation), axis=0)
    return Eigenpairs(values=values, vectors=unit_rows(vectors.T).T)

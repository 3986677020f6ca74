"""The leading eigenpairs of a symmetric operator, from its products with a block of vectors."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.control import converge
from mslbm_jax.numerics.linalg import divide, eigh, gram, inner, root, total, uniform, whitener

_OVERSAMPLING = 8  # spare columns at least. The block is a multiple of this wide, which a CPU reads faster.
_SETTLED = 5e-3  # the relative gain in the sum of the wanted eigenvalues


class _Subspace(NamedTuple):
    basis: Array
    image: Array
    earlier: Array  # the basis before this one, in this one's coordinates
    trace: Array
    gain: Array
    steps: Array


def _lengths(columns: Array) -> Array:
    return root(total(columns.T**2))


def leading_eigenpairs(
    multiply: Callable[[Any, Array], Array], operator: Any, n: int, width: int, key: Array, dtype: Any
) -> tuple[Array, Array]:
    """Approximate the extreme eigenpairs by subspace iteration with momentum.

    Args:
        multiply: ``multiply(operator, block)`` applies the operator to an (n, k) matrix.
        operator: Any pytree. The eigenvalues have derivatives with respect to it, and the vectors have none.
        n: The operator's size.
        width: How many of the largest pairs are wanted.
        key: Draws the first subspace.
        dtype: The precision to work in.

    Returns:
        Eigenvalues, largest first, and the wanted eigenvectors as columns. Some rougher values follow the
        wanted ones, and the last of them estimates the lowest eigenvalue.
    """
    # The last two columns seek the low end.
    upper = np.arange(width + _OVERSAMPLING + -width % _OVERSAMPLING)[::-1] > 1

    def improve(operator: Any, now: _Subspace) -> _Subspace:
        # With c the least eigenvalue in play, Chebyshev's recurrence damps all from −3c to c.
        least = jnp.min(_lengths(now.image), where=upper, initial=jnp.inf) * (now.steps > 0)
        moved = now.image + jnp.where(upper, least, -least) * now.basis - least**2 * now.earlier
        white = whitener(gram(moved))
        basis = moved @ white
        image = multiply(operator, basis)
        trace = inner(basis * (np.arange(len(upper)) < width), image)
        earlier = now.basis @ (white * (now.steps > 0))
        return _Subspace(basis, image, earlier, trace, jnp.abs(trace - now.trace), now.steps + 1)

    def unsettled(now: _Subspace) -> Array:
        return (now.steps < 3) | (now.gain > _SETTLED * now.trace)

    probe, zero = (uniform(key, (n, len(upper))) - 0.5).astype(dtype), jnp.zeros((), dtype)
    first = _Subspace(probe, probe, probe, zero, zero, jnp.int32(0))
    end = converge(unsettled, improve, operator, first)
    small = end.basis.T @ end.image
    rotation = eigh(lax.stop_gradient(small))[1][:, ::-1]
    # The image is one application further on than the basis, at no cost.
    vectors = lax.stop_gradient(end.image) @ rotation[:, :width]
    return jnp.sum(rotation * (small @ rotation), 0), divide(vectors, _lengths(vectors))

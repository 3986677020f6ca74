"""A linear solve that needs only products with the matrix, and says when it has failed."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.linalg import divide, matmul

_MEMORY, _MOST_STEPS = 40, 400
# Relative residuals, as powers of the precision: 3e-5 and 4e-3 in float32, 7e-11 and 3e-6 in float64.
_AIM, _ACCEPTED = 0.65, 0.35


class _Search(NamedTuple):
    """A solve under way. The operator takes the latest ``moves`` to ``images``, which are orthonormal."""

    answer: Array
    residual: Array
    moves: Array
    images: Array
    steps: Array


def solve(operator: Callable[[Array], Array], right_side: Array) -> Array:
    """Solve by truncated generalised conjugate residuals. An answer that fails the system is NaN.

    The first iterates are those of GMRES. JAX's own compiles the operator several times over.
    """
    eps, size = float(jnp.finfo(right_side.dtype).eps), jnp.linalg.norm(right_side)
    unit = divide(right_side, size)

    def improve(now: _Search) -> _Search:
        image = operator(now.residual)
        known = matmul(now.images, image)
        move, image = now.residual - matmul(known, now.moves), image - matmul(known, now.images)
        move, image = (divide(part, jnp.linalg.norm(image)) for part in (move, image))
        length, slot = matmul(image, now.residual), now.steps % _MEMORY
        moves, images = now.moves.at[slot].set(move), now.images.at[slot].set(image)
        return _Search(
            now.answer + length * move, now.residual - length * image, moves, images, now.steps + 1
        )

    def unfinished(now: _Search) -> Array:
        return (jnp.linalg.norm(now.residual) > eps**_AIM) & (now.steps < _MOST_STEPS)

    none = jnp.zeros((_MEMORY, len(unit)), unit.dtype)
    answer = lax.while_loop(unfinished, improve, _Search(0 * unit, unit, none, none, jnp.int32(0))).answer
    return jnp.where(jnp.linalg.norm(operator(answer) - unit) <= eps**_ACCEPTED, size * answer, jnp.nan)

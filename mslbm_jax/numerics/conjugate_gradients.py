"""A linear solve that needs only products with the matrix, and says when it has failed."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.control import MANY_STEPS, iterate
from mslbm_jax.numerics.linalg import divide

_ACCEPTED = 0.3  # a relative residual, as a power of the precision: 8e-3 in float32, and 2e-5 in float64

Linear = Callable[[Array], Array]


class _Search(NamedTuple):
    answer: Array
    residual: Array
    direction: Array
    size: Array  # of the residual, squared, in the preconditioner's norm
    best: Array
    least: Array


def solve(operator: Linear, precondition: Linear, right_side: Array) -> Array:
    """Solve a positive semi-definite system by conjugate gradients. An answer that fails it is NaN."""
    eps, scale = float(jnp.finfo(right_side.dtype).eps), jnp.abs(right_side).max()
    unit = divide(right_side, scale)  # or its square could leave the range of the precision
    direction = precondition(unit)
    first = jnp.vdot(unit, direction)

    def improve(now: _Search) -> _Search:
        image = operator(now.direction)
        length = divide(now.size, jnp.vdot(now.direction, image))
        answer, residual = now.answer + length * now.direction, now.residual - length * image
        turned = precondition(residual)
        size = jnp.vdot(residual, turned)
        # Rounding along a flat direction can spoil the last steps, and a downward bend ends the search.
        best, least = jnp.where(size < now.least, answer, now.best), jnp.fmin(size, now.least)
        direction = turned + divide(size, now.size) * now.direction
        return _Search(answer, residual, direction, size * (length > 0), best, least)

    start = _Search(0 * unit, unit, direction, first, 0 * unit, first)
    end = iterate(lambda now: now.size > eps * first, improve, start, MANY_STEPS)
    solved = (end.least <= eps ** (2 * _ACCEPTED) * first) & jnp.isfinite(scale + first)
    return jnp.where(solved, scale * end.best, jnp.nan)

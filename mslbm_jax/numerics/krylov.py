"""A linear solve that needs only products with the matrix, and says when it has failed."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.linalg import divide, root

_MOST_STEPS = 2000
# Relative residuals, as powers of the precision: 3e-4 and 8e-3 in float32, 1e-8 and 2e-5 in float64.
_AIM, _ACCEPTED = 0.5, 0.3

Linear = Callable[[Array], Array]


class _Search(NamedTuple):
    answer: Array
    residual: Array
    direction: Array
    size: Array  # of the residual, squared, in the preconditioner's norm
    best: Array
    least: Array
    steps: Array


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
        steps = jnp.where(length > 0, now.steps + 1, _MOST_STEPS)
        return _Search(
            answer, residual, turned + divide(size, now.size) * now.direction, size, best, least, steps
        )

    def unfinished(now: _Search) -> Array:
        return (root(now.size) > eps**_AIM * root(first)) & (now.steps < _MOST_STEPS)

    end = lax.while_loop(
        unfinished, improve, _Search(0 * unit, unit, direction, first, 0 * unit, first, jnp.int32(0))
    )
    solved = (root(end.least) <= eps**_ACCEPTED * root(first)) & jnp.isfinite(scale + first)
    return jnp.where(solved, scale * end.best, jnp.nan)

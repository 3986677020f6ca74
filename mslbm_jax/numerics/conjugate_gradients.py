"""A linear solve that needs only products with the matrix, and says when it has failed."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import safe_divide

# The largest relative residual of an answer, as a power of the precision: 8e-3 in float32, 2e-5 in float64.
_ACCEPTED_POWER = 0.3
_MOST_ITERATIONS = 3000

LinearMap = Callable[[Array], Array]


class _Search(NamedTuple):
    """An ``error`` is the squared norm of a residual, in the preconditioner's metric."""

    answer: Array
    residual: Array
    direction: Array
    error: Array
    best_answer: Array
    best_error: Array


def solve(operator: LinearMap, precondition: LinearMap, right_side: Array) -> Array:
    """Solve a positive semi-definite system by preconditioned conjugate gradients. A failure gives NaN."""
    eps = float(jnp.finfo(right_side.dtype).eps)
    scale = jnp.abs(right_side).max()
    target = safe_divide(right_side, scale)  # or its square could leave the range of the precision

    def improve(now: _Search) -> _Search:
        image = operator(now.direction)
        step_size = safe_divide(now.error, jnp.vdot(now.direction, image))
        answer = now.answer + step_size * now.direction
        residual = now.residual - step_size * image
        preconditioned = precondition(residual)
        error = jnp.vdot(residual, preconditioned)
        return _Search(
            answer=answer,
            residual=residual,
            direction=preconditioned + safe_divide(error, now.error) * now.direction,
            error=jnp.where(step_size > 0, error, 0),  # negative curvature ends the search
            # Rounding along a flat direction can spoil the last steps.
            best_answer=jnp.where(error < now.best_error, answer, now.best_answer),
            best_error=jnp.fmin(error, now.best_error),
        )

    first_direction = precondition(target)
    first_error = jnp.vdot(target, first_direction)
    start = _Search(
        answer=jnp.zeros_like(target),
        residual=target,
        direction=first_direction,
        error=first_error,
        best_answer=jnp.zeros_like(target),
        best_error=first_error,
    )
    end = repeat_while(lambda now: now.error > eps * first_error, improve, start, at_most=_MOST_ITERATIONS)
    accurate = end.best_error <= eps ** (2 * _ACCEPTED_POWER) * first_error
    finite = jnp.isfinite(scale + first_error)
    return jnp.where(accurate & finite, scale * end.best_answer, jnp.nan)

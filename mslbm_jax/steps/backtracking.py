"""The safeguard that keeps an update of the paper's from fitting worse."""

from collections.abc import Callable
from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import fill_nan

_MOST_HALVINGS = 5


class _Backtracking(NamedTuple):
    point: Array
    accepted: Array
    step_size: Array


@full_precision
def backtrack(
    old: Array,
    new: Array,
    *,
    fitted: Callable[[Array], Array],
    target: Array,
    weights: Array | float = 1.0,
    project: Callable[[Array], Array] = lambda point: point,
) -> Array:
    """Go all, half, a quarter, … of the way from ``old`` to ``new``: the most that does not fit worse.

    Args:
        old: The parameters now. They are returned if a thirty-second of the way is still too far.
        new: What an update proposes.
        fitted: Maps parameters to a matrix.
        target: What that should be, with NaN where nothing is observed.
        weights: Those of the entries' squared errors.
        project: Brings a point on the way within the constraints.
    """
    chex.assert_equal_shape([old, new])

    def attempt(search: _Backtracking) -> _Backtracking:
        trial = project(old + search.step_size * (new - old))
        before = fitted(old)
        after = fitted(trial)
        # The change of the squared error, in a form in which nothing cancels.
        changes = weights * (after - before) * (after + before - 2 * target)
        accepted = jnp.sum(fill_nan(changes)) <= 0
        return _Backtracking(
            point=jnp.where(accepted, trial, old), accepted=accepted, step_size=search.step_size / 2
        )

    first_try = attempt(
        _Backtracking(point=old, accepted=jnp.array(False), step_size=jnp.ones((), old.dtype))
    )
    last_try = repeat_while(lambda search: ~search.accepted, attempt, first_try, at_most=_MOST_HALVINGS)
    return last_try.point

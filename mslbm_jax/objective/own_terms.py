"""A user's own model, losses and penalty: checked, and traced afresh at each call."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced, known
from mslbm_jax.numerics.closures import as_it_is_now
from mslbm_jax.numerics.linalg import NEGLIGIBLE
from mslbm_jax.objective.problem import OWN_LOSSES, Loss, Problem, each_loss


class Fitted(NamedTuple):
    """What a model returns: view s is fitted by ``left[s] @ right[s].T + offset[s]``.

    Attributes:
        left: Shape (m, n, r), or (n, r) if all views share it.
        right: Likewise.
        offset: It broadcasts to (m, n, n). One intercept for each view has the shape (m, 1, 1).
    """

    left: Any
    right: Any
    offset: Any = 0.0


def fitted(problem: Problem, params: Any) -> Fitted:
    """The model's factors, (m, n, r) each. An offset that is not of the pairs becomes one more column."""
    found, (m, n) = problem.model(params, problem.args), problem.views.shape
    if not isinstance(found, Fitted):
        raise ValueError(f"the model must return ms.solvers.Fitted(left, right, offset), not {type(found)}")
    shapes = tuple(map(jnp.shape, found))
    try:
        rank = shapes[0][-1]
        left, right = (jnp.broadcast_to(each, (m, n, rank)).astype(problem.views.dtype) for each in found[:2])
        offset = jnp.array(found.offset, left.dtype, ndmin=3)
        jnp.broadcast_to(offset, (m, n, n))
    except (ValueError, IndexError):
        raise ValueError(
            f"the model must return two factors of shape ({m}, {n}, r) and an offset that broadcasts to "
            f"({m}, {n}, {n}), but their shapes are {shapes}"
        ) from None
    if min(offset.shape[1:]) > 1:
        return Fitted(left, right, offset)
    ones = jnp.ones((m, n, 1), left.dtype)
    columns = (ones * offset, ones) if offset.shape[2] == 1 else (ones, ones * offset.mT)
    return Fitted(jnp.dstack([left, columns[0]]), jnp.dstack([right, columns[1]]), None)


def loss_at_zero(loss: Loss, threshold: Any) -> Array:
    """(a, b, c) for which the loss of an observed zero is ``a + b f + c f² / 2``, if it is a quadratic."""
    if loss in OWN_LOSSES:  # Θ is confined to the stored entries
        return jnp.array([0.0, 0, 1], threshold.dtype)
    one, two, three = loss(jnp.arange(1, 4, dtype=threshold.dtype), jnp.zeros(3, threshold.dtype), threshold)
    bend = one - 2 * two + three
    return jnp.stack([2 * one - two + bend, two - one - 1.5 * bend, bend])


def check_losses(problem: Problem) -> None:
    """Sparse storage sums the loss of all its zeros at once, which only a quadratic allows."""
    if not problem.views.sparse:
        return
    limits = np.ones(problem.weights.shape) if is_traced(problem.thresholds) else problem.thresholds
    trials = np.outer([1, -1], 10.0 ** np.arange(-2, 3)).ravel()
    for loss, limit in zip(each_loss(problem), np.asarray(limits, problem.views.dtype), strict=True):
        with jax.ensure_compile_time_eval():
            (a, b, c), found = loss_at_zero(loss, limit), loss(trials, 0 * trials, limit)
            close = jnp.isclose(
                found, a + b * trials + c * trials**2 / 2, NEGLIGIBLE, NEGLIGIBLE * abs(found[2])
            )
            quadratic = close | jnp.isnan(found) & (trials < 0)
        if loss not in OWN_LOSSES and not known(quadratic):
            raise ValueError(
                f"sparse views cannot take {getattr(loss, '__name__', 'this loss')}, since their zeros can "
                "be summed at once only if the loss of a zero is a quadratic in its fitted value; "
                "pass dense views"
            )


def _entrywise(loss: Partial, *arrays: Array) -> Array:
    return jnp.vectorize(loss)(*arrays)


def current(problem: Problem, params: Any) -> Problem:
    """The problem with the user's functions as they are now."""
    check_losses(problem)

    def renewed(loss: Loss) -> Loss:
        if loss in OWN_LOSSES:
            return loss
        loss = as_it_is_now(loss, *np.zeros(3, problem.views.dtype))
        return Partial(_entrywise, loss) if is_traced(loss) else loss

    terms = {name: own for name in ("model", "penalty") if (own := getattr(problem, name)) is not None}
    now: Any = {name: as_it_is_now(own, params, problem.args) for name, own in terms.items()}
    loss = renewed(problem.loss) if callable(problem.loss) else tuple(map(renewed, each_loss(problem)))
    return problem._replace(loss=loss, **now)

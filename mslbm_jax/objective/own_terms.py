"""A user's own model, losses and penalty: checked, and traced afresh at each call."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.closures import as_it_is_now
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.entrywise import check_sparse_losses
from mslbm_jax.objective.problem import CLIPPED_SQUARES, Fitted, Loss, Model, Problem, each_loss
from mslbm_jax.views.rectangular import padded
from mslbm_jax.views.views import Views


class Factored(NamedTuple):
    """Fitted views at their full shapes: two factors, (m, n, r) each, and an offset for each pair or None."""

    left: Array
    right: Array
    offset: Array | None = None


def apply_model(model: Model, params: PyTree, args: PyTree, views: Views) -> Factored:
    """What a user's model fits. An offset that is constant along rows or columns becomes one more column."""
    m, n = views.shape
    _, rows, columns = views.given_shape
    fitted = model(params, args)
    if not isinstance(fitted, Fitted):
        raise ValueError(f"the model must return ms.solvers.Fitted(left, right, offset), not {type(fitted)}")
    try:
        rank = jnp.shape(fitted.left)[-1]
        left = jnp.broadcast_to(fitted.left, (m, rows, rank)).astype(views.dtype)
        right = jnp.broadcast_to(fitted.right, (m, columns, rank)).astype(views.dtype)
        offset = jnp.array(fitted.offset, views.dtype, ndmin=3)
        jnp.broadcast_to(offset, (m, rows, columns))
    except (ValueError, IndexError):
        raise ValueError(
            f"the model must return factors of shape ({m}, {rows}, r) and ({m}, {columns}, r), and an offset "
            f"that broadcasts to {views.given_shape}, but their shapes are {tuple(map(jnp.shape, fitted))}"
        ) from None

    _, offset_rows, offset_columns = offset.shape
    if views.rectangle is not None:
        left = padded(left, 1, n)
        right = padded(right, 1, n)
        offset = padded(offset, 1, 1 if offset_rows == 1 else n)
        offset = padded(offset, 2, 1 if offset_columns == 1 else n)
    ones = jnp.ones((m, n, 1), views.dtype)
    if offset_columns == 1:
        return Factored(left=jnp.dstack([left, ones * offset]), right=jnp.dstack([right, ones]))
    if offset_rows == 1:
        return Factored(left=jnp.dstack([left, ones]), right=jnp.dstack([right, ones * offset.mT]))
    return Factored(left=left, right=right, offset=offset)


def _on_each_entry(loss: Partial, fitted: Array, observed: Array, threshold: Array) -> Array:
    return jnp.vectorize(loss)(fitted, observed, threshold)


def _current_loss(loss: Loss, dtype: np.dtype) -> Loss:
    if loss in CLIPPED_SQUARES:
        return loss
    number = np.zeros((), dtype)
    current = as_it_is_now(loss, number, number, number)
    # One that closes over traced values is now a program for single numbers.
    return Partial(_on_each_entry, current) if is_traced(current) else current


def with_current_terms(problem: Problem, params: PyTree) -> Problem:
    """The problem with the user's functions as they are now, so that no compiled program is stale."""
    check_sparse_losses(problem)
    dtype = problem.views.dtype
    if callable(problem.loss):
        problem = problem._replace(loss=_current_loss(problem.loss, dtype))
    else:
        problem = problem._replace(loss=tuple(_current_loss(loss, dtype) for loss in each_loss(problem)))
    if problem.model is not None:
        problem = problem._replace(model=as_it_is_now(problem.model, params, problem.args))
    if problem.penalty is not None:
        problem = problem._replace(penalty=as_it_is_now(problem.penalty, params, problem.args))
    return problem

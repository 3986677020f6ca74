"""`make_problem`: the terms of an objective, checked and bundled."""

from collections.abc import Sequence

import jax
import numpy as np
from jax.typing import ArrayLike

from mslbm_jax import losses
from mslbm_jax.numerics.checks import fraction, known, per_view
from mslbm_jax.numerics.types import Numbers, PyTree
from mslbm_jax.objective.entrywise import check_sparse_losses
from mslbm_jax.objective.pooling import with_derivative_from_below
from mslbm_jax.objective.problem import Loss, Model, Penalty, Problem, each_loss
from mslbm_jax.views.convert import ViewsLike, as_views


def _check_functions(problem: Problem) -> None:
    for name, term in ("penalty", problem.penalty), ("model", problem.model):
        if term is not None and not callable(term):
            raise ValueError(f"{name} must be a function, not {term!r}")
    for loss in each_loss(problem):
        if not callable(loss):
            raise ValueError(f"loss must be a function, not {loss!r}")


def make_problem(
    views: ViewsLike,
    weights: Numbers,
    thresholds: Numbers,
    pooling: ArrayLike = 0.0,
    *,
    loss: Loss | Sequence[Loss] = losses.huber,
    penalty: Penalty | None = None,
    args: PyTree = None,
    model: Model | None = None,
    present: ArrayLike | None = None,
    directed: bool = False,
) -> Problem:
    """Check and bundle the terms of an `objective`. Nothing is chosen from the data.

    Args:
        views: As for ``ms.fit``.
        weights: α, a number or shape (m,). They are not rescaled.
        thresholds: A number or shape (m,), handed to the loss.
        pooling: From 0 to 1, as for ``ms.fit``.
        loss: ``loss(fitted, observed, threshold)``, entrywise, such as those of ``ms.losses``; or one for
            each view. It is summed over all observed ordered pairs, and weighted by view. Sparse views take
            Huber's, and any loss that is a quadratic in the fitted value where a zero is observed.
        penalty: ``penalty(params, args)`` returns one number, which is added once.
        args: Any pytree of arrays. Derivatives and `jax.vmap` reach it.
        model: ``model(params, args)`` returns `Fitted`, for any pytree of parameters. The default is msLBM.
        present: Which nodes each view holds: a mask (m, n), or True for all. By default, those that have an
            edge in it. Give it for binary views and counts, where a node without edges is data.
        directed: Whether the views of your own model may be asymmetric, or rectangular.
    """
    if model is None and directed:
        raise ValueError("directed is for a model of your own; for msLBM, use ms.fit_directed")
    has_free_degrees = known(fraction(pooling, "pooling", float) == 0)
    if model is not None and not has_free_degrees:
        raise ValueError("pooling acts on msLBM's degrees; for your own model, write it as a penalty")

    checked = as_views(views, directed=directed, present=present)
    m, nodes = checked.entries.shape
    dtype = checked.dtype
    strength = None if has_free_degrees else with_derivative_from_below(fraction(pooling, "pooling", dtype))
    problem = Problem(
        views=checked,
        weights=jax.device_put(per_view(weights, "weights", m, dtype)),
        thresholds=jax.device_put(per_view(thresholds, "thresholds", m, dtype)),
        pooling=jax.device_put(strength),
        node_weights=jax.device_put(np.ones((m, nodes), dtype)),
        anchors=jax.device_put(np.ones(m, dtype)),
        anchoring=None,
        shrinkage=jax.device_put(np.zeros(m, dtype)),
        loss=tuple(loss) if isinstance(loss, list) else loss,
        penalty=penalty,
        args=args,
        model=model,
    )
    _check_functions(problem)
    check_sparse_losses(problem)
    return problem

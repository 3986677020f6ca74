"""`make_problem`: the terms of an objective, checked and bundled."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax import losses
from mslbm_jax.numerics.checks import fraction, known, per_view
from mslbm_jax.objective.own_terms import Fitted, check_losses
from mslbm_jax.objective.problem import Loss, Problem, each_loss
from mslbm_jax.views.convert import as_views


def make_problem(
    views: Any,
    weights: ArrayLike,
    thresholds: ArrayLike,
    pooling: ArrayLike = 0.0,
    *,
    loss: Loss | Sequence[Loss] = losses.huber,
    penalty: Callable[[Any, Any], Array] | None = None,
    args: Any = None,
    model: Callable[[Any, Any], Fitted] | None = None,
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
        directed: Whether the views of your own model may be asymmetric.
    """
    if model is None and directed:
        raise ValueError("directed is for a model of your own; for msLBM, use ms.fit_directed")
    if model is not None and not known(fraction(pooling, "pooling", float) == 0):
        raise ValueError("pooling acts on msLBM's degrees; for your own model, write it as a penalty")
    views = as_views(views, directed=directed, present=present)
    (m, n), dtype = views.entries.shape, views.dtype
    weights, thresholds = per_view(weights, "weights", m, dtype), per_view(thresholds, "thresholds", m, dtype)
    pooling, ones, zeros = fraction(pooling, "pooling", dtype), np.ones(m, dtype), np.zeros(m, dtype)
    terms = jax.device_put((weights, thresholds, pooling, np.ones((m, n), dtype), ones, zeros, zeros))
    problem = Problem(views, *terms)._replace(
        loss=tuple(loss) if isinstance(loss, list) else loss,
        penalty=penalty,
        args=args,
        tied=False if known(pooling == 0) else None,
        model=model,
    )
    for name, own in ("penalty", penalty), ("model", model), *(("loss", each) for each in each_loss(problem)):
        if not callable(own) and (own is not None or name == "loss"):
            raise ValueError(f"{name} must be a function, not {own!r}")
    check_losses(problem)
    return problem

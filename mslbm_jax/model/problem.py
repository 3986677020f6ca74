"""What a solver moves, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import GetAttrKey, all_leaves
from jax.typing import ArrayLike

from mslbm_jax import losses
from mslbm_jax.model.fits import exportable
from mslbm_jax.numerics.checks import fraction, known, per_view
from mslbm_jax.numerics.linalg import row_norms, unit_rows
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.views import Views

Loss = Callable[[Array, Array, Array], Array]


@exportable
class Params(NamedTuple):
    """What a solver moves.

    Attributes:
        embedding: U, shape (n, r), with unit rows.
        degrees: The diagonals of H_s, shape (m, n), never negative.
    """

    embedding: Array
    degrees: Array


def factors(params: Params) -> Array:
    """``X_s = H_s U``, shape (m, n, r)."""
    return params.degrees[..., None] * params.embedding


def canonical(params: Params) -> Params:
    """The same factors, up to the signs of the degrees, with unit rows."""
    degrees = jnp.where(params.degrees < 0, -params.degrees, params.degrees)
    return Params(unit_rows(params.embedding), degrees * row_norms(params.embedding))


class Links(NamedTuple):
    """Pairs of nodes that are known to be alike, (k, 2), and the weight of their penalty."""

    pairs: Array
    strength: Array


class Problem(NamedTuple):
    """The terms of the `objective`, from `make_problem` or ``ms.prepare``. Change one with ``_replace``.

    Attributes:
        views: The views as an operator. ``views.to_dense()`` gives (m, n, n), with NaN where not observed.
        weights: α, shape (m,).
        thresholds: λ/α, shape (m,).
        pooling: How firmly degrees are held to one shared profile, from 0 to 1.
        node_weights: v, shape (m, n). The loss of an entry is weighted by ``v_si v_sj``; the paper has v = 1.
        anchors: What the views' squared degrees should be in proportion to, shape (m,).
        anchoring: How firmly each view is held to its anchor, from 0, as in the paper, to 1, shape (m,).
        shrinkage: μ, a number or shape (m,). The loss gains ``μ_s Σ_i v_si h_si²``, a nuclear norm that takes
            μ_s off each eigenvalue of the fitted view. The paper has μ = 0.
        loss: ``loss(fitted, observed, threshold)``, entrywise.
        penalty: ``penalty(params, args)``, or None.
        args: Any pytree, for the penalty.
        links: Pairs known to be alike, or None.
        tol: The tolerance of ``ms.minimise``, unless it is given one.
        balance: The setting that the node weights came from, which ``ms.finish`` reports.
        noise: A first guess of each view's noise for ``ms.finish``, or zero for none.
        tied: Where pooling and anchoring are known to be both 1 or both 0, which of the two. Their general
            form is then not compiled. ``_replace`` resets it to None when either is changed.
    """

    views: Views
    weights: Array
    thresholds: Array
    pooling: Array
    node_weights: Array
    anchors: Array
    anchoring: Array
    shrinkage: Any = 0.0
    loss: Loss = losses.huber
    penalty: Callable[[Params, Any], Array] | None = None
    args: Any = None
    links: Links | None = None
    tol: Any = 1e-5
    balance: Any = 0.0
    noise: Any = 0.0
    tied: Any = None


def _replace(problem: Problem, /, **terms: Any) -> Problem:
    reset: Any = {"tied": None} if terms.keys() & {"pooling", "anchoring"} else {}
    return Problem(**problem._asdict() | reset | terms)


Problem._replace = Problem.__replace__ = _replace  # type: ignore[assignment, method-assign, attr-defined]


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Static:
    function: Any


def _flatten(problem: Problem) -> tuple[list[tuple[Any, Any]], None]:
    """A plain function is no leaf, so that a problem goes through `jax.jit`."""
    return [
        (GetAttrKey(name), _Static(value) if callable(value) and all_leaves([value]) else value)
        for name, value in problem._asdict().items()
    ], None


jax.tree_util.register_pytree_with_keys(
    Problem,
    _flatten,
    lambda _, fields: Problem(*(each.function if isinstance(each, _Static) else each for each in fields)),
)


def is_standard(problem: Problem) -> bool:
    """Whether all terms are the library's own, with a known curvature: at most that of a squared loss."""
    return problem.loss in (losses.huber, losses.squared) and problem.penalty is None


def make_problem(
    views: Any,
    weights: ArrayLike,
    thresholds: ArrayLike,
    pooling: ArrayLike = 0.0,
    *,
    loss: Loss = losses.huber,
    penalty: Callable[[Params, Any], Array] | None = None,
    args: Any = None,
) -> Problem:
    """Check and bundle the terms of an `objective`. Nothing is chosen from the data.

    Args:
        views: As for ``ms.fit``.
        weights: α, a number or shape (m,). They are not rescaled.
        thresholds: A number or shape (m,), handed to the loss.
        pooling: From 0 to 1, as for ``ms.fit``.
        loss: ``loss(fitted, observed, threshold)``, entrywise, such as those of ``ms.losses``. It is summed
            over all observed ordered pairs, and weighted by view. Sparse views take Huber's and the squared.
        penalty: ``penalty(params, args)`` returns one number, which is added once.
        args: Any pytree of arrays. Derivatives and `jax.vmap` reach it.
    """
    for name, function in ("loss", loss), ("penalty", losses.huber if penalty is None else penalty):
        if not callable(function):
            raise ValueError(f"{name} must be a function, not {function!r}")
    views = as_views(views)
    (m, n), dtype = views.entries.shape, views.dtype
    weights, thresholds = per_view(weights, "weights", m, dtype), per_view(thresholds, "thresholds", m, dtype)
    pooling, ones, zeros = fraction(pooling, "pooling", dtype), np.ones(m, dtype), np.zeros(m, dtype)
    terms = jax.device_put((weights, thresholds, pooling, np.ones((m, n), dtype), ones, zeros, zeros))
    tied = False if known(pooling == 0) else None
    problem = Problem(views, *terms)._replace(loss=loss, penalty=penalty, args=args, tied=tied)
    check_loss(problem)
    return problem


def check_loss(problem: Problem) -> None:
    """Sparse storage sums the loss of all its zeros at once, which needs a quadratic."""
    if problem.views.entries.values.ndim == 2 and not is_standard(problem._replace(penalty=None)):
        name = getattr(problem.loss, "__name__", "this loss")
        raise ValueError(
            f"sparse views cannot take {name}, since their zeros need a squared loss; "
            "use ms.losses.huber or ms.losses.squared, or pass dense views"
        )

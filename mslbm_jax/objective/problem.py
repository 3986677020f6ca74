"""What a solver moves, and what it is given."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import GetAttrKey

from mslbm_jax import losses
from mslbm_jax.fitting.records import exportable
from mslbm_jax.numerics.linalg import row_norms, unit_rows
from mslbm_jax.views.views import Views

Loss = Callable[[Any, Any, Any], Array]
OWN_LOSSES = losses.huber, losses.squared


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
            ``views.shape`` is (m, n), and ``views.moments()`` gives each view's mean and variance.
        weights: α, shape (m,).
        thresholds: λ/α, shape (m,).
        pooling: How firmly degrees are held to one shared profile, from 0 to 1.
        node_weights: v, shape (m, n). The loss of an entry is weighted by ``v_si v_sj``; the paper has v = 1.
        anchors: What the views' squared degrees should be in proportion to, shape (m,).
        anchoring: How firmly each view is held to its anchor, from 0, as in the paper, to 1, shape (m,).
        shrinkage: μ, a number or shape (m,). The loss gains ``μ_s Σ_i v_si h_si²``, a nuclear norm that takes
            μ_s off each eigenvalue of the fitted view. The paper has μ = 0.
        loss: ``loss(fitted, observed, threshold)``, entrywise; or a tuple with one for each view.
        penalty: ``penalty(params, args)``, or None.
        args: Any pytree, for the model and the penalty.
        links: Pairs known to be alike, or None.
        tol: The tolerance of ``ms.minimise``, unless it is given one.
        balance: The setting that the node weights came from, which ``ms.finish`` reports.
        noise: A first guess of each view's noise for ``ms.finish``, or zero for none.
        tied: Where pooling and anchoring are known to be both 1 or both 0, which of the two. Their general
            form is then not compiled. ``_replace`` resets it to None when either is changed.
        model: ``model(params, args)``, or None for msLBM. Pooling, anchoring, shrinkage and links are
            msLBM's.
    """

    views: Views
    weights: Array
    thresholds: Array
    pooling: Array
    node_weights: Array
    anchors: Array
    anchoring: Array
    shrinkage: Any = 0.0
    loss: Any = losses.huber
    penalty: Any = None
    args: Any = None
    links: Links | None = None
    tol: Any = 1e-5
    balance: Any = 0.0
    noise: Any = 0.0
    tied: Any = None
    model: Any = None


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
    terms = problem._asdict()
    for name in "loss", "penalty", "model":
        terms[name] = jax.tree.map(lambda leaf: _Static(leaf) if callable(leaf) else leaf, terms[name])
    return [(GetAttrKey(name), value) for name, value in terms.items()], None


def _unflatten(_: None, fields: Any) -> Problem:
    def opened(each: Any) -> Any:
        if type(each) in (tuple, list):
            return type(each)(map(opened, each))
        return each.function if isinstance(each, _Static) else each

    return Problem(*map(opened, fields))


jax.tree_util.register_pytree_with_keys(Problem, _flatten, _unflatten)


def each_loss(problem: Problem) -> tuple[Loss, ...]:
    """The loss of each view."""
    m = problem.views.shape[0]
    own: Any = problem.loss if type(problem.loss) in (tuple, list) else [problem.loss] * m
    if len(own) != m:
        raise ValueError(f"loss must be one function, or one for each of the {m} views, not {len(own)}")
    return tuple(own)


def is_standard(problem: Problem) -> bool:
    """Whether all terms are the library's own, with a known curvature: at most that of a squared loss."""
    return problem.penalty is problem.model is None and all(each in OWN_LOSSES for each in each_loss(problem))

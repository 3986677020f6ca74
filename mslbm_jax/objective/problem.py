"""`Problem`: the views, and every term of the objective."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
from jax import Array
from jax.tree_util import GetAttrKey

from mslbm_jax import losses
from mslbm_jax.numerics.types import PyTree, Scalar
from mslbm_jax.views.views import Views


class Fitted(NamedTuple):
    """What a model returns: view s is fitted by ``left[s] @ right[s].T + offset[s]``.

    Attributes:
        left: Shape (m, n, r), or (n, r) if all views share it.
        right: Likewise.
        offset: It broadcasts to (m, n, n). One intercept for each view has the shape (m, 1, 1).
    """

    left: Array
    right: Array
    offset: Scalar = 0.0


Loss = Callable[[Array, Array, Array], Array]
"""``loss(fitted, observed, threshold)``, entrywise."""

Penalty = Callable[[PyTree, PyTree], Array]
"""``penalty(params, args)``, which returns one number."""

Model = Callable[[PyTree, PyTree], Fitted]
"""``model(params, args)``."""

CLIPPED_SQUARES = (losses.huber, losses.squared)
"""The losses whose slope is the residual, clipped or not. Their curvature is at most one."""


class Links(NamedTuple):
    """Pairs of nodes that are known to be alike, (k, 2), and the weight of their penalty."""

    pairs: Array
    strength: Array


class TiedDegrees(NamedTuple):
    """The constraint ``√v_si h_si = √anchors_s b_i``: all views share one profile b of degrees.

    Attributes:
        strength: ρ. At 0 the degrees are free, and at 1 the constraint holds. Between, it is the penalty of
            pooling, with the views' sizes held at the anchors.
    """

    strength: Array


class Problem(NamedTuple):
    """The terms of the `objective`, from `make_problem` or ``ms.prepare``. Change one with ``_replace``.

    A term that is None is not compiled.

    Attributes:
        views: The views as an operator. ``views.to_dense()`` gives (m, n, n), with NaN where not observed.
            ``views.shape`` is (m, n), and ``views.moments()`` gives each view's mean and variance.
        weights: α, shape (m,).
        thresholds: λ/α, shape (m,).
        pooling: How firmly degrees are held to one shared profile, from 0 to 1. None leaves that to ``tied``.
        node_weights: v, shape (m, n). The loss of an entry is weighted by ``v_si v_sj``; the paper has v = 1.
        anchors: What the views' squared degrees should be in proportion to, shape (m,).
        anchoring: How firmly each view is held to its anchor, from 0 to 1, shape (m,). None leaves that to
            ``tied``.
        shrinkage: μ, a number or shape (m,). The loss gains ``μ_s Σ_i v_si h_si²``, a nuclear norm that takes
            μ_s off each eigenvalue of the fitted view. The paper has μ = 0.
        loss: ``loss(fitted, observed, threshold)``, entrywise; or a tuple with one for each view.
        penalty: ``penalty(params, args)``, or None.
        args: Any pytree, for the model and the penalty.
        links: Pairs known to be alike, or None.
        tol: The tolerance of ``ms.minimise``, unless it is given one.
        balance: The setting that the node weights came from, which ``ms.finish`` reports.
        noise: A first guess of each view's noise for ``ms.finish``, or zero for none.
        tied: One profile of degrees at known sizes, which costs far less than ``pooling`` and
            ``anchoring`` do. None leaves the degrees free, as
            in the paper.
        model: ``model(params, args)``, or None for msLBM. Pooling, anchoring, shrinkage and links are
            msLBM's.
    """

    views: Views
    weights: Array
    thresholds: Array
    pooling: Array | None
    node_weights: Array
    anchors: Array
    anchoring: Array | None
    shrinkage: Scalar = 0.0
    loss: Loss | Sequence[Loss] = losses.huber
    penalty: Penalty | None = None
    args: PyTree = None
    links: Links | None = None
    tol: Scalar = 1e-5
    balance: Scalar = 0.0
    noise: Scalar = 0.0
    tied: TiedDegrees | None = None
    model: Model | None = None


def each_loss(problem: Problem) -> tuple[Loss, ...]:
    """The loss of each view."""
    m, _ = problem.views.shape
    if not isinstance(problem.loss, tuple | list) or callable(problem.loss):
        return (problem.loss,) * m  # type: ignore[return-value]
    if len(problem.loss) != m:
        raise ValueError(
            f"loss must be one function, or one for each of the {m} views, not {len(problem.loss)}"
        )
    return tuple(problem.loss)


def is_sound(problem: Problem) -> Array:
    """Whether the views have no fault and some have a weight. Only a traced problem can lack that."""
    return ~problem.views.faults.any() & (problem.weights.sum() > 0)


def has_clipped_squares(problem: Problem) -> bool:
    """Whether every view has Huber's loss or the squared one."""
    return all(loss in CLIPPED_SQUARES for loss in each_loss(problem))


def has_known_curvature(problem: Problem) -> bool:
    """Whether no term is the user's own, so that the Gauss–Newton steps know the objective's curvature."""
    return problem.model is None and problem.penalty is None and has_clipped_squares(problem)


# A function is no array. So that a problem goes through `jax.jit`, its functions are wrapped as static nodes
# while it is flattened.
_FUNCTIONS = ("loss", "penalty", "model")


@jax.tree_util.register_static
@dataclass(frozen=True)
class _StaticFunction:
    function: Callable[..., PyTree]


def _wrapped(leaf: PyTree) -> PyTree:
    return _StaticFunction(leaf) if callable(leaf) else leaf


def _unwrapped(term: PyTree) -> PyTree:
    if type(term) in (tuple, list):  # a loss for each view
        return type(term)(map(_unwrapped, term))
    return term.function if isinstance(term, _StaticFunction) else term


def _flatten(problem: Problem) -> tuple[list[tuple[GetAttrKey, PyTree]], None]:
    terms = problem._asdict()
    for name in _FUNCTIONS:
        terms[name] = jax.tree.map(_wrapped, terms[name])
    return [(GetAttrKey(name), term) for name, term in terms.items()], None


def _unflatten(_: None, children: Iterable[PyTree]) -> Problem:
    terms = dict(zip(Problem._fields, children, strict=True))
    for name in _FUNCTIONS:
        terms[name] = _unwrapped(terms[name])
    return Problem(**terms)


jax.tree_util.register_pytree_with_keys(Problem, _flatten, _unflatten)

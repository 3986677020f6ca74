"""The loss of each entry, in the form that a pass over the views takes."""

from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced, known
from mslbm_jax.numerics.linalg import clip, safe_divide
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.problem import CLIPPED_SQUARES, Loss, Problem, each_loss, has_clipped_squares
from mslbm_jax.views.entries import Compared, Comparison, Quadratic, ViewIndex

_TRIAL_VALUES = np.outer([1, -1], 10.0 ** np.arange(-2, 3)).ravel()  # ±0.01 to ±100
_QUADRATIC_TOLERANCE = 1e-3
_FADING = 2.2  # in limits: a residual of this size counts half in the scale


def entry_losses(
    loss: Loss | Sequence[Loss], thresholds: Array, fitted: Array, observed: Array, view: ViewIndex
) -> Array:
    """Each entry's loss, where ``loss`` is one function or one for each view."""
    if callable(loss):
        losses = loss(fitted, observed, thresholds[view])
    elif isinstance(view, tuple):  # the views lie along the first axis
        losses = jnp.stack([own(fitted[s], observed[s], thresholds[s]) for s, own in enumerate(loss)])
    else:  # the views' entries are mixed, so each loss sees ones in the place of the other views'
        losses = jnp.zeros_like(fitted)
        for s, own in enumerate(loss):
            is_own = view == s
            losses += is_own * own(
                jnp.where(is_own, fitted, 1), jnp.where(is_own, observed, 1), thresholds[s]
            )
    if jnp.shape(losses) != fitted.shape:
        raise ValueError("the loss must be entrywise: it returns one number for each fitted value")
    return losses.astype(fitted.dtype)


def _loss_at_zero(loss: Loss, threshold: PyTree) -> Quadratic:
    """The loss of an observed zero as a quadratic in the fitted value, from its values at 1, 2 and 3."""
    dtype = threshold.dtype
    if loss in CLIPPED_SQUARES:  # Θ is confined to the stored entries, so a zero is never clipped
        return Quadratic(
            constant=jnp.zeros((), dtype), slope=jnp.zeros((), dtype), curvature=jnp.ones((), dtype)
        )
    one, two, three = loss(jnp.arange(1, 4, dtype=dtype), jnp.zeros(3, dtype), threshold)
    curvature = one - 2 * two + three
    return Quadratic(
        constant=2 * one - two + curvature, slope=two - one - 1.5 * curvature, curvature=curvature
    )


def _is_quadratic_at_zero(loss: Loss, threshold: PyTree) -> bool:
    trials: PyTree = _TRIAL_VALUES
    with jax.ensure_compile_time_eval():
        constant, slope, curvature = _loss_at_zero(loss, threshold)
        actual = loss(trials, np.zeros_like(trials), threshold)
        expected = constant + slope * trials + curvature * trials**2 / 2
        (at_one,) = actual[trials == 1]
        agrees = jnp.isclose(
            actual, expected, rtol=_QUADRATIC_TOLERANCE, atol=_QUADRATIC_TOLERANCE * abs(at_one)
        )
        out_of_range = jnp.isnan(actual) & (trials < 0)  # as a negative mean is for a Poisson loss
        return known(agrees | out_of_range)


def check_sparse_losses(problem: Problem) -> None:
    """Sparse storage sums the loss of all its zeros at once, which only a quadratic allows."""
    if not problem.views.sparse:
        return
    thresholds = np.ones(problem.weights.shape) if is_traced(problem.thresholds) else problem.thresholds
    for loss, threshold in zip(each_loss(problem), np.asarray(thresholds, problem.views.dtype), strict=True):
        if loss not in CLIPPED_SQUARES and not _is_quadratic_at_zero(loss, threshold):
            raise ValueError(
                f"sparse views cannot take {getattr(loss, '__name__', 'this loss')}, since their zeros can "
                "be summed at once only if the loss of a zero is a quadratic in its fitted value; "
                "pass dense views"
            )


def _compare(
    problem: Problem, clip_at: Array | None, fitted: Array, observed: Array, view: ViewIndex
) -> Compared:
    thresholds = jnp.asarray(problem.thresholds)
    losses, pull_back = jax.vjp(
        partial(entry_losses, problem.loss, thresholds, observed=observed, view=view), fitted
    )
    (psi,) = pull_back(-jnp.ones_like(fitted))
    residuals = observed - fitted
    # A ramp from 0 to 1 in place of a count, so that no step jumps as a residual crosses the threshold.
    beyond = clip(jnp.abs(residuals) * safe_divide(1, thresholds[view]) - 1, 0.5) + 0.5
    terms = [losses, beyond]
    if clip_at is not None:
        # Far beyond the limit a residual is a deviation, and counts for nothing.
        far = (residuals * safe_divide(1, _FADING * clip_at[view])) ** 2
        terms.append(clip(residuals, clip_at[view]) ** 2 / (1 + far**4))
    return Compared(psi=psi, terms=[term.astype(fitted.dtype) for term in terms])


def loss_comparison(problem: Problem, clip_at: Array | None = None) -> Comparison:
    """The problem's loss as a comparison.

    Its terms are each entry's loss; whether its residual is beyond the threshold; and if ``clip_at`` gives a
    limit for each view, its squared residual clipped at that, which fades out further on.
    """
    terms_at_zero = [0.5, 0.0] if clip_at is None else [0.5, 0.0, 1.0]
    loss_at_zero = None
    if problem.views.sparse and not has_clipped_squares(problem):
        of_views = map(_loss_at_zero, each_loss(problem), jnp.asarray(problem.thresholds))
        loss_at_zero = jax.tree.map(lambda *coefficients: jnp.stack(coefficients), *of_views)
    # A sharded pass sends the comparison to every device, so it must not hold the data.
    without_data = problem._replace(views=None, args=None)  # type: ignore[arg-type]
    return Comparison(
        apply=Partial(_compare, without_data, clip_at), terms_at_zero=terms_at_zero, loss_at_zero=loss_at_zero
    )


def clipped_residuals(limits: Array) -> Comparison:
    """The comparison that has Huber's ψ at each view's limit, and no terms."""

    def apply(limits: Array, fitted: Array, observed: Array, view: ViewIndex) -> Compared:
        return Compared(psi=clip(observed - fitted, limits[view]), terms=[])

    return Comparison(apply=Partial(apply, limits), terms_at_zero=[])

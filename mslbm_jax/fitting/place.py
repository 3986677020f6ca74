"""Where entries put a node while the fit stands still: new nodes, and each view's own placing."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.defaults.balance import balanced
from mslbm_jax.fitting.confidence import classify
from mslbm_jax.fitting.fitted_views import view_factors, views_of_fit
from mslbm_jax.fitting.points import points_of
from mslbm_jax.fitting.records import Fit, Groups
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import clip, inverse, row_norms, safe_divide, safe_sqrt, unit_rows
from mslbm_jax.objective.entrywise import clipped_residuals
from mslbm_jax.objective.params import Params
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.entries import Side
from mslbm_jax.views.views import Views

_SPARE = 0.3  # of σ √n, which is half the largest eigenvalue of noise: a direction this weak counts half
_PRIOR_RIDGE = 0.01  # of that eigenvalue. It bounds the prior along a direction that is quite empty.
_TOLERANCE = 0.01  # on the relative move of the rows in a regression
_COOLING = 0.5**0.5  # of the thresholds, in each step of it
_MOST_REGRESSION_STEPS = 300
_JOINING_ROUNDS = 30


class Placement(NamedTuple):
    """New nodes in the terms of a fit.

    Attributes:
        embedding: Their rows of U, shape (k, r). A node without entries has a zero row.
        degrees: Shape (m, k); zero where a node is absent from a view.
        labels: The likeliest group of each, shape (k,).
        confidence: The confidence in that group, as for the fitted nodes, shape (k,).
    """

    embedding: Array
    degrees: Array
    labels: Array
    confidence: Array


class _Regressors(NamedTuple):
    """The fitted nodes, on which a row of a view is regressed.

    Attributes:
        factors: ``X_s = H_s U``, (m, n, r).
        weights: Their weights V_s, (m, n); zero where a node is absent.
        ridge: R_s, (m, r, r).
        grams: ``X_sᵀ V_s X_s + R_s``, (m, r, r).
    """

    factors: Array
    weights: Array
    ridge: Array
    grams: Array


class _Regression(NamedTuple):
    rows: Array
    loose_thresholds: Array
    moving: Array


def _regressors(fit: Fit) -> _Regressors:
    factors = view_factors(fit).left
    weights = jnp.sign(fit.degrees) * fit.node_weights
    identity = jnp.eye(factors.shape[-1], dtype=factors.dtype)
    shrinkage = fit.shrinkage[:, None, None] * identity
    grams = (weights[..., None] * factors).mT @ factors + shrinkage
    # A fit of too high a rank leaves directions all but empty, and least squares would put a row far out
    # along them. This prior holds a row to the spread of the known ones there, and hardly acts elsewhere.
    spare = (_SPARE * fit.noise * safe_sqrt(jnp.count_nonzero(fit.degrees, axis=1)))[:, None, None]
    prior = spare * jax.vmap(inverse)(grams + _PRIOR_RIDGE * spare * identity) * spare
    return _Regressors(factors=factors, weights=weights, ridge=shrinkage + prior, grams=grams + prior)


def _regress(
    fit: Fit, regressors: _Regressors, products: Callable[[Array, Array], Array], start: Array
) -> Array:
    """Each row's Huber regression on each view's factor, (m, k, r). ``products(rows, thresholds)`` is G_s."""
    inverses = jax.vmap(inverse)(regressors.grams)

    def step(now: _Regression) -> _Regression:
        thresholds = jnp.maximum(now.loose_thresholds, fit.thresholds)
        move = (products(now.rows, thresholds) - now.rows @ regressors.ridge) @ inverses
        rows = now.rows + move
        rows_moved = row_norms(move).sum(axis=1) > _TOLERANCE * row_norms(rows).sum(axis=1)
        moving = jnp.any(rows_moved | (now.loose_thresholds > fit.thresholds))
        return _Regression(rows=rows, loose_thresholds=_COOLING * now.loose_thresholds, moving=moving)

    # A clipped residual moves a row only so far, so the thresholds start at the size of an entry.
    usual_entry = safe_divide(jnp.sum(fit.degrees**2, axis=1), jnp.count_nonzero(fit.degrees, axis=1))
    first = _Regression(rows=start, loose_thresholds=usual_entry, moving=jnp.array(True))
    return repeat_while(lambda now: now.moving, step, first, at_most=_MOST_REGRESSION_STEPS).rows


def _join_views(
    fit: Fit, regressors: _Regressors, rows: Array, coverage: Array, node_weights: Array
) -> Params:
    """From each view's own rows, (m, k, r): a node's direction, and degrees pooled as in the fit."""
    moments = rows @ regressors.grams
    trust = fit.weights[:, None] * coverage * node_weights
    traces = jnp.sum(regressors.weights * fit.degrees**2, axis=1)
    mean_squares = safe_divide(traces, jnp.count_nonzero(fit.degrees, axis=1))
    typical = safe_sqrt(mean_squares[:, None] / node_weights) * (coverage > 0)
    common_inverse = inverse(jnp.tensordot(fit.weights * traces, regressors.grams, 1))

    def alternate(_: int, now: Params) -> Params:
        embedding = unit_rows(jnp.sum((trust * now.degrees)[..., None] * moments, axis=0) @ common_inverse)
        curvature = jnp.sum((embedding @ regressors.grams) * embedding, axis=-1)
        free = jnp.maximum(safe_divide(jnp.sum(moments * embedding, axis=-1), curvature), 0)
        pulls = trust * curvature * typical
        pooled = typical * safe_divide(jnp.sum(pulls * free, axis=0), jnp.sum(pulls * typical, axis=0))
        return Params(embedding=embedding, degrees=free + fit.pooling * (pooled - free))

    first = Params(embedding=jnp.zeros_like(rows[0]), degrees=typical)
    return lax.fori_loop(0, _JOINING_ROUNDS, alternate, first)


def place(fit: Fit, groups: Groups, stability: Array, rows: Array) -> Placement:
    """Place new nodes by their entries against the known ones. This is `ms.extend` as a pure function.

    Args:
        fit: An undirected fit of m views and n nodes.
        groups: Its groups.
        stability: Theirs, (K,).
        rows: Shape (m, k, n). NaN is missing, and a node whose row is all zero is absent from that view.
    """
    regressors = _regressors(fit)
    entries = jnp.asarray(rows, fit.degrees.dtype)
    m, k, _ = entries.shape
    seen = jnp.isfinite(entries) & (regressors.weights[:, None] > 0)
    seen &= jnp.any(seen & (entries != 0), axis=-1, keepdims=True)
    coverage = safe_divide(
        jnp.sum(seen * regressors.weights[:, None], axis=2), regressors.weights.sum(axis=1, keepdims=True)
    )

    def residuals(own: Array, thresholds: Array) -> Array:
        return clip(jnp.where(seen, entries - own @ regressors.factors.mT, 0), thresholds[:, None, None])

    def products(own: Array, thresholds: Array) -> Array:
        sums = residuals(own, thresholds) @ (regressors.weights[..., None] * regressors.factors)
        return safe_divide(sums, safe_sqrt(coverage)[..., None])

    zeros = jnp.zeros((m, k, regressors.factors.shape[2]), entries.dtype)
    energies = safe_divide(jnp.sum(residuals(zeros, fit.thresholds) ** 2, axis=2), coverage)
    node_weights = jnp.where(
        fit.energy[:, None] > 0, balanced(energies, fit.energy) ** fit.balance[:, None], 1
    )
    new = _join_views(fit, regressors, _regress(fit, regressors, products, zeros), coverage, node_weights)

    embedding = unit_rows(new.embedding @ fit.filter)
    labels, membership = classify(fit, groups, points_of(fit, [embedding], new.degrees**2, node_weights))
    confidence = membership * stability[labels]
    return Placement(embedding=embedding, degrees=new.degrees, labels=labels, confidence=confidence)


@jitted()
def _own_placings(views: Views, fit: Fit) -> Array:
    regressors = _regressors(fit)
    present = views.present.astype(views.dtype)
    columns = Side(factor=regressors.factors, weight=regressors.weights)

    def products(own: Array, thresholds: Array) -> Array:
        return views.entries.compare(
            clipped_residuals(thresholds), Side(factor=own, weight=present), columns
        ).products

    return unit_rows(
        _regress(fit, regressors, products, regressors.factors * present[..., None]) @ fit.filter
    )


def view_embeddings(views: ViewsLike, fit: Fit) -> Array:
    """Where each view alone would put each node, in the coordinates of ``fit.embedding``.

    Each row of a view is regressed on the fit, with the fit's thresholds. The product of the result with
    ``fit.embedding`` is near one where a view agrees with the consensus about a node.

    Args:
        views: The views that were fitted.
        fit: Their fit, from `fit`.

    Returns:
        Shape (m, n, r), with unit rows, and zero rows where a node is absent from a view.
    """
    if not isinstance(fit, Fit):
        raise ValueError(f"view_embeddings takes the result of ms.fit, not a {type(fit).__name__}")
    return _own_placings(views_of_fit(views, fit), fit)

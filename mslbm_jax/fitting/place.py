"""Where entries put a node while the fit stands still: new nodes, and each view's own placing."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.defaults.weights import balanced
from mslbm_jax.fitting.cluster import classify
from mslbm_jax.fitting.consensus import check_fitted
from mslbm_jax.fitting.points import points_of
from mslbm_jax.fitting.records import Fit, Groups
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import FEW_ROUNDS, MOST_ROUNDS, iterate
from mslbm_jax.numerics.linalg import (
    clip,
    divide,
    gram,
    inverse,
    root,
    row_norms,
    unit_rows,
    whitener,
)
from mslbm_jax.objective.problem import Params
from mslbm_jax.views.entries import Side, clipped_residuals
from mslbm_jax.views.views import Views

_SPARE = 0.3  # of σ √n, which is half the largest eigenvalue of noise: a direction this weak counts half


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
    """The fitted nodes: ``X_s = H_s U`` with their weights, a ridge R_s, and ``X_sᵀ V_s X_s + R_s``."""

    side: Side
    ridge: Array
    grams: Array


def _regressors(fit: Fit) -> _Regressors:
    factors = fit.degrees[..., None] * fit.unfiltered
    weights = jnp.sign(fit.degrees) * (1 if fit.node_weights is None else fit.node_weights)
    identity = jnp.eye(factors.shape[-1], dtype=factors.dtype)
    shrinkage = 0 if fit.shrinkage is None else fit.shrinkage[:, None, None] * identity
    grams = (weights[..., None] * factors).mT @ factors + shrinkage
    # A fit of too high a rank leaves directions all but empty, and least squares would put a row far out
    # along them. This prior holds a row to the spread of the known ones there, and hardly acts elsewhere.
    floor = (_SPARE * fit.noise * root(jnp.count_nonzero(fit.degrees, 1)))[:, None, None]
    prior = gram(floor * lax.map(whitener, grams + floor / 100 * identity).mT)
    return _Regressors(Side(factors, weights), shrinkage + prior, grams + prior)


def _regress(fit: Fit, known: _Regressors, products: Callable[[Array, Array], Array], start: Array) -> Array:
    """Each row's Huber regression on each view's factor, (m, k, r). ``products(rows, thresholds)`` is G_s."""
    inverses = lax.map(inverse, known.grams)

    def step(now: Any) -> Any:
        rows, loose, _ = now
        move = (products(rows, jnp.maximum(loose, fit.thresholds)) - rows @ known.ridge) @ inverses
        moving = row_norms(move).sum(1) > row_norms(rows + move).sum(1) / 100
        return rows + move, loose / 2**0.5, jnp.any(moving | (loose > fit.thresholds))

    # A clipped residual moves a row only so far, so the thresholds start at the size of an entry.
    loose = divide(jnp.sum(fit.degrees**2, 1), jnp.count_nonzero(fit.degrees, 1))
    return iterate(lambda now: now[2], step, (start, loose, True), MOST_ROUNDS)[0]


def _filtered(fit: Fit, rows: Array) -> Array:
    """Rows of the unfiltered U in the coordinates of ``fit.embedding``."""
    return rows @ (jnp.linalg.lstsq(fit.unfiltered, fit.embedding)[0] if fit.filter is None else fit.filter)


def place(fit: Fit, groups: Groups, rows: Array) -> Placement:
    """Place new nodes by their entries against the known ones. This is `ms.extend` as a pure function.

    Args:
        fit: An undirected fit of m views and n nodes.
        groups: Its groups.
        rows: Shape (m, k, n). NaN is missing, and a node whose row is all zero is absent from that view.
    """
    known = _regressors(fit)
    (factors, weights), rows = known.side, jnp.asarray(rows, fit.degrees.dtype)
    seen = jnp.isfinite(rows) & (weights[:, None] > 0)
    seen &= jnp.any(seen & (rows != 0), -1, keepdims=True)
    coverage = divide(jnp.sum(seen * weights[:, None], 2), weights.sum(1, keepdims=True))

    def clipped(own: Array, thresholds: Array) -> Array:
        return clip(jnp.where(seen, rows - own @ factors.mT, 0), thresholds[:, None, None])

    def products(own: Array, thresholds: Array) -> Array:
        return divide(clipped(own, thresholds) @ (weights[..., None] * factors), root(coverage)[..., None])

    zero = jnp.zeros_like(rows, shape=(*rows.shape[:2], factors.shape[2]))
    own, own_weights = _regress(fit, known, products, zero), jnp.ones_like(coverage)
    if fit.energy is not None:
        energies = divide(jnp.sum(clipped(zero, fit.thresholds) ** 2, 2), coverage)
        own_weights = balanced(energies, fit.energy) ** fit.balance[:, None]

    # Then one direction for all views, and a degree for each, pooled as the fit's were.
    moments, trust = own @ known.grams, fit.weights[:, None] * coverage * own_weights
    energies = jnp.sum(weights * fit.degrees**2, 1)
    typical = root(divide(energies, jnp.count_nonzero(fit.degrees, 1))[:, None] / own_weights) * (
        coverage > 0
    )
    common = inverse(jnp.tensordot(fit.weights * energies, known.grams, 1))

    def alternate(_: int, now: Params) -> Params:
        embedding = unit_rows(jnp.sum((trust * now.degrees)[..., None] * moments, 0) @ common)
        curvature = jnp.sum((embedding @ known.grams) * embedding, -1)
        free = jnp.maximum(divide(jnp.sum(moments * embedding, -1), curvature), 0)
        say = trust * curvature * typical
        pooled = typical * divide(jnp.sum(say * free, 0), jnp.sum(say * typical, 0))
        return Params(embedding, free + fit.pooling * (pooled - free))

    new = lax.fori_loop(0, FEW_ROUNDS, alternate, Params(own[0], typical))
    embedding = unit_rows(_filtered(fit, new.embedding))
    points = points_of(fit, [embedding], new.degrees**2, None if fit.energy is None else own_weights)
    return Placement(embedding, new.degrees, *classify(fit, groups, points))


@jitted()
def _own_placings(views: Views, fit: Fit) -> Array:
    known, present = _regressors(fit), jnp.sign(views.nonzeros)

    def products(own: Array, thresholds: Array) -> Array:
        return views.entries.sweep(Side(own, present), known.side, clipped_residuals(thresholds))[0]

    return unit_rows(_filtered(fit, _regress(fit, known, products, known.side.factor * present[..., None])))


def view_embeddings(views: Any, fit: Fit) -> Array:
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
    return _own_placings(check_fitted(views, fit), fit)

"""Where entries put a node while the fit stands still: new nodes, and each view's own placing."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.fitting.agreement import balanced
from mslbm_jax.fitting.clustering import classify
from mslbm_jax.fitting.points import points_of
from mslbm_jax.model.fits import Fit, Groups
from mslbm_jax.model.objective import Params
from mslbm_jax.numerics.linalg import (
    clip,
    combine,
    divide,
    gram,
    matmul,
    root,
    row_norms,
    unit_rows,
    whitener,
)
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.dense import DenseEntries
from mslbm_jax.views.entries import Side, huber_pulls
from mslbm_jax.views.observed import Views

_COOLING, _TOL, _MOST_STEPS, _ROUNDS = 0.7, 1e-2, 100, 5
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


class _Known(NamedTuple):
    """The fitted nodes as regressors: ``X_s = H_s U`` with weights, a ridge R_s, and ``X_sᵀ X_s + R_s``."""

    side: Side
    ridge: Array
    grams: Array


def _known(fit: Fit) -> _Known:
    factors = fit.degrees[..., None] * fit.unfiltered
    weights = ((fit.degrees > 0) * (1.0 if fit.node_weights is None else fit.node_weights))[..., None]
    shrinkage = (0 * fit.weights if fit.shrinkage is None else fit.shrinkage)[:, None, None]
    identity = jnp.eye(factors.shape[-1], dtype=factors.dtype)[None]
    grams = gram(root(weights) * factors) + shrinkage * identity
    # A fit of too high a rank leaves directions all but empty, and least squares would put a row far out
    # along them. This prior holds a row to the spread of the known ones there, and hardly acts elsewhere.
    floor = (_SPARE * fit.noise * root(jnp.count_nonzero(fit.degrees, 1)))[:, None, None]
    prior = gram(floor * jax.vmap(whitener)(grams + floor / 100 * identity).mT)
    return _Known(Side(factors, weights.astype(factors.dtype)), shrinkage * identity + prior, grams + prior)


def _regress(fit: Fit, known: _Known, products: Callable[[Array, Array], Array], start: Array) -> Array:
    """Each row's Huber regression on each view's factor, (m, k, r). ``products(rows, thresholds)`` is G_s."""
    inverse = gram(jax.vmap(whitener)(known.grams).mT)

    def step(now: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        rows, loose, _, steps = now
        move = matmul(products(rows, jnp.maximum(loose, fit.thresholds)) - matmul(rows, known.ridge), inverse)
        moving = row_norms(move).sum(1) > _TOL * row_norms(rows + move).sum(1)
        return rows + move, _COOLING * loose, jnp.any(moving | (loose > fit.thresholds)), steps + 1

    # A clipped residual moves a row only so far, so the thresholds start at the size of an entry.
    loose = divide(jnp.sum(fit.degrees**2, 1), jnp.count_nonzero(fit.degrees, 1))
    first = start, loose, jnp.array(True), jnp.int32(0)
    return lax.while_loop(lambda now: now[2] & (now[3] < _MOST_STEPS), step, first)[0]


def _filtered(fit: Fit, rows: Array) -> Array:
    """Rows of the unfiltered U in the coordinates of ``fit.embedding``."""
    return matmul(
        rows, jnp.linalg.lstsq(fit.unfiltered, fit.embedding)[0] if fit.filter is None else fit.filter
    )


def place(fit: Fit, groups: Groups, rows: Array) -> Placement:
    """Place new nodes by their entries against the known ones. This is `ms.extend` as a pure function.

    Args:
        fit: An undirected fit of m views and n nodes.
        groups: Its groups.
        rows: Shape (m, k, n). NaN is missing, and a node whose row is all zero is absent from that view.
    """
    known = _known(fit)
    (factors, weights), rows = known.side, jnp.asarray(rows, fit.degrees.dtype)
    seen = jnp.isfinite(rows) & (weights.mT > 0)
    seen &= jnp.any(seen & (rows != 0), -1, keepdims=True)
    coverage = divide(matmul(seen.astype(rows.dtype), weights), weights.sum(1, keepdims=True))

    def products(own: Array, thresholds: Array) -> Array:
        residuals = jnp.where(seen, rows - matmul(own, factors.mT), 0)
        return divide(matmul(clip(residuals, thresholds[:, None, None]), weights * factors), root(coverage))

    own = _regress(fit, known, products, jnp.zeros_like(rows, shape=(*rows.shape[:2], factors.shape[2])))

    own_weights = jnp.ones_like(coverage[..., 0])
    if fit.energy is not None:
        energies = jnp.sum(jnp.where(seen, clip(rows, fit.thresholds[:, None, None]), 0) ** 2, -1)
        own_weights = balanced(divide(energies, coverage[..., 0]), fit.energy) ** fit.balance[:, None]

    # Then one direction for all views, and a degree for each, pooled as the fit's were.
    pulls, trust = matmul(own, known.grams), fit.weights[:, None] * coverage[..., 0] * own_weights
    energies = jnp.sum(weights[..., 0] * fit.degrees**2, 1)
    typical = root(divide(energies, jnp.count_nonzero(fit.degrees, 1))[:, None] / own_weights)
    inverse = gram(whitener(jnp.tensordot(fit.weights * energies, known.grams, 1, precision="highest")).T)

    def alternate(_: int, now: Params) -> Params:
        embedding = unit_rows(matmul(combine(trust * now.degrees, pulls), inverse))
        curvature = jnp.sum(matmul(embedding, known.grams) * embedding, -1)
        free = jnp.maximum(divide(jnp.sum(pulls * embedding, -1), curvature), 0)
        say = trust * curvature * typical
        pooled = typical * divide(jnp.sum(say * free, 0), jnp.sum(say * typical, 0))
        return Params(embedding, seen.any(-1) * (free + fit.pooling * (pooled - free)))

    new = lax.fori_loop(0, _ROUNDS, alternate, Params(own[0], typical * seen.any(-1)))
    filtered = _filtered(fit, new.embedding)
    places = filtered if fit.filter is None else new.embedding
    points = points_of(fit, [places], new.degrees**2, None if fit.energy is None else own_weights)
    return Placement(unit_rows(filtered), new.degrees, *classify(fit, groups, points))


@stage()
def _own_placings(views: Views, fit: Fit) -> Array:
    known, entries = _known(fit), views.entries
    if isinstance(entries, DenseEntries):
        entries = replace(entries, symmetric=False)  # rows and columns now have different factors
    present = views.present.astype(entries.dtype)
    others = Side(known.side.factor, known.side.weight[..., 0])

    def products(own: Array, thresholds: Array) -> Array:
        return entries.sweep(Side(own, present), others, huber_pulls(thresholds))[0]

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
    checked = as_views(views, rank=fit.embedding.shape[1])
    if checked.entries.shape != fit.degrees.shape:
        raise ValueError(
            f"there are (views, nodes) = {checked.entries.shape}, but the fit has {fit.degrees.shape}"
        )
    return _own_placings(checked, fit)

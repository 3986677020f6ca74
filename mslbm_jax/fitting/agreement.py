"""How far views agree: to screen out useless ones, to measure misfit, and to filter what is not shared."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.model.objective import Params, Problem, evaluate
from mslbm_jax.numerics.linalg import combine, divide, gram, matmul, root, unit_rows, whitener
from mslbm_jax.starts.eigenvectors import Scales
from mslbm_jax.steps.updates import common_whitener, view_grams
from mslbm_jax.views.observed import Views

CHANCE = 4.0
"""Agreement below this many standard errors may be chance."""

_BACKGROUND = 0.7  # the part of the common direction that full filtering removes


class Agreement(NamedTuple):
    """How each view relates to the others, before any fit. Every field has shape (m,).

    Attributes:
        scores: The correlation with the sum of the others, in standard errors of a node shuffle.
        telling: Whether that score is clear enough to measure the view's share of the common signal.
        useful: Whether the view should have a weight.
        anchors: The size of the signal that the view shares, up to one factor.
    """

    scores: Array
    telling: Array
    useful: Array
    anchors: Array


def _mantel_scores(views: Views, scales: Scales) -> Array:
    """Mantel's statistic, with row and column means taken out so that degrees alone do not count."""
    products, variance = views.entries.inner_products(scales.limits)
    n = views.entries.shape[1] // views.sides
    totals = scales.sums.sum(1) / views.sides**0.5
    centred = products - 2 * gram(scales.sums.T) / max(n - 2, 1)
    centred += jnp.outer(totals, totals) / max((n - 1.0) * (n - 2), 1)
    norms = root(jnp.diag(centred))
    others = 1 - jnp.eye(len(norms), dtype=norms.dtype)
    correlation = divide(centred, jnp.outer(norms, norms))
    size_of_others = root(jnp.sum(matmul(others, correlation) * others, 1))
    return divide(jnp.sum(correlation * others, 1), size_of_others) / (2 / n**2 + 2 * variance) ** 0.5


def compare(views: Views, scales: Scales) -> Agreement:
    """Score each view against the rest, and set aside one that agrees by chance while others do better."""
    scores = _mantel_scores(views, scales)
    best = scores.max()
    # A view that covers other nodes than the rest cannot be expected to agree with them.
    overlaps = 2 * jnp.sum(views.present & (views.present.sum(0) > 1), 1) > views.present.sum(1)
    stray = overlaps & (best > 2 * CHANCE) & (scores < jnp.clip(CHANCE, 0.02 * best, 0.3 * best))
    useful = (scales.sizes > 0) & ~stray
    telling = useful & overlaps & (best > CHANCE)
    return Agreement(scores, telling, useful, scales.sizes * jnp.maximum(scores, CHANCE / 2))


class Disagreement(NamedTuple):
    """Where each view would move each node, beyond where all of them together would.

    Attributes:
        pulls: Those moves, (m, n, r). Independent noise of variance σ² gives them a variance of
            ``σ² (1 − share)``.
        shares: Each view's share of what is known about each node, (m, n).
        precision: How well each node is known, (n,).
        white: The pulls' coordinates, from `common_whitener`.
    """

    pulls: Array
    shares: Array
    precision: Array
    white: Array


def disagreement(problem: Problem, params: Params, products: Array) -> Disagreement:
    """Split the residual products into what the views share and what they do not."""
    views, degrees, weights = problem.views, params.degrees, problem.weights[:, None]
    grams = view_grams(problem, params, products)
    white = common_whitener(problem, params, grams)
    sizes = jnp.sum(grams * matmul(white, white.mT), axis=(1, 2, 3)) / (views.sides * white.shape[-1])
    exposure = sizes[:, None] * views.coverage * problem.node_weights
    knowledge = weights * exposure * degrees**2
    precision = knowledge.sum(0)
    whitened = views.times(products, white)
    common = divide(combine(weights * degrees, whitened), precision[:, None])
    pulls = divide(whitened - (exposure * degrees)[..., None] * common, root(exposure)[..., None])
    return Disagreement(pulls, divide(knowledge, precision), precision, white)


def filter_embedding(problem: Problem, params: Params, strength: Array) -> Array:
    """Damp the directions of U that the views do not reproduce, and the one that all nodes share.

    The views' disagreement gives the covariance of U's error, and so a noise-to-signal ratio x for each
    direction. For small x the gain ``1 / (1 + x + 8x²)`` follows ``(1 − 4x)^¼``, the optimal shrinkage of
    a spiked matrix, but it is smooth and never reaches zero.
    """
    pulls, shares, precision, (white,) = disagreement(problem, params, evaluate(problem, params)[1])
    rank = len(white)
    errors = root(problem.weights[:, None] * shares / jnp.maximum(1 - shares, 0.1))[..., None] * pulls
    noise = gram(matmul(errors.reshape(-1, rank), white.T))
    inverse_root = whitener(gram(root(precision)[:, None] * params.embedding))
    ratio = strength * matmul(inverse_root, matmul(inverse_root.T, noise))
    damping = jnp.eye(rank, dtype=ratio.dtype) + ratio + 8 * matmul(ratio, ratio)
    embedding = unit_rows(matmul(params.embedding, jnp.linalg.inv(damping)))
    common = unit_rows(embedding.mean(0))
    return unit_rows(embedding - _BACKGROUND * strength * jnp.outer(matmul(embedding, common), common))

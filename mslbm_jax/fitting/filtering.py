"""How the views disagree about a fit, and the filter that keeps what they share."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.model.objective import factors
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.linalg import combine, divide, gram, matmul, root, unit_rows, whitener
from mslbm_jax.numerics.staging import stage
from mslbm_jax.steps.updates import curvature

_DAMPING = 10.0  # a direction at the edge of detection, whose noise-to-signal ratio is 1/4, keeps 3/7
_FLOOR = 0.2  # what one view alone says is never dropped, since views can complement each other


class Disagreement(NamedTuple):
    """Where each view would move each node, beyond where all of them together would.

    Attributes:
        pulls: Those moves, (m, n, r). Independent noise of variance σ² gives them a variance of
            ``σ² (1 − share)``.
        fitted: The same products of the fitted views as the pulls are of the residuals, (m, n, r).
        shares: Each view's share of what is known about each node, (m, n).
        precision: How well each node is known, (n,).
        white: The pulls' coordinates, from `curvature`.
    """

    pulls: Array
    fitted: Array
    shares: Array
    precision: Array
    white: Array


def disagreement(problem: Problem, params: Params, products: Array) -> Disagreement:
    """Split the residual products into what the views share and what they do not."""
    views, degrees, weights = problem.views, params.degrees, problem.weights[:, None]
    grams, white, _ = curvature(problem, params, products)
    used = params.embedding.any(0)  # the other columns are padding
    sizes = divide(jnp.sum(used * grams * matmul(white, white.mT), axis=(1, 2, 3)), views.sides * used.sum())
    exposure = sizes[:, None] * views.coverage * problem.node_weights
    knowledge = weights * exposure * degrees**2
    precision = knowledge.sum(0)
    whitened = views.times(products, white)
    common = divide(combine(weights * degrees, whitened), precision[:, None])
    pulls = divide(whitened - (exposure * degrees)[..., None] * common, root(exposure)[..., None])
    fitted = divide(views.times(factors(params), matmul(grams, white)), root(exposure)[..., None])
    return Disagreement(
        pulls, views.coverage[..., None] * fitted, divide(knowledge, precision), precision, white
    )


def unshrinking(params: Params, weights: Array, node_weights: Array, shrinkage: Array) -> Array:
    """M, (r, r), such that ``U M`` has the eigenvalues that the fit would have with half its shrinkage.

    With one view it is the identity, as no other view can then tell a weak direction from noise.
    """
    energies = node_weights * params.degrees**2
    pulls = weights * energies.sum(1)
    white = whitener(gram(root(pulls @ energies)[:, None] * params.embedding))
    taken = (jnp.count_nonzero(weights) > 1) * (pulls @ shrinkage) / 2
    return jnp.linalg.cholesky(jnp.eye(len(white), dtype=white.dtype) + taken * gram(white.T))


@stage()
def filter_embedding(problem: Problem, params: Params, products: Array) -> tuple[Array, Array]:
    """Damp the directions of U that the views do not reproduce, and the one that all nodes share.

    The views' disagreement gives the covariance of U's error, and so a noise-to-signal ratio for each
    direction. The gain falls with that ratio, as a Wiener filter's does. It stands in for half the shrinkage.

    Returns:
        The filtered U, and the filter, (r, r).
    """
    pulls, _, shares, precision, (white,) = disagreement(problem, params, products)
    identity, strength = jnp.eye(len(white), dtype=white.dtype), problem.anchoring.max()
    errors = root(problem.weights[:, None] * shares / jnp.maximum(1 - shares, 0.1))[..., None] * pulls
    noise = matmul(white, matmul(gram(errors.reshape(-1, len(white))), white.T))
    signal = gram(root(precision)[:, None] * params.embedding)
    ratio = matmul(gram(whitener(signal).T), noise)
    gain = _FLOOR * identity + (1 - _FLOOR) * jnp.linalg.inv(identity + _DAMPING * strength * ratio)

    # The shared direction says little but that nodes have degrees. It is capped at the best other one.
    signal = matmul(gain.T, matmul(signal, gain))
    common = unit_rows(matmul(matmul(root(precision), params.embedding), gain))
    along = jnp.outer(common, common)
    rest = jnp.linalg.eigvalsh(matmul(identity - along, matmul(signal, identity - along)))[-1]
    kept = root(jnp.minimum(divide(rest, jnp.vdot(along, signal)), 1))
    gain = matmul(gain, identity - strength * jnp.where(rest > 0, 1 - kept, 0) * along)
    gain = matmul(
        gain,
        unshrinking(params, problem.weights, problem.node_weights, problem.shrinkage + 0 * problem.weights),
    )
    return unit_rows(matmul(params.embedding, gain)), gain

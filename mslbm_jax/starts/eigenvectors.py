"""A start from the leading eigenvectors of the clipped, merged views."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.checks import key_or_default, whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.numerics.subspace import leading_eigenpairs
from mslbm_jax.objective.entrywise import loss_comparison
from mslbm_jax.objective.own_terms import with_current_terms
from mslbm_jax.objective.params import Params, canonical, factors
from mslbm_jax.objective.problem import Problem, has_clipped_squares
from mslbm_jax.starts.sites import site_by_site
from mslbm_jax.views.entries import Entries, clip_finite
from mslbm_jax.views.views import Views

_TRIAL_SCALES = [2.0**power for power in range(1, -11, -1)]  # of the degrees, under a loss of the user's


class Spectrum(NamedTuple):
    """The eigenvalues of the merged views, each of which is scaled to a largest eigenvalue of about one.

    Attributes:
        values: The leading ones, (r,).
        edge: The next one, or zero if that is negative.
        lowest: An estimate of the lowest one.
    """

    values: Array
    edge: Array
    lowest: Array


class _Merged(NamedTuple):
    """The merged entries, and their diagonal as (sides, n / sides), where a source meets its own target."""

    entries: Entries
    diagonal: Array

    def multiply(self, block: Array) -> Array:
        partners = block.reshape(*self.diagonal.shape, -1)[::-1]
        return self.entries.multiply(block) + (self.diagonal[..., None] * partners).reshape(block.shape)


def _merge(views: Views, scaling: Array) -> _Merged:
    by_side = scaling.reshape(len(scaling), views.sides, -1)
    diagonals = clip_finite(views.diagonal, views.limits[:, None]).reshape(by_side.shape)
    return _Merged(
        entries=views.entries.merge(scaling, scaling, views.limits),
        diagonal=jnp.sum(by_side * diagonals * by_side[:, ::-1], axis=0),
    )


@jitted("width")
def embed_merged_views(
    views: Views,
    shares: Array,
    node_weights: Array,
    key: Array,
    rank: Array | int,
    width: int,
    spare: int = 0,
) -> tuple[Params, Spectrum]:
    """The leading eigenvectors of ``Σ_s shares_s V_s^½ clip(W_s) V_s^½ / T_s``, with one degree profile.

    The embedding has ``width`` columns, of which those after the ``rank`` and some ``spare`` ones are zero.
    """
    # A node's mean runs over the views that have it.
    node_shares = shares @ views.present
    degrees = views.present * safe_sqrt(safe_divide(views.totals[:, None], node_weights * node_shares))
    scaling = degrees * node_weights * safe_divide(safe_sqrt(shares), views.totals)[:, None]
    merged = _merge(views, scaling)
    # The eigenvalues of directed views come in pairs ±σ, and iteration finds both.
    _, nodes = views.entries.shape
    values, vectors = leading_eigenpairs(merged, nodes, views.sides * width, key, views.dtype)
    if views.sides == 1:
        # With its diagonal a kernel has no negative eigenvalues to slow the iteration. But a node's likeness
        # to itself is neither signal nor noise, so its mean is taken off again.
        values -= safe_divide(merged.diagonal.sum(), jnp.sign(node_shares).sum())
    # A column that starts near zero would overshoot, so a negative eigenvalue counts by its size.
    leading = jnp.where(jnp.arange(width) < rank + spare, jnp.abs(values[:width]), 0)
    start = canonical(Params(embedding=vectors[:, :width] * safe_sqrt(leading), degrees=degrees))
    spectrum = Spectrum(values=leading, edge=jnp.maximum(values[rank], 0), lowest=values[-1])
    return lax.stop_gradient(start), spectrum


def _scaled_to_the_loss(problem: Problem, start: Params) -> Params:
    """Each view's degrees at their best scale, as a loss may fit logarithms, say, in place of the entries."""

    def view_losses(scale: Array) -> Array:
        sums = problem.views.compare(loss_comparison(problem), problem.node_weights, scale * factors(start))
        losses, _ = sums.terms
        return losses.sum(axis=1)

    scales = jnp.array(_TRIAL_SCALES, start.degrees.dtype)
    best = scales[jnp.nanargmin(lax.map(view_losses, scales), axis=0)]  # in the memory of one pass
    return start._replace(degrees=best[:, None] * start.degrees)


@jitted("rank")
def _spectral(problem: Problem, rank: int, key: Array) -> Params:
    def start_set(views: Views, shares: Array, node_weights: Array, key: Array) -> tuple[Params, None]:
        params, _ = embed_merged_views(views, shares, node_weights, key, rank, rank)
        return params, None

    shares = problem.weights * problem.views.totals**2
    shares = safe_divide(shares, shares.sum())
    links = None if problem.links is None else problem.links.pairs
    start = site_by_site(start_set, problem.views, shares, links, problem.node_weights, key).params
    if problem.model is None and not has_clipped_squares(problem):
        return _scaled_to_the_loss(problem, start)
    return start


def spectral(problem: Problem, rank: int, key: Array | None = None) -> Params:
    """A start from matrix products alone: the leading eigenvectors of the views' weighted, clipped mean.

    Args:
        problem: From `solvers.make_problem`. For msLBM, the degrees are scaled to suit its loss.
        rank: r.
        key: Draws the first subspace. The default is fixed.
    """
    if problem.model is None:
        problem = with_current_terms(problem._replace(penalty=None), params=None)
    return _spectral(problem, whole_number(rank, "rank"), key_or_default(key))

"""The terms of the objective, from the pilot's estimates. ``docs/parameters.md`` gives the reasons."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.defaults.noise import discreteness
from mslbm_jax.defaults.pilot import Pilot
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.numerics.types import Scalar
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem, TiedDegrees
from mslbm_jax.views.views import Views

_CLOSE_ENOUGH = 0.12  # of the statistical error. Slow directions are then a few such steps from their place.
_LEAST_TOL = 1e-4
_MOST_TOL = 0.025  # a longer step is never the last, whatever the noise
_LINK = 8.0  # times the noise's variance: a Student prior on a link's length, with tails of a few dimensions


def default_settings(views: Views, pilot: Pilot, rank: Array) -> Settings:
    """The estimates; or for a misspecified model, equal shares and every extension."""
    estimates = pilot.estimates
    # A view with hardly more entries than parameters leaves no residual, whatever its noise.
    overfit = jnp.minimum(safe_divide(rank * views.nodes, views.pairs), 1) ** 2
    where_it_holds = Settings(
        weights=safe_divide(views.shares, jnp.maximum(estimates.variances, (overfit * views.sizes) ** 2)),
        thresholds=estimates.thresholds,
        pooling=views.shares @ estimates.pooling,
        balance=discreteness(views),
        filtering=0,
    )
    where_it_fails = Settings(
        weights=safe_divide(views.shares, views.totals**2),
        thresholds=views.limits,
        pooling=1,
        balance=1,
        filtering=1,
    )

    def by_verdict(if_it_fails: Scalar, if_it_holds: Scalar) -> Array:
        return jnp.where(pilot.misspecified, if_it_fails, if_it_holds).astype(views.dtype)

    return jax.tree.map(by_verdict, where_it_fails, where_it_holds)


def edge_shrinkage(views: Views, chosen: Settings, edge: Array) -> Array:
    """What filtering takes off each eigenvalue: the first one left out, in each view's units, (m,)."""
    # A threshold below the usual entry weakens every direction's gradient, which shrinkage must not outweigh.
    usual_entries = views.limits / 2
    passed = safe_divide(jnp.minimum(chosen.thresholds, usual_entries), usual_entries)
    return chosen.filtering * edge * passed * views.totals


def link_strength(weights: Array, noise: Array) -> Array:
    """The weight of the links' penalty, beside a loss with these weights of the views."""
    return _LINK * safe_divide(weights @ noise**2, jnp.count_nonzero(weights))


def tolerance(problem: Problem, start: Params, rank: Array, misspecified: Array) -> Array:
    """A share of the relative error of C, which is about the root of the parameters over the signal.

    The signal of a view is the sum of its fitted squares, ``‖X_sᵀ X_s‖²``, over ``n σ²``. In a sparse view
    that is a small part of the entries' squares. It counts only up to those, as they are clipped.
    """
    views, thresholds, noise = problem.views, problem.thresholds, jnp.asarray(problem.noise)
    in_noise_units = safe_divide(start.degrees**2, noise[:, None])
    grams = lax.map(lambda squares: (squares[:, None] * start.embedding).T @ start.embedding, in_noise_units)
    of_fit = safe_divide(jnp.sum(grams**2, axis=(1, 2)), views.nodes)
    of_entries = safe_divide(views.sizes, noise) ** 2 * views.nodes
    signal = jnp.sign(views.shares) @ jnp.minimum(of_fit, of_entries)
    error = safe_sqrt(safe_divide(2 * rank, signal))
    # Under a threshold far below the noise, the steps are short beside the way that is left.
    shortness = jnp.minimum(views.shares @ safe_divide(jnp.minimum(2 * thresholds, noise), noise), 1)
    tol = jnp.clip(_CLOSE_ENOUGH * error * shortness, _LEAST_TOL, _MOST_TOL)
    return lax.stop_gradient(jnp.where(misspecified, _MOST_TOL, tol))


def problem_with_settings(views: Views, chosen: Settings, node_weights: Array, free_or_tied: bool) -> Problem:
    """The problem that five settings give, without shrinkage or links."""
    return Problem(
        views=views,
        weights=chosen.weights,
        thresholds=chosen.thresholds,
        pooling=None if free_or_tied else chosen.pooling,
        node_weights=node_weights,
        anchors=safe_divide(views.totals, views.nodes),
        anchoring=None if free_or_tied else chosen.filtering * (chosen.weights > 0),
        balance=chosen.balance,
        tied=TiedDegrees(strength=chosen.pooling) if free_or_tied else None,
    )

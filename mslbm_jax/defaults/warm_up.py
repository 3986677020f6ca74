"""The warm-up: first steps of the model, while the noise and the priors are estimated from its residuals.

It fits a few directions more than were asked for, and keeps the strongest. So a weak direction that the start
missed is still found. The estimates have the derivatives of these steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.defaults.balance import balanced_weights, thinness
from mslbm_jax.defaults.goodness_of_fit import Misfit, misfit, misfit_limits
from mslbm_jax.defaults.noise import (
    Noise,
    discreteness,
    effective_variances,
    efficient_thresholds,
    first_noise,
    update_noise,
    warm_up_thresholds,
)
from mslbm_jax.defaults.priors import (
    Pooling,
    Signal,
    estimate_pooling,
    merged_signal,
    move_toward,
    wiener_shrinkage,
)
from mslbm_jax.numerics.control import differentiable_while
from mslbm_jax.numerics.linalg import eigh, gram, ramp, safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.problem import Problem, TiedDegrees
from mslbm_jax.solvers.default import newton_update
from mslbm_jax.steps.momentum import Momentum, no_momentum
from mslbm_jax.views.views import Views

SPARE_DIRECTIONS = 2
_STEPS_TO_A_FAIR_FIT = 5
_STEPS_TO_FIND_A_DIRECTION = 5  # more, where the start may have missed one
_CLEAR_GAP = 1.05, 1.2  # the ratio of the last eigenvalue that is kept to the next one
_MOST_STEPS = 40
_MOST_OVERFIT = 0.5
_FIRST_POOLING = 0.5
_SHRINKAGE = 0.3  # of the noise's largest eigenvalue, which keeps a spare direction from going to one node
# Of what the posterior mean takes off the weakest direction. That would suit each row, but would bias the
# groups' means, and one shrinkage serves the strong directions too.
_WIENER_SHARE = 0.25
_MOST_WIENER_SHARE = 0.75  # in thin views, where a few nodes could have a direction to themselves
_FEWEST_NODES = 3.0  # that a direction must rest on to count toward the rank
_LEAST_COUNTING_NOISE = 0.01  # of the entries; a weaker direction may be what a few steps leave unfinished


class Estimates(NamedTuple):
    """What the warm-up found for each view, (m,) each.

    Attributes:
        noise: σ.
        variances: The inverses of the best weights for Huber's loss: σ², or σ τ under a lower threshold.
        thresholds: Huber's constants.
        pooling: The strength of the prior on the degrees, the same for all views.
        anchors: The views' squared sizes.
        shrinkage: μ.
        eigenvalues: Those of the merged views over the largest of their noise, the same for all, (r, m).
            Those of directions that rest on few nodes are lowered, so they may be out of order.
        misfit: The test of the residuals.
    """

    noise: Array
    variances: Array
    thresholds: Array
    pooling: Array
    anchors: Array
    shrinkage: Array
    eigenvalues: Array
    misfit: Misfit


class _Data(NamedTuple):
    """What no step changes.

    Attributes:
        views: The views.
        shares: How much each counts, (m,).
        node_weights: They even out the variance of counts, which grows with their rows' totals, (m, n).
        mean_weights: Their mean in each view, (m,).
        overfit: The number of parameters for each entry.
        fewest_steps: The least number of steps.
    """

    views: Views
    shares: Array
    node_weights: Array
    mean_weights: Array
    overfit: Array
    fewest_steps: Array


class _Progress(NamedTuple):
    params: Params
    momentum: Momentum
    noise: Noise
    pooling: Pooling
    signal: Signal
    goes_on: Array


class _Directions(NamedTuple):
    """The strongest directions: the parameters in them, the least eigenvalue, and those of `Estimates`."""

    params: Params
    weakest: Array
    eigenvalues: Array


def _data(views: Views, shares: Array, rank: Array, gap: Array) -> _Data:
    node_weights = balanced_weights(views, discreteness(views))
    parameters = (rank + SPARE_DIRECTIONS) * jnp.count_nonzero(shares @ views.present).astype(views.dtype)
    entries = jnp.sign(shares) @ views.pairs / 2
    return _Data(
        views=views,
        shares=shares,
        node_weights=node_weights,
        mean_weights=safe_divide(jnp.sum(node_weights * views.present, axis=1), views.nodes),
        overfit=jnp.minimum(safe_divide(parameters, entries), _MOST_OVERFIT),
        fewest_steps=_STEPS_TO_A_FAIR_FIT + _STEPS_TO_FIND_A_DIRECTION * (1 - ramp(gap, *_CLEAR_GAP)),
    )


def _weighted_variances(data: _Data, noise: Noise) -> Array:
    return effective_variances(data.views, noise) * data.mean_weights**2


def _current_problem(data: _Data, now: _Progress) -> Problem:
    views = data.views
    # Weights that followed the noise all the way would let one view win the fit for itself.
    variances = safe_sqrt(_weighted_variances(data, now.noise)) * data.mean_weights * views.sizes
    return Problem(
        views=views,
        weights=safe_divide(data.shares, variances),
        thresholds=warm_up_thresholds(views, now.noise),
        pooling=None,
        node_weights=data.node_weights,
        anchors=now.pooling.anchors,
        anchoring=None,
        shrinkage=_SHRINKAGE * now.noise.inside * now.signal.edges,
        tied=TiedDegrees(strength=now.pooling.strength),
    )


def _step(data: _Data, now: _Progress) -> _Progress:
    """One pass gives new estimates and one step of the default solver."""
    problem = _current_problem(data, now)
    found, noise = update_noise(problem, now.params, now.noise, data.overfit)
    # The residuals of a poor fit can look settled.
    noise = noise._replace(is_scaled=noise.is_scaled & (now.momentum.steps_taken >= _STEPS_TO_A_FAIR_FIT))

    precisions = safe_divide(data.shares / data.shares.max(), _weighted_variances(data, noise))
    signal = merged_signal(problem, now.params, precisions)
    slopes = safe_divide(found.products, noise.inside[:, None, None])
    pooling = estimate_pooling(problem, now.params, slopes, precisions, signal)

    params, momentum = newton_update(problem, now.params, now.momentum, found)
    params, pooling = move_toward(problem, params, now.pooling, pooling)
    goes_on = jnp.any(noise.moving & (data.shares > 0)) | (momentum.steps_taken < data.fewest_steps)
    return _Progress(
        params=params, momentum=momentum, noise=noise, pooling=pooling, signal=signal, goes_on=goes_on
    )


def _principal_directions(params: Params, signal: Signal, rank: Array, width: int) -> _Directions:
    axes = eigh(lax.stop_gradient(gram(signal.rows))).vectors[:, :width]
    squares = (signal.rows @ axes) ** 2
    eigenvalues = squares.sum(axis=0) + _SHRINKAGE
    # A direction that rests on a few nodes fits single entries, or the diagonal where that is not observed.
    participation = safe_divide(squares.sum(axis=0) ** 2, jnp.sum(squares**2, axis=0))
    spread = jnp.maximum(1 - safe_divide(_FEWEST_NODES, participation) ** 2, 0)

    is_used = params.embedding.any(axis=0)[:, None]
    kept = jnp.where(is_used & (jnp.arange(width) < rank), axes, 0)
    return _Directions(
        params=lax.stop_gradient(canonical(params._replace(embedding=params.embedding @ kept))),
        weakest=eigenvalues[rank - 1],
        eigenvalues=jnp.where(jnp.arange(width) < rank, spread * eigenvalues, 0),
    )


def warm_up(
    views: Views, shares: Array, start: Params, rank: Array, gap: Array, key: Array, wanted: Array
) -> tuple[Params, Estimates]:
    """Step until the noise settles, if that is ``wanted``.

    The start has `SPARE_DIRECTIONS` more columns, and ``gap`` is its r-th eigenvalue over the next.
    """
    data = _data(views, shares, rank, gap)
    columns = start.embedding.shape[1]
    first_anchors = safe_divide(views.totals, views.nodes)
    first = _Progress(
        params=start,
        momentum=no_momentum(start),
        noise=first_noise(views),
        pooling=Pooling(strength=jnp.asarray(_FIRST_POOLING, views.dtype), anchors=first_anchors),
        signal=Signal(rows=start.embedding, edges=jnp.zeros_like(shares)),
        goes_on=wanted,
    )
    end = differentiable_while(lambda now: now.goes_on, _step, data, first, at_most=_MOST_STEPS)

    directions = _principal_directions(end.params, end.signal, rank, columns - SPARE_DIRECTIONS)
    sigma = end.noise.size
    thresholds = efficient_thresholds(views, end.noise)
    # Clipping weakens the pull of every direction, and the shrinkage must weaken with it.
    inside = end.noise.inside * safe_sqrt(safe_divide(thresholds, warm_up_thresholds(views, end.noise)))
    share = jnp.minimum(_WIENER_SHARE * thinness(views), _MOST_WIENER_SHARE)
    shrinkage = share * wiener_shrinkage(directions.weakest) * end.signal.edges
    # A large entry pulls with τ however far it is fitted. Under less shrinkage than that, a pair of nodes
    # gains by taking a direction for itself, and the more so the longer the view's tail.
    against_pairs = discreteness(views) * views.tails * thresholds
    resolved = shares @ jnp.minimum(safe_divide(sigma, _LEAST_COUNTING_NOISE * views.sizes), 1) / shares.sum()
    tested = lax.stop_gradient((views, directions.params, misfit_limits(sigma, thresholds)))
    untested = Misfit(excess=jnp.zeros_like(sigma), errors=jnp.zeros_like(sigma))
    return directions.params, Estimates(
        noise=sigma,
        variances=sigma * jnp.minimum(thresholds, sigma) * data.mean_weights**2,
        thresholds=thresholds,
        pooling=jnp.full_like(shares, end.pooling.strength),
        anchors=end.pooling.anchors,
        shrinkage=jnp.maximum(jnp.minimum(inside, 1) * shrinkage, against_pairs),
        eigenvalues=jnp.tile(resolved * directions.eigenvalues[:, None], len(shares)),
        misfit=lax.cond(wanted, lambda: misfit(*tested, key), lambda: untested),
    )

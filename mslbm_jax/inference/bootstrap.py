"""The spread of Ω under resampled noise: a wild bootstrap. ``docs/errors.md`` says what it assumes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax import steps
from mslbm_jax.defaults.filtering import own_moves, wiener_filter
from mslbm_jax.defaults.sppmi import filter_rule
from mslbm_jax.fitting.points import fitted_points
from mslbm_jax.fitting.records import Fit, Groups
from mslbm_jax.numerics.linalg import outer, safe_divide, unit_rows
from mslbm_jax.numerics.partitions import group_means
from mslbm_jax.objective.entrywise import loss_comparison
from mslbm_jax.objective.params import Params, factors
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.default import newton_update
from mslbm_jax.steps.momentum import Momentum

_STEPS_TO_THE_MINIMUM = 30
_STEPS_OF_A_REPLICATE = 6
_NOISE_SHARE = 0.25  # is added. All of it would double the noise that the shrinkage and the filter expect.


class _Refit(NamedTuple):
    params: Params
    momentum: Momentum
    products: Array


class _Sums(NamedTuple):
    changes: Array
    squares: Array
    of_views: Array


class Errors(NamedTuple):
    """The standard errors of Ω, (K, K), and their degrees of freedom."""

    errors: Array
    freedom: Array


def correlation_of_groups(fit: Fit, groups: Groups) -> Array:
    """Ω of a fit, between groups that may come from another."""
    means = group_means(fit.embedding, fitted_points(fit).weights, groups.labels, len(groups.correlation))
    return outer(unit_rows(means.centres))


def flipped_products(problem: Problem, params: Params, signs: Array) -> Array:
    """The residual products that the clipped residuals times ``s_i s_j`` would give, for signs s, (n,).

    Those products of signs are uncorrelated from pair to pair, which is all that a variance needs. Node
    weights must be positive, so s is written as ``((2 + s) − (2 − s)) / 2``. Then two ordinary passes give
    the result, however the views are stored.
    """

    def with_columns_scaled(scales: Array) -> Array:
        sums = problem.views.compare(loss_comparison(problem), scales * problem.node_weights, factors(params))
        return sums.products / scales[:, None]

    plus, minus = lax.map(with_columns_scaled, jnp.stack([2 + signs, 2 - signs]))  # in the memory of one pass
    return signs[:, None] * (plus - minus) / 2


def _refit(problem: Problem, fit: Fit, added_products: ArrayLike, count: int) -> Fit:
    """The fit after some steps in which noise is added to the gradient, and with its filter made anew."""

    def step(_: int, now: _Refit) -> _Refit:
        found = steps.evaluate(problem, now.params)
        found = found._replace(products=found.products + added_products)
        params, momentum = newton_update(problem, now.params, now.momentum, found)
        return _Refit(params=params, momentum=momentum, products=found.products)

    start = Params(embedding=fit.unfiltered, degrees=fit.degrees)
    first = _Refit(params=start, momentum=steps.no_momentum(start), products=jnp.zeros_like(factors(start)))
    end = lax.fori_loop(0, count, step, first)
    gain = wiener_filter(problem, end.params, end.products, filter_rule(fit.sppmi is not None))
    filtered = unit_rows(end.params.embedding @ gain)
    return fit._replace(embedding=filtered, unfiltered=end.params.embedding, degrees=end.params.degrees)


def bootstrap_errors(
    problem: Problem, fit: Fit, groups: Groups, key: Array, replicates: Array, is_dependent: Array
) -> Errors:
    """The errors of Ω: the spread of the minimum, and how far the fit is from one without shrinkage.

    Where the noise is dependent, the spread is at least that which the scatter between the views shows.
    """
    minimum = _refit(problem, fit, 0, _STEPS_TO_THE_MINIMUM)
    at_minimum = correlation_of_groups(minimum, groups)
    params = Params(embedding=minimum.unfiltered, degrees=minimum.degrees)

    def change_by(noise: Array) -> Array:
        replicate = _refit(problem, minimum, _NOISE_SHARE * noise, _STEPS_OF_A_REPLICATE)
        return (correlation_of_groups(replicate, groups) - at_minimum) / _NOISE_SHARE

    m = len(problem.weights)
    # Less the shrinkage, which is no view's own.
    products = steps.evaluate(problem._replace(shrinkage=0.0), params).products
    of_views = own_moves(problem, params, products)

    def add_replicate(number: Array, sums: _Sums) -> _Sums:
        """The first replicates flip signs. Each further one counts one view's own residuals twice."""
        signs = jax.random.rademacher(jax.random.fold_in(key, number), groups.labels.shape, at_minimum.dtype)
        is_flip = number < replicates
        of_one_view = (jnp.arange(m) == number - replicates)[:, None, None] * of_views
        change = change_by(jnp.where(is_flip, flipped_products(problem, params, signs), of_one_view))
        return _Sums(
            changes=sums.changes + is_flip * change,
            squares=sums.squares + is_flip * change**2,
            of_views=sums.of_views + ~is_flip * change**2,
        )

    zeros = jnp.zeros_like(at_minimum)
    first = _Sums(changes=zeros, squares=zeros, of_views=zeros)
    sums = lax.fori_loop(0, replicates + m * is_dependent, add_replicate, first)
    variance = (sums.squares - sums.changes**2 / replicates) / (replicates - 1)
    view_freedom = jnp.maximum(jnp.count_nonzero(problem.weights) - 1, 1)
    excess = jnp.maximum(sums.of_views * (view_freedom + 1) / view_freedom - variance, 0)
    # Shrinkage biases Ω, as stopping early does. But where the model is misspecified, no minimum is truer.
    unshrunk = _refit(problem._replace(shrinkage=0.0), minimum, 0, _STEPS_OF_A_REPLICATE)
    bias = (1 - fit.filtering) * (
        correlation_of_groups(fit, groups) - correlation_of_groups(unshrunk, groups)
    )
    total = jnp.maximum(variance + excess + bias**2, 0)
    # Satterthwaite's rule, with the share of the excess taken over all entries, as each one's is uncertain.
    freedom = jnp.minimum(view_freedom / safe_divide(excess.sum(), total.sum()) ** 2, replicates - 1)
    return Errors(errors=jnp.where(problem.views.faults.any(), jnp.nan, jnp.sqrt(total)), freedom=freedom)

"""`predict`: the expected entries of the views, from a fit or from the parameters of any model."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.defaults.noise import discreteness
from mslbm_jax.fitting.bipartite import refuse_bipartite
from mslbm_jax.fitting.deviations import deviation_thresholds
from mslbm_jax.fitting.fitted_views import params_of_fit, views_of_fit
from mslbm_jax.fitting.group_search import follows_the_model
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import checked_pairs, known
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import clip, gram, inverse, safe_divide, safe_sqrt
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.types import Numbers, PyTree
from mslbm_jax.objective.constraints import feasible
from mslbm_jax.objective.entrywise import entry_losses
from mslbm_jax.objective.own_terms import Factored, apply_model, with_current_terms
from mslbm_jax.objective.params import factors
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.minimise import Solution, checked_point
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.entries import Compared, Comparison, Side, ViewIndex
from mslbm_jax.views.pairs import PairEntries, Pairs, entries_at, sample_pairs
from mslbm_jax.views.views import Views

_SAMPLE = 2**18  # pairs, for the regression on the other views
_FACTOR_RIDGE = 0.3  # of the mean eigenvalue of a factor's Gram matrix
_REGRESSION_RIDGE = 1e-6  # of the number of pairs
_GROSS = 8.0  # times the limit of a view of edges or counts, which is twice its usual entry
_BEND = 2e-3  # of the root mean square of a view
_NEWTON_STEPS = 2  # the first is exact in an exponential family, and the second mends its rounding
_COPIES = 6  # arrays of the views' size, to predict every entry


class _Regressors(NamedTuple):
    """The fitted values at some pairs, (m, k); and the residuals, which are zero where not observed."""

    fitted: Array
    residuals: Array


def _fitted_at(factored: Factored, pairs: Pairs | None, views: Views) -> Array:
    """The fitted values at k pairs, (m, k); or for None at all, row by row."""
    if pairs is None:
        fitted = factored.left @ factored.right.mT
        if factored.offset is not None:
            fitted += factored.offset
        m, rows, columns = views.given_shape
        return fitted[:, :rows, :columns].reshape(m, -1)

    def of_view(sides: Factored) -> Array:
        return jnp.sum(sides.left[pairs.rows] * sides.right[pairs.columns], axis=1)

    fitted = lax.map(of_view, factored._replace(offset=None))  # each view gathers k × r numbers twice
    return fitted if factored.offset is None else fitted + factored.offset[:, pairs.rows, pairs.columns]


def _ridged_inverse_gram(factor: Array) -> Array:
    square = gram(factor)
    mean_eigenvalue = safe_divide(jnp.trace(square), jnp.count_nonzero(jnp.diag(square)))
    ridge = jnp.where(mean_eigenvalue > 0, _FACTOR_RIDGE * mean_eigenvalue, 1)
    return inverse(square + ridge * np.eye(len(square), dtype=square.dtype))


def _without_gross(limits: Array, fitted: Array, observed: Array, view: ViewIndex) -> Compared:
    residuals = observed - fitted
    return Compared(psi=jnp.where(jnp.abs(residuals) > limits[view], 0, residuals), terms=[])


def _clipped_less_fitted(limits: Array, fitted: Array, observed: Array, view: ViewIndex) -> Compared:
    return Compared(psi=clip(observed, limits[view]) - fitted, terms=[])


def _minus_fitted(fitted: Array, observed: Array, view: ViewIndex) -> Compared:
    return Compared(psi=-fitted, terms=[])


def _gross_limits(views: Views, fit: Fit | DirectedFit) -> Array:
    """The residuals beyond which an entry is a gross error, (m,). Large edges and counts are signal."""
    large_is_signal = jnp.maximum(discreteness(views), ~follows_the_model(fit))
    return jnp.maximum(deviation_thresholds(fit), (1 + large_is_signal * (_GROSS - 1)) * views.limits)


def _without_shrinkage(views: Views, factored: Factored, limits: Array) -> Factored:
    """``X_s M_s Y_sᵀ``, where M_s is the best multiple of I, plus a ridge regression of what that leaves."""
    _, n = views.shape
    x, y, _ = factored
    present = views.present.astype(x.dtype)

    def products(apply: Partial, left: Array) -> Array:
        rows = Side(factor=left, weight=present[:, :n])
        columns = Side(factor=y, weight=present[:, -n:])
        return views.stored.compare(Comparison(apply=apply, terms_at_zero=[]), rows, columns).products

    def best_multiple(of_view: Array, of_fit: Array) -> Array:
        return safe_divide(jnp.sum(of_view * x, axis=(1, 2)), jnp.sum(of_fit * x, axis=(1, 2)))[:, None, None]

    # F Y and W Y, over the observed entries, for the fitted view F = X Yᵀ. Gross errors are told by their
    # distance from F, so the clipped entries first bring F to the right size. It then stands in for them.
    of_fit = -products(Partial(_minus_fitted), x)
    rough = best_multiple(of_fit + products(Partial(_clipped_less_fitted, limits), x), of_fit)
    of_view = rough * of_fit + products(Partial(_without_gross, limits), rough * x)
    multiple = best_multiple(of_view, of_fit)
    left_over = x.mT @ (of_view - multiple * of_fit)
    mixing = jax.vmap(_ridged_inverse_gram)(x) @ left_over @ jax.vmap(_ridged_inverse_gram)(y)
    return Factored(left=multiple * x + x @ mixing, right=y)


def _design(regressors: _Regressors, view: Array, spreads: Array) -> Array:
    """A row of ones; and the residuals of all views, with one view's fit in the place of its residual."""
    is_own = jnp.arange(len(spreads)) == view
    rows = jnp.where(is_own[:, None], regressors.fitted, regressors.residuals)
    return jnp.vstack([jnp.ones_like(rows[0]), safe_divide(rows, spreads[:, None])])


def _within(values: Array, low: Array, high: Array, width: Array) -> Array:
    """Values bent into a range over a small width, so that those beyond it keep their order."""

    def above_zero(gaps: Array) -> Array:
        return jnp.maximum(gaps, 0) + safe_divide(width**2 / 2, jnp.abs(gaps) + safe_sqrt(gaps**2 + width**2))

    return jnp.clip(low + above_zero(values - low) - above_zero(values - high), low, high)


@jitted()
def _from_a_fit(views: Views, fit: Fit | DirectedFit, pairs: Pairs | None) -> Array:
    m, n = views.shape
    limits = _gross_limits(views, fit)
    both_sides = factors(params_of_fit(fit))
    factored = _without_shrinkage(views, Factored(left=both_sides[:, :n], right=both_sides[:, -n:]), limits)
    spreads = views.sizes

    def regressors_at(pairs: Pairs | None, entries: PairEntries) -> tuple[_Regressors, Array]:
        """And which entries are observed, and no gross errors."""
        fitted = _fitted_at(factored, pairs, views)
        is_sound = entries.seen & (jnp.abs(entries.values - fitted) <= limits[:, None])
        return _Regressors(fitted=fitted, residuals=is_sound * (entries.values - fitted)), is_sound

    sample = sample_pairs(views, _SAMPLE)
    sampled = entries_at(views, sample.pairs)
    at_sample, is_sound = regressors_at(sample.pairs, sampled)
    weights = is_sound * sample.weights
    asked = entries_at(views, pairs)
    wanted, _ = regressors_at(pairs, asked)

    def regress(view: Array) -> Array:
        design = _design(at_sample, view, spreads)
        square = (weights[view] * design) @ design.T
        ridge = _REGRESSION_RIDGE * (weights[view].sum() + 1)
        moments = design @ (weights[view] * sampled.values[view])
        coefficients = inverse(square + ridge * np.eye(m + 1, dtype=square.dtype)) @ moments

        low = jnp.min(sampled.values[view], where=sampled.seen[view], initial=jnp.inf)
        high = jnp.max(sampled.values[view], where=sampled.seen[view], initial=-jnp.inf)
        width = _BEND * spreads[view]
        # Raising what was below the range would raise the total, which this factor undoes.
        heights = _within(coefficients @ design, low, high, width) - low
        factor = jnp.minimum(
            safe_divide(weights[view] @ (sampled.values[view] - low), weights[view] @ heights), 1
        )
        expected = _within(coefficients @ _design(wanted, view, spreads), low, high, width)
        return jnp.where(low <= high, low + factor * (expected - low), 0)

    return asked.held * lax.map(regress, jnp.arange(m))  # each view's design is as large as all views


@jitted()
def _from_a_model(problem: Problem, params: PyTree, pairs: Pairs | None) -> Array:
    if problem.model is None:
        x = factors(feasible(problem, params))
        factored = Factored(left=x, right=x)
    else:
        factored = apply_model(problem.model, params, problem.args, problem.views)
    fitted = _fitted_at(factored, pairs, problem.views)

    def total_loss(fitted: Array, observed: Array) -> Array:
        return entry_losses(problem.loss, problem.thresholds, fitted, observed, np.s_[:, None]).sum()

    # Newton's method finds the entry at which the loss has no slope in the fitted value.
    expected = fitted
    for _ in range(_NEWTON_STEPS):
        slope, pull_back = jax.vjp(partial(jax.grad(total_loss), fitted), expected)
        (change_of_slope,) = pull_back(jnp.ones_like(expected))
        expected += safe_divide(slope, -change_of_slope)
    return expected


def predict(
    views: ViewsLike | Problem, fit: Fit | DirectedFit | PyTree, pairs: Numbers | None = None
) -> Array:
    """The expected entries in the views' own units: (m, n, n), or (m, k) at k pairs.

    For a fit, each view first gets an r × r matrix of its own between its factors, which undoes the
    shrinkage. Then it is regressed, over its observed entries, on that fitted view, on the other views'
    residuals at the same pair, and on a constant. An entry's own value is no regressor. Gross errors count
    as missing. The result lies within the range of the view's entries, and is zero for a node that it lacks.

    For a problem and its parameters, it is the entry at which the loss has no slope in the fitted value:
    the probability for ``losses.logistic``, the mean for ``losses.poisson``, and otherwise mostly that value.

    Args:
        views: The views that were fitted; or a problem.
        fit: From `fit` or `fit_directed`; or, for a problem, its solution or parameters.
        pairs: Positions of nodes, (k, 2). With them, nothing of size n × n is made.

    >>> import jax, mslbm_jax as ms
    >>> views = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4).views
    >>> ms.predict(views, ms.fit(views, 4), [[0, 1], [5, 9]]).shape
    (3, 2)
    """
    if isinstance(views, Problem) and not isinstance(fit, Fit | DirectedFit):
        checked = views.views
        params = checked_point(views, fit.params if isinstance(fit, Solution) else fit)
        expected_at = partial(_from_a_model, with_current_terms(views, params), params)
    elif isinstance(fit, Fit | DirectedFit) and not isinstance(views, Problem):
        checked = views_of_fit(views, fit)
        if isinstance(fit, Fit):
            refuse_bipartite(views)
        expected_at = partial(_from_a_fit, checked, fit)
    else:
        raise ValueError("predict takes views and their fit, or a problem and its solution")

    m, n = checked.shape
    _, height, breadth = checked.given_shape
    if pairs is not None:
        rows, columns = checked_pairs(pairs, n, "pairs").T
        if known((rows.max() >= height) | (columns.max() >= breadth)):
            raise ValueError(f"pairs must be a row below {height} and a column below {breadth}")
        return expected_at(Pairs(rows=rows, columns=columns))
    require_memory(_COPIES * m * n * n * checked.dtype.itemsize, "Predicting every entry", "Give pairs.")
    return expected_at(None).reshape(checked.given_shape)

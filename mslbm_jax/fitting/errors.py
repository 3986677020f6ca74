"""Error bars for Ω, from refits under resampled noise. ``docs/errors.md`` says what they assume."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike

from mslbm_jax.fitting.clustering import fitted_points
from mslbm_jax.fitting.filtering import filter_embedding
from mslbm_jax.model.fits import DirectedFit, Fit, Groups, exportable
from mslbm_jax.model.holding import lean
from mslbm_jax.model.objective import comparison, evaluate, factors
from mslbm_jax.model.problem import LEFT_OUT, Params, Problem
from mslbm_jax.numerics.checks import fraction, whole_number
from mslbm_jax.numerics.control import constant
from mslbm_jax.numerics.kmeans import group_means
from mslbm_jax.numerics.linalg import matmul, or_default, uniform, unit_rows
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers import gauss_newton
from mslbm_jax.solvers.minimise import is_zero
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.observed import Views

REPLICATES = 30
DIRECTED = "error bars are for undirected fits only, as the scale of a directed Ω is a convention"
_SETTLING, _FOLLOWING = 40, 6  # steps from the answer to the minimum, and from there for each replicate
_SHARE = 0.25  # of the noise is added. All of it would double the noise that the shrinkage and filter expect.
_ROUNDING = 4  # units of the precision, below which no error is claimed


@exportable
class Uncertainty(NamedTuple):
    """Ω and how well it is known. Each field has shape (K, K).

    Attributes:
        correlation: Ω.
        errors: Its standard errors: zero on the diagonal, and infinite for a group without a fitted node.
        p_values: For the hypothesis that an entry's size is at most ``least``.
        q_values: The least false discovery rate at which that is rejected, among the pairs of groups.
    """

    correlation: Array
    errors: Array
    p_values: Array
    q_values: Array


def _problem(views: Views, fit: Fit) -> Problem:
    """The problem that the fit solved, but for any links, loss or penalty of the caller's."""
    assert fit.node_weights is not None
    settings = fit.weights, fit.thresholds, fit.pooling, fit.node_weights
    anchoring = fit.filtering * (fit.weights > 0)
    return lean(Problem(views, *settings, views.scales.totals, anchoring, fit.shrinkage))


def _correlation(fit: Fit, labels: Array, count: int) -> Array:
    centres = unit_rows(group_means(fit.embedding, fitted_points(fit).weights, labels, count)[0])
    return matmul(centres, centres.T)


def _refit(problem: Problem, fit: Fit, added: Array | float, steps: int) -> Fit:
    """Go on from a fit, with something added to the residual products, and filter anew."""

    def step(_: int, now: tuple[Params, Any, Array]) -> tuple[Params, Any, Array]:
        products = evaluate(problem, now[0]).products + added
        return *gauss_newton.move(problem, *now[:2], products), products

    start = Params(fit.unfiltered, fit.degrees)
    first = start, gauss_newton.init(problem, start), jnp.zeros_like(factors(start))
    params, _, products = lax.fori_loop(0, steps, step, first)
    embedding = params.embedding
    if fit.filter is not None:
        embedding = filter_embedding(problem, params, products)[0]
    return fit._replace(embedding=embedding, unfiltered=params.embedding, degrees=params.degrees)


def _flipper(problem: Problem, params: Params) -> Callable[[Array], Array]:
    """Map signs s, (n,), to the residual products that the clipped residuals times ``s_i s_j`` would give.

    Those products of signs are uncorrelated from pair to pair, which is all that a variance needs. And they
    pass for node weights, so one sweep gives the result, however the views are stored.
    """

    def products(scales: Array) -> Array:
        weights = scales * problem.node_weights
        return problem.views.sweep(factors(params), weights, comparison(problem))[0] / scales[:, None]

    middle = products(jnp.full_like(params.degrees[0], 2))
    return lambda signs: signs[:, None] * (products(2 + signs) - middle)


@stage("count")
def _resample(
    problem: Problem, fit: Fit, labels: Array, key: Array, replicates: Array, count: int
) -> tuple[Array, Array]:
    """Ω, and its error: the spread of the minimum, and how far short of it the fit stopped."""
    settled = _refit(problem, fit, 0.0, _SETTLING)
    given, centre = _correlation(fit, labels, count), _correlation(settled, labels, count)
    flip = _flipper(problem, Params(settled.unfiltered, settled.degrees))

    def add(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        signs = jnp.where(uniform(key, labels.shape, index) < 0.5, -1, 1).astype(centre.dtype)
        moved = _refit(problem, settled, _SHARE * flip(signs), _FOLLOWING)
        change = (_correlation(moved, labels, count) - centre) / _SHARE
        return sums[0] + change, sums[1] + change**2

    total, squares = lax.fori_loop(0, replicates, add, (jnp.zeros_like(centre),) * 2)
    # Where the model holds only roughly, the minimum is no truer than the fit, and their gap is no noise.
    shortfall = (1 - fit.filtering) * (given - centre)
    variance = (squares - total**2 / replicates) / (replicates - 1) + shortfall**2
    return given, jnp.where(problem.views.valid, jnp.sqrt(jnp.maximum(variance, 0)), jnp.nan)


def _tail(scores: Array, freedom: Array) -> Array:
    """The chance that Student's t exceeds each score."""
    beyond = betainc(freedom / 2, 0.5, freedom / (freedom + scores**2)) / 2
    return jnp.where(scores > 0, beyond, 1 - beyond)


@stage(slight=True)
def _test(correlation: Array, errors: Array, least: Array, freedom: Array) -> Uncertainty:
    """Two-sided tests, and Benjamini and Hochberg's adjustment over the pairs of groups that have nodes."""
    held, own = jnp.diag(correlation) > 0, jnp.eye(len(correlation), dtype=bool)
    known = held[:, None] & held
    errors = jnp.maximum(jnp.maximum(errors, errors.T), _ROUNDING * jnp.finfo(errors.dtype).eps)
    sizes = jnp.abs(correlation + correlation.T) / 2
    p_values = _tail(jnp.stack([sizes - least, sizes + least]) / errors, freedom).sum(0)
    p_values = jnp.where(known, jnp.where(own, 0, jnp.minimum(p_values, 1)), 1)

    # Each pair is there twice, which changes no ratio of a rank to the number of tests.
    tested = known & ~own
    flat = jnp.where(tested, p_values, jnp.inf).ravel()
    ordered, ranks = jnp.sort(flat), jnp.arange(1, flat.size + 1, dtype=flat.dtype)
    rates = lax.cummin(ordered * jnp.count_nonzero(tested) / ranks, reverse=True)
    q_values = jnp.where(tested, rates[jnp.searchsorted(ordered, flat)].reshape(own.shape), p_values)
    return Uncertainty(correlation, jnp.where(known, jnp.where(own, 0, errors), jnp.inf), p_values, q_values)


def uncertainty(
    views: Any,
    fit: Fit,
    groups: Groups,
    *,
    key: Array | None = None,
    replicates: int = REPLICATES,
    least: ArrayLike = 0.0,
) -> Uncertainty:
    """Standard errors for Ω, and tests of its entries: ``correlation, errors, p_values, q_values``.

    Each replicate flips the signs of the residuals at random and follows the fit's response, at the cost of
    seven sweeps over the views. The noise must be independent from one pair of nodes to another. The groups,
    the rank and the fit's settings count as given. `jax.jit` and `jax.vmap` go through this function.

    Args:
        views: The views that were fitted.
        fit: Their fit, from `fit`.
        groups: From `cluster`. Only the labels and their number are used, so they may come from another fit.
        key: Draws the signs. The default is fixed.
        replicates: At least 2. An error is itself uncertain by about ``1 / √(2 · replicates)`` of its size.
        least: From 0 to 1. The hypothesis that is tested is ``|Ω_kl| ≤ least``.

    Raises:
        ValueError: If the fit is directed, or the views, the fit and the groups do not belong together.
    """
    if isinstance(fit, DirectedFit):
        raise ValueError(DIRECTED)
    if not isinstance(fit, Fit) or fit.embedding.ndim != 2 or not isinstance(groups, Groups):
        raise ValueError(
            "uncertainty takes one result of ms.fit and one of ms.cluster; use jax.vmap for a batch"
        )
    if fit.node_weights is None:
        raise ValueError("this fit was stored by version 0.1, without its node weights; fit the views again")
    replicates, count = whole_number(replicates, "replicates", 2), len(groups.correlation)
    views = as_views(views, rank=fit.embedding.shape[1])
    (m, n), dtype = views.entries.shape, views.entries.dtype
    if fit.degrees.shape != (m, n) or np.shape(groups.labels) != (n,):
        raise ValueError(
            f"there are {m} views of {n} nodes, but the fit is of {len(fit.degrees)} views of "
            f"{len(fit.embedding)} nodes, and the groups have {np.size(groups.labels)} labels"
        )
    if fit.embedding.dtype != dtype:
        raise ValueError(f"the views are in {dtype}, but the fit is in {fit.embedding.dtype}")
    bound = fraction(least, "least", dtype)
    require_memory(
        16 * count**2 * dtype.itemsize, f"Error bars for {count:,} groups", "Ask for fewer groups."
    )
    # What is left out costs no compilation: a history of any length, and a filter that does nothing.
    fit = constant(fit._replace(history=LEFT_OUT, filter=None if is_zero(fit.filtering) else fit.filter))
    problem = constant(_problem(views, fit))
    found = _resample(problem, fit, groups.labels, or_default(key), np.int32(replicates), count)
    return _test(*found, bound, np.asarray(replicates - 1, dtype))

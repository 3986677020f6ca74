"""Error bars for Ω, from refits under resampled noise. ``docs/errors.md`` says what they assume."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import betainc
from jax.typing import ArrayLike

from mslbm_jax.defaults.filtering import wiener_filter
from mslbm_jax.defaults.prepare import implied_terms
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.cluster import require_room
from mslbm_jax.fitting.consensus import check_fitted
from mslbm_jax.fitting.points import fitted_points
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, exportable
from mslbm_jax.numerics.checks import as_array, fraction, whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.kmeans import group_means
from mslbm_jax.numerics.linalg import key_or_default, uniform, unit_rows
from mslbm_jax.objective.evaluation import comparison, evaluate
from mslbm_jax.objective.problem import Links, Params, Problem, factors
from mslbm_jax.solvers import gauss_newton
from mslbm_jax.views.views import Views

REPLICATES = 30
DIRECTED = "error bars are for undirected fits only, as the scale of a directed Ω is a convention"
_STEPS = 6  # for each replicate; before them, one for each replicate leads to the minimum
_SHARE = 0.25  # of the noise is added. All of it would double the noise that the shrinkage and filter expect.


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


def _problem(views: Views, fit: Any, two_cases: bool) -> Problem:
    """The problem that the fit solved, but for any loss or penalty of the caller's."""
    terms = implied_terms(views, Settings(*(getattr(fit, name) for name in Settings._fields)), two_cases)
    links = None if fit.links is None else Links(fit.links, fit.link_strength)
    return Problem(views, **terms, node_weights=fit.node_weights, shrinkage=fit.shrinkage, links=links)


def _flipped(problem: Problem, params: Params, signs: Array) -> Array:
    """The residual products that the clipped residuals times ``s_i s_j`` would give.

    Those products of signs are uncorrelated from pair to pair, which is all that a variance needs. And they
    pass for node weights, so an ordinary pass gives the result, however the views are stored.
    """

    def products(scales: Array) -> Array:
        return (
            problem.views.sweep(factors(params), scales * problem.node_weights, comparison(problem))[0]
            / scales[:, None]
        )

    return signs[:, None] * jnp.subtract(*lax.map(products, 2 + jnp.stack([signs, -signs]))) / 2


def _resample(
    problem: Problem, fit: Fit, groups: Groups, key: Array, replicates: Array
) -> tuple[Array, Array]:
    """Ω, and its error: the spread of the minimum, and how far short of it the fit stopped."""

    def correlation(fit: Fit) -> Array:
        means = group_means(
            fit.embedding, fitted_points(fit).weights, groups.labels, len(groups.correlation)
        )[0]
        return unit_rows(means) @ unit_rows(means).T

    def refit(params: Params, added: Any, steps: Any) -> tuple[Params, Array]:
        def step(_: int, now: Any) -> Any:
            found = evaluate(problem, now[0])
            found = found._replace(products=found.products + added)
            return *gauss_newton.move(problem, now[0], now[1], found), found.products

        params, _, products = lax.fori_loop(
            0, steps, step, (params, gauss_newton.init(problem, params), factors(params))
        )
        embedding = unit_rows(params.embedding @ wiener_filter(problem, params, products))
        return params, correlation(
            fit._replace(embedding=embedding, unfiltered=params.embedding, degrees=params.degrees)
        )

    given, (minimum, centre) = correlation(fit), refit(Params(fit.unfiltered, fit.degrees), 0, REPLICATES)

    def add(index: Array, sums: Array) -> Array:
        signs = jnp.where(uniform(key, groups.labels.shape, index) < 0.5, -1, 1).astype(centre.dtype)
        change = (refit(minimum, _SHARE * _flipped(problem, minimum, signs), _STEPS)[1] - centre) / _SHARE
        return sums + jnp.stack([change, change**2])

    sums, squares = lax.fori_loop(0, replicates, add, jnp.zeros((2, *centre.shape), centre.dtype))
    # Where the model is misspecified, the minimum is no truer than the fit, and their gap is no noise.
    variance = (squares - sums**2 / replicates) / (replicates - 1) + (
        (1 - fit.filtering) * (given - centre)
    ) ** 2
    return given, jnp.where(problem.views.faults.any(), jnp.nan, jnp.sqrt(jnp.maximum(variance, 0)))


def _tail(scores: Array, freedom: Array) -> Array:
    """The chance that Student's t exceeds each score."""
    beyond = betainc(freedom / 2, 0.5, freedom / (freedom + scores**2)) / 2
    return jnp.where(scores > 0, beyond, 1 - beyond)


def _test(correlation: Array, errors: Array, least: Array, freedom: Array) -> Uncertainty:
    """Two-sided tests, and Benjamini and Hochberg's adjustment over the pairs of groups that have nodes."""
    held, own = jnp.diag(correlation) > 0, jnp.eye(len(correlation), dtype=bool)
    known = held[:, None] & held
    errors = jnp.maximum(jnp.maximum(errors, errors.T), 4 * jnp.finfo(errors.dtype).eps)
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


@jitted("two_cases")
def _uncertainty(
    views: Views, fit: Fit, groups: Groups, key: Array, replicates: Array, least: Array, two_cases: bool
) -> Uncertainty:
    views, fit = lax.stop_gradient((views, fit))
    return _test(
        *_resample(_problem(views, fit, two_cases), fit, groups, key, replicates), least, replicates - 1.0
    )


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
    eight passes over the views. The noise must be independent from one pair of nodes to another. The groups,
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
        raise ValueError("this fit was stored without its node weights; fit the views again")
    replicates, count = whole_number(replicates, "replicates", 2), len(groups.correlation)
    views = check_fitted(views, fit)
    if np.shape(groups.labels) != (len(fit.embedding),):
        raise ValueError(
            f"there are {len(fit.embedding)} nodes, but the groups have {np.size(groups.labels)} labels"
        )
    if fit.embedding.dtype != (dtype := views.dtype):
        raise ValueError(f"the views are in {dtype}, but the fit is in {fit.embedding.dtype}")
    bound = fraction(least, "least", dtype)
    require_room(count, 1, errors=True)
    two_cases = Settings(pooling=as_array(fit.pooling), filtering=as_array(fit.filtering)).two_cases
    return _uncertainty(views, fit, groups, key_or_default(key), np.int32(replicates), bound, two_cases)

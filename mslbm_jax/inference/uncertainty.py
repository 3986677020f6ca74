"""`uncertainty`: standard errors for Ω, and tests of its entries."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.defaults.goodness_of_fit import rejects
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.defaults.terms import problem_with_settings
from mslbm_jax.fitting.fitted_views import views_of_fit
from mslbm_jax.fitting.group_search import require_memory_for_groups
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.inference.bootstrap import bootstrap_errors, correlation_of_groups
from mslbm_jax.inference.hypotheses import benjamini_hochberg, student_tail
from mslbm_jax.inference.residual_test import misfit_of
from mslbm_jax.numerics.checks import as_array, fraction, key_or_default, known, whole_number
from mslbm_jax.numerics.compilation import exportable, jitted
from mslbm_jax.numerics.types import AnyArray
from mslbm_jax.objective.problem import Links, Problem
from mslbm_jax.views.convert import ViewsLike
from mslbm_jax.views.views import Views

REPLICATES = 30
DIRECTED = "error bars are for undirected fits only, as the scale of a directed Ω is a convention"
_LEAST_ERROR = 4  # times the precision


class DependentResiduals(ValueError):
    """The refusal of error bars for one view whose residuals fail the test of fit."""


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


def problem_of_fit(views: Views, fit: Fit, free_or_tied: bool) -> Problem:
    """The problem that the fit solved.

    Where the pooling was estimated, so were the views' sizes that it draws toward. Here those are free.
    """
    settings = Settings(
        weights=fit.weights,
        thresholds=fit.thresholds,
        pooling=fit.pooling,
        balance=fit.balance,
        filtering=fit.filtering,
    )
    links = None
    if fit.links is not None and fit.link_strength is not None:
        links = Links(pairs=fit.links, strength=fit.link_strength)
    problem = problem_with_settings(views, settings, fit.node_weights, free_or_tied)
    return problem._replace(shrinkage=fit.shrinkage, links=links)


def _test_entries(correlation: Array, errors: Array, least: Array, freedom: Array) -> Uncertainty:
    """Two-sided tests of the pairs of groups that have nodes."""
    has_nodes = jnp.diag(correlation) > 0
    is_estimated = has_nodes[:, None] & has_nodes
    on_diagonal = jnp.eye(len(correlation), dtype=bool)
    errors = jnp.maximum(jnp.maximum(errors, errors.T), _LEAST_ERROR * jnp.finfo(errors.dtype).eps)
    sizes = jnp.abs(correlation + correlation.T) / 2
    both_tails = student_tail(jnp.stack([sizes - least, sizes + least]) / errors, freedom).sum(axis=0)
    p_values = jnp.select([~is_estimated, on_diagonal], [1, 0], jnp.minimum(both_tails, 1))
    return Uncertainty(
        correlation=correlation,
        errors=jnp.select([~is_estimated, on_diagonal], [jnp.inf, 0], errors),
        p_values=p_values,
        # Each pair is there twice, which changes no ratio of a rank to the number of tests.
        q_values=benjamini_hochberg(p_values, tested=is_estimated & ~on_diagonal),
    )


@jitted()
def _is_dependent(views: Views, fit: Fit, key: Array) -> Array:
    """Whether the residuals fail the test of fit."""
    views, fit = lax.stop_gradient((views, fit))
    shares = jnp.sign(fit.weights) / jnp.count_nonzero(fit.weights)
    return rejects(misfit_of(views, fit, key), shares)


def _cannot_tell(fit: Fit, is_dependent: Array) -> AnyArray:
    """One view cannot tell dependent noise from structure."""
    return ((as_array(fit.weights) > 0).sum() < 2) & as_array(is_dependent)


@jitted("free_or_tied")
def _uncertainty(
    views: Views,
    fit: Fit,
    groups: Groups,
    key: Array,
    replicates: Array,
    least: Array,
    is_dependent: Array,
    free_or_tied: bool,
) -> Uncertainty:
    views, fit = lax.stop_gradient((views, fit))
    problem = problem_of_fit(views, fit, free_or_tied)
    found = bootstrap_errors(problem, fit, groups, key, replicates, is_dependent)
    errors = jnp.where(_cannot_tell(fit, is_dependent), jnp.nan, found.errors)
    return _test_entries(correlation_of_groups(fit, groups), errors, least, found.freedom)


def uncertainty(
    views: ViewsLike,
    fit: Fit,
    groups: Groups,
    *,
    key: Array | None = None,
    replicates: int = REPLICATES,
    least: ArrayLike = 0.0,
) -> Uncertainty:
    """Standard errors for Ω, and tests of its entries: ``correlation, errors, p_values, q_values``.

    Each replicate flips the signs of the residuals at random and follows the fit's response, at the cost of
    eight passes over the views. Where the residuals are not independent noise, the scatter between the views
    counts too. The groups, the rank and the fit's settings count as given.
    `jax.jit` and `jax.vmap` go through this function.

    Args:
        views: The views that were fitted.
        fit: Their fit, from `fit`.
        groups: From `cluster`. Only the labels and their number are used, so they may come from another fit.
        key: Draws the signs. The default is fixed.
        replicates: At least 2. An error is itself uncertain by about ``1 / √(2 · replicates)`` of its size.
        least: From 0 to 1. The hypothesis that is tested is ``|Ω_kl| ≤ least``.

    Raises:
        ValueError: If the fit is directed, or the views, the fit and the groups do not belong together; if
            the fit has a loss or a penalty of your own; or if it is of one view with dependent residuals.
    """
    if isinstance(fit, DirectedFit):
        raise ValueError(DIRECTED)
    if not isinstance(fit, Fit) or fit.embedding.ndim != 2 or not isinstance(groups, Groups):
        raise ValueError(
            "uncertainty takes one result of ms.fit and one of ms.cluster; use jax.vmap for a batch"
        )
    if known(as_array(fit.energy) == 0):
        raise ValueError("this fit was stored without its node weights; fit the views again")
    if fit.own_terms is not None:
        raise ValueError(
            "this fit has a loss or a penalty of your own, which it does not record; "
            "use ms.inference.standard_errors with its problem"
        )
    replicates = whole_number(replicates, "replicates", least=2)
    checked = views_of_fit(views, fit)
    n = len(fit.embedding)
    if np.shape(groups.labels) != (n,):
        raise ValueError(f"there are {n} nodes, but the groups have {np.size(groups.labels)} labels")
    if fit.embedding.dtype != checked.dtype:
        raise ValueError(f"the views are in {checked.dtype}, but the fit is in {fit.embedding.dtype}")
    key = key_or_default(key)
    is_dependent = _is_dependent(checked, fit, key)
    if known(_cannot_tell(fit, is_dependent)):
        raise DependentResiduals(
            "the residuals are dependent, and one view cannot tell their noise from structure, so there are "
            "no error bars; raise the rank, or give several views, such as those of separate samples"
        )
    bound = fraction(least, "least", checked.dtype)
    require_memory_for_groups(len(groups.correlation), 1, errors=True)
    free_or_tied = Settings(pooling=as_array(fit.pooling), filtering=as_array(fit.filtering)).free_or_tied
    return _uncertainty(checked, fit, groups, key, np.int32(replicates), bound, is_dependent, free_or_tied)

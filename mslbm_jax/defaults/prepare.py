"""`prepare`: every default, as a problem and a start. ``docs/parameters.md`` gives the reasons."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.defaults.goodness_of_fit import rejects
from mslbm_jax.defaults.noise import discreteness
from mslbm_jax.defaults.settings import Init, Settings, checked_init, checked_links
from mslbm_jax.defaults.statistics import NEGLIGIBLE
from mslbm_jax.defaults.warm_up import SPARE_DIRECTIONS, Estimates, warm_up
from mslbm_jax.defaults.warnings import model_warnings
from mslbm_jax.defaults.weights import assess, balanced_weights
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import key_or_default, known, whole_number
from mslbm_jax.numerics.compilation import jitted, tracing
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt, unit_rows
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.objective.problem import Links, Problem, TiedDegrees
from mslbm_jax.starts.eigenvectors import Spectrum, embed_merged_views
from mslbm_jax.starts.sites import site_by_site
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.views import Views

_CLOSE_ENOUGH = 0.12  # of the statistical error. Slow directions are then a few such steps from their place.
_LONGEST = 0.025  # a longer step is never the last, whatever the noise
_LEAST_KEPT = 0.01  # of an eigenvalue, in a start that anticipates the shrinkage
_LINK = 8.0  # times the noise's variance: a Student prior on a link's length, with tails of a few dimensions


class Prepared(NamedTuple):
    """The problem and its start; whether the model is misspecified; and the merged views' eigenvalues."""

    problem: Problem
    start: Params
    misspecified: Any
    spectrum: Spectrum
    eigenvalues: Array


def implied_terms(views: Views, chosen: Settings, free_or_tied: bool) -> dict[str, Any]:
    """The fields of a `Problem` that follow from its settings and the sizes of its views."""
    return {
        "weights": chosen.weights,
        "thresholds": chosen.thresholds,
        "pooling": None if free_or_tied else chosen.pooling,
        "balance": chosen.balance,
        "anchors": safe_divide(views.totals, views.nodes),
        "anchoring": None if free_or_tied else chosen.filtering * (chosen.weights > 0),
        "tied": TiedDegrees(strength=chosen.pooling) if free_or_tied else None,
    }


class _SetStatistics(NamedTuple):
    """Of a set of views that overlap, repeated for each view along a last axis."""

    estimates: Estimates
    misspecified: Array
    spectrum: Spectrum


@jitted("width")
def _start(
    views: Views, shares: Array, given: Settings, key: Array, rank: Array, misspecified: Array, width: int
) -> tuple[Params, _SetStatistics]:
    """The start and the estimates for views that overlap."""
    balance = 1 if given.balance is None else given.balance
    filtering = 1 if given.filtering is None else given.filtering
    wide, wide_spectrum = embed_merged_views(
        views,
        shares,
        balanced_weights(views, balance),
        key,
        rank,
        width + SPARE_DIRECTIONS,
        spare=SPARE_DIRECTIONS,
    )
    is_kept = jnp.arange(width) < rank
    spectrum = wide_spectrum._replace(values=is_kept * wide_spectrum.values[:width])
    warmed, estimates = warm_up(*lax.stop_gradient((views, shares)), wide, rank, key, wanted=~misspecified)
    misspecified |= rejects(estimates.misfit, shares / shares.sum()) & given.open

    # Shrinkage will take the edge off each eigenvalue. A zero column would stay so.
    kept = jnp.maximum(1 - safe_divide(filtering * spectrum.edge, spectrum.values), _LEAST_KEPT)
    shrunk = canonical(wide._replace(embedding=wide.embedding[:, :width] * is_kept * safe_sqrt(kept)))

    def for_each_view(statistic: Array) -> Array:
        return statistic[..., None].repeat(len(shares), axis=-1)

    statistics = _SetStatistics(
        estimates=estimates,
        misspecified=for_each_view(misspecified),
        spectrum=jax.tree.map(for_each_view, spectrum),
    )
    return select(misspecified, shrunk, warmed), statistics


def _defaults(
    views: Views, shares: Array, misspecified: Array, estimates: Estimates, rank: Array
) -> Settings:
    """The estimates; or for a misspecified model, equal shares and every extension."""
    # A view with hardly more entries than parameters leaves no residual, whatever its noise.
    overfit = jnp.minimum(safe_divide(rank * views.nodes, views.pairs), 1) ** 2
    where_it_holds = Settings(
        weights=safe_divide(shares, jnp.maximum(estimates.variances, (overfit * views.sizes) ** 2)),
        thresholds=estimates.thresholds,
        pooling=shares @ estimates.pooling,
        balance=discreteness(views),
        filtering=0,
    )
    where_it_fails = Settings(
        weights=safe_divide(shares, views.totals**2),
        thresholds=views.limits,
        pooling=1,
        balance=1,
        filtering=1,
    )
    return jax.tree.map(
        lambda one, other: jnp.where(misspecified, one, other).astype(views.dtype),
        where_it_fails,
        where_it_holds,
    )


def _resumed(views: Views, init: Params) -> Params:
    """A node without degrees would never move, so one that ``init`` lacks starts as an average one."""
    degrees = init.degrees * views.present
    found, usual = degrees.any(0), views.present * degrees.mean(1, keepdims=True)
    rows = jnp.where(found[:, None], init.embedding, usual.any(0)[:, None] * init.embedding.mean(0))
    return Params(unit_rows(rows), jnp.where(found, degrees, usual))


@jitted("width", "fresh", "free_or_tied")
def _choose(
    views: Views,
    given: Settings,
    init: Any,
    noise: Any,
    pairs: Any,
    key: Array,
    rank: Any,
    misspecified: Any,
    wanted: Any,
    width: int,
    fresh: bool,
    free_or_tied: bool,
) -> Any:
    """`Prepared`, with the problem as a dict. Only a ``fresh`` one needs eigenvectors and a warm-up."""
    fixed, zeros = lax.stop_gradient(views), jnp.zeros_like(views.sizes)
    shares = assess(views, wanted if given.weights is None else given.weights > 0).shares
    if not given.open:
        misspecified |= given.filtering > 0
    spectrum, sets = Spectrum(jnp.zeros((width, len(zeros)), views.dtype), zeros, zeros), jnp.int32(1)
    estimated_terms = {}
    eigenvalues = jnp.zeros(width, views.dtype)
    if fresh:
        start, statistics, sets = site_by_site(
            partial(_start, width=width), views, shares, pairs, given, key, rank, misspecified
        )
        estimates, spectrum = statistics.estimates, statistics.spectrum
        noise = estimates.noise
        eigenvalues = estimates.eigenvalues @ shares
        misspecified = statistics.misspecified.any()
        if given.pooling is None and given.filtering is None:
            estimated_terms = {"anchors": estimates.anchors, "shrinkage": estimates.shrinkage}
        defaults = _defaults(fixed, shares, misspecified, estimates, rank)
        given = Settings(
            *(default if own is None else own for own, default in zip(given, defaults, strict=True))
        )
    noise = fixed.sizes if noise is None else lax.stop_gradient(jnp.where(misspecified, fixed.sizes, noise))

    # Settings that are traced could not be checked. Bad ones leave no weights, and so no steps.
    given = given._replace(weights=safe_divide(given.weights, given.weights.sum()))
    valid = (jnp.hstack(given).min() >= 0) & (jnp.hstack(given[2:]).max() <= 1)
    chosen = Settings(*(jnp.where(valid, each, 0) for each in given))
    # A threshold below the usual entry weakens every direction's gradient, which shrinkage must not outweigh.
    passed = jnp.minimum(chosen.thresholds, views.limits / 2) * safe_divide(2, views.limits)
    # The relative error of C is about the root of the number of parameters over the signal's energy.
    error = safe_sqrt(
        safe_divide(2 * rank, jnp.sign(shares) @ (safe_divide(fixed.sizes, noise) ** 2 * views.nodes))
    )
    # Under a threshold far below the noise, the steps are short beside the way that is left.
    error *= jnp.minimum(shares @ safe_divide(chosen.thresholds.clip(max=noise), noise), 1)
    tol = jnp.where(misspecified, _LONGEST, jnp.clip(_CLOSE_ENOUGH * error, NEGLIGIBLE / 10, _LONGEST))
    variance = safe_divide(chosen.weights @ noise**2, jnp.count_nonzero(chosen.weights))
    terms: dict[str, Any] = implied_terms(views, chosen, free_or_tied) | {
        "node_weights": balanced_weights(views, chosen.balance),
        "shrinkage": chosen.filtering * spectrum.edge * passed * views.totals,
        "links": None if pairs is None else Links(pairs, _LINK * variance),
        "tol": tol / (2 * sets - 1),  # sets of views that barely meet turn against each other slowly
        "noise": noise,
    }
    terms |= {name: jnp.where(misspecified, terms[name], term) for name, term in estimated_terms.items()}
    start = lax.stop_gradient(start if init is None else _resumed(views, init))
    return terms, start, misspecified, jax.tree.map(lambda each: each @ shares, spectrum), eigenvalues


def build_problem(
    views: Views,
    rank: int,
    given: Settings,
    key: Array,
    init: Any = None,
    links: Any = None,
    *,
    width: int | None = None,
    misspecified: bool = False,
    wanted: Any = True,
) -> Prepared:
    """`prepare`, with ``width`` columns, for a model known to be misspecified, or on the wanted views."""
    if rank >= (n := views.shape[1]):
        raise ValueError(f"rank must be below the number of nodes, {n}, but is {rank}")
    if callable(init):
        own = build_problem(
            views, rank, given, key, None, links, width=width, misspecified=misspecified, wanted=wanted
        )
        return own._replace(start=checked_init(init(lax.stop_gradient(own.problem), rank), views, rank))
    given, pairs, width = given.checked(views), checked_links(links, views), width or rank
    params = None if init is None else checked_init(init, views, width)
    noise = jnp.asarray(init.noise, views.dtype) if isinstance(init, Fit) else None
    fresh = init is None or given.open or not known(given.filtering == 0)
    terms, *rest = _choose(
        views,
        given,
        params,
        noise,
        pairs,
        key,
        np.int32(rank),
        np.bool_(misspecified),
        np.full(views.shape[0], wanted),
        width,
        fresh,
        given.free_or_tied,
    )
    return Prepared(Problem(views, **terms), *rest)


def prepare(
    views: ViewsLike,
    rank: int,
    *,
    weights: Numbers | None = None,
    thresholds: Numbers | None = None,
    pooling: ArrayLike | None = None,
    balance: Numbers | None = None,
    filtering: ArrayLike | None = None,
    links: Numbers | None = None,
    init: Init | None = None,
    key: Array | None = None,
) -> tuple[Problem, Params]:
    """Choose whatever is left at None, and return the problem and the start that `minimise` takes.

    The arguments are those of `fit`, which is `prepare`, `minimise` and `finish` in turn.
    """
    rank = whole_number(rank, "rank")
    views, given = as_views(views, rank=rank), Settings(weights, thresholds, pooling, balance, filtering)
    found = build_problem(views, rank, given, key_or_default(key), init, links)
    for warning in [] if tracing() else model_warnings(views, found.spectrum):
        warnings.warn(warning, stacklevel=3)
    return found.problem, found.start

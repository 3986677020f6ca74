"""`prepare`: every default, as a problem and a start. ``docs/parameters.md`` gives the reasons."""

import warnings
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.defaults.settings import Init, Settings, checked_init, checked_links
from mslbm_jax.defaults.statistics import NEGLIGIBLE
from mslbm_jax.defaults.warm_up import warm_up
from mslbm_jax.defaults.warnings import model_warnings
from mslbm_jax.defaults.weights import assess, balanced, row_energies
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
_LINK = 8.0  # times the noise's variance: a Student prior on a link's length, with tails of a few dimensions


class Prepared(NamedTuple):
    """The problem and its start; whether the model is misspecified; and the merged views' eigenvalues."""

    problem: Problem
    start: Params
    misspecified: Any
    spectrum: Spectrum


def _node_weights(views: Views, balance: Any) -> Array:
    return balanced(*row_energies(views)) ** jnp.reshape(balance, (-1, 1))


def implied_terms(views: Views, chosen: Settings, free_or_tied: bool) -> dict[str, Any]:
    """The fields of a `Problem` that follow from its settings and the sizes of its views."""
    return {
        "weights": chosen.weights,
        "thresholds": chosen.thresholds,
        "pooling": None if free_or_tied else chosen.pooling,
        "balance": chosen.balance,
        "anchors": safe_divide(views.totals, views.nodes),
        "anchoring": None if free_or_tied else chosen.filtering * (chosen.weights > 0),
        "tied": TiedDegrees(active=chosen.pooling == 1) if free_or_tied else None,
    }


@jitted("width")
def _start(
    views: Views, shares: Array, given: Settings, key: Array, rank: Any, misspecified: Any, width: int
) -> Any:
    """For views that overlap: the start; and each view's noise, threshold, verdict and spectrum."""
    balance, filtering = (1 if each is None else each for each in given[3:])
    start, spectrum = embed_merged_views(views, shares, _node_weights(views, balance), key, rank, width)
    warmed, noise, thresholds, rejected = warm_up(*lax.stop_gradient((views, shares)), start, ~misspecified)
    misspecified |= rejected & given.open
    # Shrinkage will take the edge off each eigenvalue. A zero column would stay so.
    kept = jnp.maximum(1 - safe_divide(filtering * spectrum.edge, spectrum.values), 10 * NEGLIGIBLE)
    start = select(
        misspecified, canonical(start._replace(embedding=start.embedding * safe_sqrt(kept))), warmed
    )
    shared = jax.tree.map(lambda each: each[..., None].repeat(len(shares), -1), (misspecified, spectrum))
    return start, (noise, thresholds, *shared)


def _defaults(
    views: Views, shares: Array, misspecified: Array, noise: Array, thresholds: Array, rank: Any
) -> Settings:
    """The paper's model with the weights of its Theorem 1; or, if it is misspecified, every extension."""
    # A view with hardly more entries than parameters leaves no residual, whatever its noise.
    overfit = jnp.minimum(safe_divide(rank * views.nodes, views.pairs), 1) ** 2
    scales = jnp.where(misspecified, views.totals, jnp.maximum(noise, overfit * views.sizes))
    extent = misspecified * jnp.ones_like(noise)
    return Settings(
        safe_divide(shares, scales**2),
        jnp.where(misspecified, views.limits, thresholds),
        extent[0],
        extent,
        extent[0],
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
    _, shares, sparse = assess(views, wanted if given.weights is None else given.weights > 0)
    misspecified |= sparse if given.open else sparse | given.balance.any() | (given.filtering > 0)
    spectrum, sets = Spectrum(jnp.zeros((width, len(zeros)), views.dtype), zeros, zeros), jnp.int32(1)
    if fresh:
        arguments = views, shares, pairs, given, key, rank, misspecified
        start, (noise, thresholds, rejected, spectrum), sets = site_by_site(
            partial(_start, width=width), *arguments
        )
        misspecified = rejected.any()
        defaults = _defaults(fixed, shares, misspecified, noise, thresholds, rank)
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
    tol = jnp.where(misspecified, _LONGEST, jnp.clip(_CLOSE_ENOUGH * error, NEGLIGIBLE / 10, _LONGEST))
    variance = safe_divide(chosen.weights @ noise**2, jnp.count_nonzero(chosen.weights))
    terms = implied_terms(views, chosen, free_or_tied) | {
        "node_weights": _node_weights(views, chosen.balance),
        "shrinkage": chosen.filtering * spectrum.edge * passed * views.totals,
        "links": None if pairs is None else Links(pairs, _LINK * variance),
        "tol": tol / (2 * sets - 1),  # sets of views that barely meet turn against each other slowly
        "noise": noise,
    }
    start = lax.stop_gradient(start if init is None else _resumed(views, init))
    return terms, start, misspecified, jax.tree.map(lambda each: each @ shares, spectrum)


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

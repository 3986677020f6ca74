"""`prepare`: every default, as a problem and a start."""

import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.defaults import sppmi as sppmi_defaults
from mslbm_jax.defaults import terms
from mslbm_jax.defaults.balance import balanced_weights
from mslbm_jax.defaults.pilot import fit_pilot
from mslbm_jax.defaults.settings import Init, Settings, checked_init, checked_links
from mslbm_jax.defaults.warnings import model_warnings
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import key_or_default, known, whole_number
from mslbm_jax.numerics.compilation import jitted, tracing
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import safe_divide, unit_rows
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Links, Problem
from mslbm_jax.starts.eigenvectors import Spectrum
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.sharded import with_nodes_split
from mslbm_jax.views.views import Views


class Prepared(NamedTuple):
    """A problem and its start, and what was found on the way to them.

    Attributes:
        problem: The terms of the objective.
        start: Where the solver begins.
        misspecified: Whether the model is rejected.
        spectrum: That of the merged views.
        eigenvalues: Those of the warm-up's fit, over the largest that its noise would give, (r,).
    """

    problem: Problem
    start: Params
    misspecified: Array
    spectrum: Spectrum
    eigenvalues: Array


class _Request(NamedTuple):
    """What a caller gave, checked. ``noise`` is that of an earlier fit, if ``init`` comes from one."""

    given: Settings
    rank: ArrayLike
    misspecified: ArrayLike
    init: Params | None
    noise: Array | None
    links: Array | None
    key: Array


def _resumed(views: Views, init: Params) -> Params:
    """A node without degrees would never move, so one that ``init`` lacks starts as an average one."""
    degrees = init.degrees * views.present
    found, usual = degrees.any(0), views.present * degrees.mean(1, keepdims=True)
    rows = jnp.where(found[:, None], init.embedding, usual.any(0)[:, None] * init.embedding.mean(0))
    return Params(unit_rows(rows), jnp.where(found, degrees, usual))


def _with_given_shares(views: Views, weights: Array | None) -> Views:
    """Where the caller gives weights, all views that have one count equally toward the other defaults."""
    if weights is None:
        return views
    counts = ((weights > 0) & (views.nodes > 0)).astype(views.dtype)
    return views._replace(shares=safe_divide(counts, counts.sum()))


def _problem(
    views: Views, settings: Settings, noise: Array, request: _Request, free_or_tied: bool
) -> Problem:
    """The problem but for its shrinkage and tolerance."""
    settings = settings._replace(weights=safe_divide(settings.weights, settings.weights.sum()))
    # Settings that are traced could not be checked. Bad ones leave no weights, and so no steps.
    fractions = jnp.hstack([settings.pooling, settings.balance, settings.filtering])
    is_valid = (jnp.hstack(settings).min() >= 0) & (fractions.max() <= 1)
    chosen = jax.tree.map(lambda setting: jnp.where(is_valid, setting, 0), settings)

    problem = terms.problem_with_settings(
        views, chosen, balanced_weights(views, chosen.balance), free_or_tied
    )
    if request.links is not None:
        links = Links(pairs=request.links, strength=terms.link_strength(chosen.weights, noise))
        problem = problem._replace(links=links)
    return problem._replace(noise=noise)


def _without_views(problem: Problem) -> Problem:
    """A compiled function would return a copy of them."""
    return problem._replace(views=None)  # type: ignore[arg-type]


@jitted("width", "free_or_tied")
@with_nodes_split
def _prepare_afresh(views: Views, request: _Request, width: int, free_or_tied: bool) -> Prepared:
    given = request.given
    rank = jnp.asarray(request.rank)
    views = _with_given_shares(views, given.weights)
    is_known_to_fail = jnp.asarray(request.misspecified) | (not given.open and given.filtering > 0)
    pilot = fit_pilot(views, given, request.links, request.key, rank, is_known_to_fail, width)

    settings = given.completed_by(terms.default_settings(views, pilot, rank))
    noise = jnp.where(pilot.misspecified, views.sizes, pilot.estimates.noise)
    problem = _problem(views, settings, noise, request, free_or_tied)
    tol = terms.tolerance(problem, pilot.start, rank, pilot.misspecified)
    problem = problem._replace(
        shrinkage=terms.edge_shrinkage(views, settings, pilot.spectrum.edge),
        tol=tol / (2 * pilot.sets - 1),  # sets of views that barely meet turn against each other slowly
    )
    if given.pooling is None and given.filtering is None:  # the priors are estimated too
        anchors, shrinkage = select(
            pilot.misspecified,
            (problem.anchors, problem.shrinkage),
            (pilot.estimates.anchors, pilot.estimates.shrinkage),
        )
        problem = problem._replace(anchors=anchors, shrinkage=shrinkage)

    return Prepared(
        problem=_without_views(problem),
        start=lax.stop_gradient(pilot.start if request.init is None else _resumed(views, request.init)),
        misspecified=pilot.misspecified,
        spectrum=jax.tree.map(lambda of_views: of_views @ views.shares, pilot.spectrum),
        eigenvalues=pilot.estimates.eigenvalues @ views.shares,
    )


@jitted("free_or_tied")
def _prepare_to_resume(views: Views, request: _Request, init: Params, free_or_tied: bool) -> Prepared:
    """With a start, every setting, and no filtering, nothing is left that a pilot fit would be needed for."""
    views = _with_given_shares(views, request.given.weights)
    misspecified = jnp.asarray(request.misspecified)
    noise = views.sizes if request.noise is None else jnp.where(misspecified, views.sizes, request.noise)
    problem = _problem(views, request.given, noise, request, free_or_tied)
    tol = terms.tolerance(problem, init, jnp.asarray(request.rank), misspecified)
    no_values = jnp.zeros_like(init.embedding[0])
    zero = jnp.zeros((), views.dtype)
    return Prepared(
        problem=_without_views(problem._replace(shrinkage=jnp.zeros_like(noise), tol=tol)),
        start=lax.stop_gradient(_resumed(views, init)),
        misspecified=misspecified,
        spectrum=Spectrum(values=no_values, edge=zero, lowest=zero),
        eigenvalues=no_values,
    )


def build_problem(
    views: Views,
    rank: int,
    given: Settings,
    key: Array,
    init: Init | None = None,
    links: Numbers | None = None,
    *,
    width: int | None = None,
    misspecified: bool = False,
    sppmi: bool = False,
) -> Prepared:
    """`prepare`, with ``width`` columns, or for a model that is known to be misspecified."""
    if sppmi:  # which no block model fits exactly
        views = sppmi_defaults.with_shares_by_size(views)
        given = sppmi_defaults.completed(given)
        found = build_problem(views, rank, given, key, init, links, width=width, misspecified=True)
        return found._replace(problem=sppmi_defaults.with_shrinkage_by_noise(found.problem, rank))

    _, n = views.shape
    if rank >= n:
        raise ValueError(f"rank must be below the number of nodes, {n}, but is {rank}")
    if callable(init):
        own = build_problem(views, rank, given, key, None, links, width=width, misspecified=misspecified)
        return own._replace(start=checked_init(init(lax.stop_gradient(own.problem), rank), views, rank))

    width = width or rank
    given = given.checked(views)
    request = _Request(
        given=given,
        rank=np.int32(rank),
        misspecified=np.bool_(misspecified),
        init=None if init is None else checked_init(init, views, width),
        noise=jnp.asarray(init.noise, views.dtype) if isinstance(init, Fit) else None,
        links=jax.device_put(checked_links(links, views)),
        key=key,
    )
    if request.init is None or given.open or not known(given.filtering == 0):
        prepared = _prepare_afresh(views, request, width, given.free_or_tied)
    else:
        prepared = _prepare_to_resume(views, request, request.init, given.free_or_tied)
    return prepared._replace(problem=prepared.problem._replace(views=views))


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
    sppmi: bool = False,
) -> tuple[Problem, Params]:
    """Choose whatever is left at None, and return the problem and the start that `minimise` takes.

    The arguments are those of `fit`, which is `prepare`, `minimise` and `finish` in turn.
    """
    rank = whole_number(rank, "rank")
    views = as_views(views, rank=rank)
    given = Settings(
        weights=weights, thresholds=thresholds, pooling=pooling, balance=balance, filtering=filtering
    )
    found = build_problem(views, rank, given, key_or_default(key), init, links, sppmi=sppmi)
    for warning in [] if tracing() else model_warnings(views, found.spectrum):
        warnings.warn(warning, stacklevel=3)
    return found.problem, found.start

"""The pilot fit: the start, the warm-up, and the verdict of the test, for each set of views that overlap."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.defaults.balance import balanced_weights
from mslbm_jax.defaults.goodness_of_fit import rejects
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.defaults.warm_up import SPARE_DIRECTIONS, Estimates, warm_up
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.starts.eigenvectors import Spectrum, embed_merged_views
from mslbm_jax.starts.sites import site_by_site
from mslbm_jax.views.views import Views

_LEAST_KEPT = 0.01  # of an eigenvalue, in a start that anticipates the shrinkage


class Pilot(NamedTuple):
    """What the defaults are chosen from.

    Attributes:
        start: Where the solver begins.
        estimates: Those of the warm-up.
        misspecified: Whether the model is rejected.
        spectrum: For each view, that of its set, along a last axis.
        sets: The number of sets.
    """

    start: Params
    estimates: Estimates
    misspecified: Array
    spectrum: Spectrum
    sets: Array


class _Question(NamedTuple):
    given: Settings
    rank: Array
    misspecified: Array
    key: Array


class _Findings(NamedTuple):
    """Of one set of views, repeated for each view along a last axis."""

    estimates: Estimates
    misspecified: Array
    spectrum: Spectrum


@jitted("width", "needs_slopes")
def _fit_one_set(
    views: Views, shares: Array, question: _Question, width: int, needs_slopes: bool
) -> tuple[Params, _Findings]:
    given, rank, misspecified, key = question
    node_weights = balanced_weights(views, 1 if given.balance is None else given.balance)
    wide, spectrum = embed_merged_views(
        views, shares, node_weights, key, rank, width + SPARE_DIRECTIONS, spare=SPARE_DIRECTIONS
    )
    is_kept = jnp.arange(width) < rank
    spectrum = spectrum._replace(values=is_kept * spectrum.values[:width])

    data = (views, shares) if needs_slopes else lax.stop_gradient((views, shares))
    gap = lax.stop_gradient(safe_divide(spectrum.values[rank - 1], spectrum.edge))
    warmed, estimates = warm_up(*data, wide, rank, gap, key, wanted=~misspecified)
    misspecified |= rejects(estimates.misfit, shares / shares.sum()) & given.open

    # Shrinkage will take the edge off each eigenvalue. A zero column would stay so.
    filtering = 1 if given.filtering is None else given.filtering
    kept = jnp.maximum(1 - safe_divide(filtering * spectrum.edge, spectrum.values), _LEAST_KEPT)
    shrunk = canonical(wide._replace(embedding=wide.embedding[:, :width] * is_kept * safe_sqrt(kept)))

    def for_each_view(statistic: Array) -> Array:
        return statistic[..., None].repeat(len(shares), axis=-1)

    findings = _Findings(
        estimates=estimates,
        misspecified=for_each_view(misspecified),
        spectrum=jax.tree.map(for_each_view, spectrum),
    )
    return select(misspecified, shrunk, warmed), findings


def fit_pilot(
    views: Views,
    given: Settings,
    links: Array | None,
    key: Array,
    rank: Array,
    misspecified: Array,
    width: int,
) -> Pilot:
    """The `Pilot` at this rank, in ``width`` columns. A ``misspecified`` model is not warmed up."""
    # The estimates enter the problem only as defaults, or as the strength of links.
    fit_one_set = partial(_fit_one_set, width=width, needs_slopes=given.open or links is not None)
    question = _Question(given=given, rank=rank, misspecified=misspecified, key=key)
    start, findings, sets = site_by_site(fit_one_set, views, views.shares, links, question)
    return Pilot(
        start=start,
        estimates=findings.estimates,
        misspecified=findings.misspecified.any(),
        spectrum=findings.spectrum,
        sets=sets,
    )

"""`prepare`: every default, as a problem and a start. ``docs/parameters.md`` gives the reasons."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.agreement import Assessment, assess
from mslbm_jax.fitting.doubts import doubts
from mslbm_jax.fitting.noise import mean_weight
from mslbm_jax.fitting.settings import Settings, checked_init, checked_links
from mslbm_jax.fitting.trial import Verdict, inverse_squares, tried, untried
from mslbm_jax.model.fits import Fit
from mslbm_jax.model.objective import factors
from mslbm_jax.model.problem import LEFT_OUT, Links, Params, Problem
from mslbm_jax.numerics.checks import is_traced, whole_number
from mslbm_jax.numerics.control import branch, constant
from mslbm_jax.numerics.linalg import divide, gram, or_default, root, row_norms, unit_rows
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers.minimise import TOL, is_zero
from mslbm_jax.starts.aligned import aligned_start
from mslbm_jax.starts.eigenvectors import Spectrum, spectral_start
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.observed import Views

_CLOSE_ENOUGH = 0.25  # of the statistical error; errors add as squares, so a step of this size adds 3% to it

_APART = 0.5  # views that share less of their nodes are embedded one by one
_TOLERANCES = 1e-5, 0.025  # rounding error; and a step too long to be the last, whatever the noise
_LINK = 8.0  # times the noise's variance: a Student prior on a link's length, with tails of a few dimensions

Start = tuple[Params, Spectrum]


class Prepared(NamedTuple):
    """The problem and its start; whether the model is rough; and the eigenvalues of the merged views."""

    problem: Problem
    start: Params
    rough: Any
    spectrum: Spectrum


def _statistical_error(problem: Problem, params: Params, noise: Array) -> Array:
    """About the relative error of C: the root of the number of parameters over the signal's energy."""
    views = problem.views
    grams = gram(views.by_side(root(problem.node_weights)[..., None] * factors(params)))
    energies = divide(jnp.sum(grams * grams[:, ::-1], (1, 2, 3)), (noise * mean_weight(problem)) ** 2)
    energy = energies @ (problem.weights > 0)
    return root(divide(2.0 * jnp.count_nonzero(params.embedding), energy))


@stage(slight=True)
def _pose(
    views: Views, seen: Assessment, spectrum: Spectrum, found: Verdict, given: Settings, init: Any, pairs: Any
) -> tuple[Problem, Params]:
    """The problem, but for its views, and its start."""
    scales, fixed = views.scales, lax.stop_gradient(views.scales)
    zeros, ones = jnp.zeros_like(seen.shares), jnp.ones_like(seen.shares)
    plain = Settings(found.weights, found.thresholds, found.pooling, zeros, zeros[0])
    if_rough = Settings(inverse_squares(seen.shares, fixed.totals), fixed.limits, ones[0], ones, ones[0])
    chosen = Settings(
        *(
            jnp.where(found.rough, *pair) if own is None else own
            for own, *pair in zip(given, if_rough, plain, strict=True)
        )
    )
    total, fractions = chosen.weights.sum(), jnp.hstack(chosen[2:])
    valid = views.valid & (jnp.hstack(chosen).min() >= 0) & (fractions.max() <= 1) & (total < jnp.inf)
    chosen = Settings(
        *(jnp.where(valid, each, 0) for each in chosen._replace(weights=divide(chosen.weights, total)))
    )

    # Shrinkage voids a direction that is no better than the first one left out, so spare rank does no harm.
    shrinkage = chosen.filtering * spectrum.edge
    # A threshold below the usual entry weakens every direction's pull, which shrinkage must not outweigh.
    passed = divide(jnp.minimum(chosen.thresholds, scales.limits / 2), scales.limits / 2)
    noise = jnp.where(found.rough, fixed.sizes, found.noise)
    problem = Problem(
        views,
        chosen.weights,
        chosen.thresholds,
        chosen.pooling,
        node_weights=jnp.where(found.rough | (given.balance is not None), seen.node_weights, 1),
        anchors=divide(scales.totals, views.present.sum(1)),
        anchoring=chosen.filtering * (chosen.weights > 0),
        shrinkage=shrinkage * passed * scales.totals,
        balance=chosen.balance,
        noise=noise,
    )
    taken = jnp.minimum(found.rough * divide(shrinkage, spectrum.values), 0.99)  # a zero column would stay so
    rows = found.params.embedding * root(1 - taken)
    start = Params(unit_rows(rows), found.params.degrees * row_norms(rows))
    if init is not None:
        # A node without degrees would never move, so one that `init` does not know starts afresh.
        degrees = init.degrees * views.present
        known = degrees.any(0)
        start = Params(
            jnp.where(known[:, None], unit_rows(init.embedding), start.embedding),
            jnp.where(known, degrees, start.degrees),
        )
    start = lax.stop_gradient(start)
    # Thresholds below the noise shorten the steps, which then say less of the way that is left.
    reach = chosen.weights @ root(jnp.minimum(divide(chosen.thresholds, noise), 1))
    error = lax.stop_gradient(reach * _statistical_error(problem, start, noise))
    # Views that barely meet turn against each other slowly.
    error *= jnp.clip(seen.overlap / _APART, 0.1, 1)
    problem = problem._replace(
        views=LEFT_OUT, tol=jnp.where(error > 0, jnp.clip(_CLOSE_ENOUGH * error, *_TOLERANCES), TOL)
    )
    if pairs is not None:
        variance = divide(chosen.weights @ noise**2, jnp.count_nonzero(chosen.weights))
        problem = problem._replace(links=Links(pairs, _LINK * variance))
    return problem, start


def _merged(views: Views, seen: Assessment, key: Array, rank: Any, _: Any, width: int) -> Start:
    return spectral_start(views, seen.shares, seen.node_weights, key, rank, width)


def _aligned(views: Views, seen: Assessment, key: Array, rank: Any, pairs: Any, width: int) -> Start:
    return aligned_start(views, seen.shares, seen.node_weights, key, rank, width, pairs)


def _eigenvectors(views: Views, seen: Assessment, *rest: Any, width: int) -> Start:
    overlap = seen.overlap if is_traced(seen.overlap) else np.asarray(seen.overlap)
    return branch(overlap < _APART, _aligned, _merged, views, seen, *rest, width=width)


def _no_eigenvectors(views: Views, *_: Any, width: int) -> Start:
    (m, n), dtype = views.entries.shape, views.entries.dtype
    zeros: Any = [np.zeros(shape, dtype) for shape in [(n, width), (m, n), width, (), ()]]
    return Params(*zeros[:2]), Spectrum(*zeros[2:])


def _any(values: Any, axis: int | None = None) -> Any:
    return jnp.any(values, axis) if is_traced(values) else np.any(np.asarray(values), axis)


def pose(
    views: Views,
    rank: int,
    given: Settings,
    key: Array,
    init: Any = None,
    links: Any = None,
    *,
    width: int | None = None,
    rough: bool = False,
) -> Prepared:
    """`prepare`, with an embedding of ``width`` columns, and for a model that is known to be ``rough``."""
    (m, size), dtype = views.entries.shape, views.entries.dtype
    if rank >= size // views.sides:
        raise ValueError(f"rank must be below the number of nodes, {size // views.sides}, but is {rank}")
    if callable(init):
        own = pose(views, rank, given, key, None, links, width=width, rough=rough)
        return own._replace(start=constant(checked_init(init(constant(own.problem), rank), views, rank)))
    given, pairs = given.checked(views), checked_links(links, views)
    params = None if init is None else constant(checked_init(init, views, width or rank))
    seen = assess(views, given.balance)
    judged = any(setting is None for setting in given)

    needed = judged or params is None
    if params is not None and not judged:
        needed = _any(given.filtering) | _any(_any(views.nonzeros, 0) & ~_any(params.degrees, 0))
    start, spectrum = branch(
        needed, _eigenvectors, _no_eigenvectors, views, seen, key, np.int32(rank), pairs, width=width or rank
    )

    # Where nothing is left to judge, the settings themselves say whether the model is rough.
    known = _any(seen.rough) | (rough if judged else _any(given.balance) | _any(given.filtering))
    if judged or params is None:
        found = branch(known, untried, tried, *constant((views, seen, start)), judged=judged)
    else:
        found = untried(views, seen, start, judged)._replace(rough=known)
        found = found._replace(noise=constant(init.noise).astype(dtype)) if isinstance(init, Fit) else found
    problem, start = _pose(views, seen, spectrum, found, given, params, pairs)
    # What is known to be zero stays known under `jax.jit`, and its terms are left out of the program.
    if given.pooling is not None and is_zero(given.pooling):
        problem = problem._replace(pooling=given.pooling)
    if given.filtering is not None and is_zero(given.filtering):
        zeros: Any = np.zeros(m, dtype)
        problem = problem._replace(anchoring=zeros, shrinkage=zeros)
    return Prepared(problem._replace(views=views), start, found.rough, spectrum)


def prepare(
    views: Any,
    rank: int,
    *,
    weights: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    pooling: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    filtering: ArrayLike | None = None,
    links: ArrayLike | None = None,
    init: Any | Callable[[Problem, int], Any] = None,
    key: Array | None = None,
) -> tuple[Problem, Params]:
    """Choose whatever is left at None, and return the problem and the start that `minimise` takes.

    The arguments are those of `fit`, which is `prepare`, `minimise` and `finish` in turn.
    """
    rank = whole_number(rank, "rank")
    views, given = as_views(views, rank=rank), Settings(weights, thresholds, pooling, balance, filtering)
    found = pose(views, rank, given, or_default(key), init, links)
    if not is_traced(found.problem.weights):
        for doubt in doubts(views, found.spectrum):
            warnings.warn(doubt, stacklevel=3)
    return found.problem, found.start

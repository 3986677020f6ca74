"""A start from the leading eigenvectors of the clipped, merged views."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import converge, select, zeros_like
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, key_or_default, procrustes, root, total, unit_rows
from mslbm_jax.numerics.subspace import leading_eigenpairs
from mslbm_jax.objective.evaluation import comparison
from mslbm_jax.objective.own_terms import current
from mslbm_jax.objective.problem import Params, Problem, canonical, factors, is_standard
from mslbm_jax.views.views import Views


class Spectrum(NamedTuple):
    """The eigenvalues of the merged views, each of which is scaled to a largest eigenvalue of about one.

    Attributes:
        values: The leading ones, (r,).
        edge: The next one, or zero if that is negative.
        lowest: An estimate of the lowest one.
    """

    values: Array
    edge: Array
    lowest: Array


@jitted("width")
def embed(
    views: Views, shares: Array, node_weights: Array, key: Array, rank: Any, width: int
) -> tuple[Params, Spectrum]:
    """The leading eigenvectors of ``Σ_s shares_s V_s^½ clip(W_s) V_s^½ / T_s``, with one degree profile."""
    # A node's mean runs over the views that have it.
    profile = views.present * root(divide(views.totals[:, None], node_weights * (shares @ views.present)))
    scaling = profile * node_weights * divide(root(shares), views.totals)[:, None]
    merged = views.entries.merge(scaling, scaling, views.limits)
    # The eigenvalues of directed views come in pairs ±σ, and iteration finds both.
    values, vectors = leading_eigenpairs(
        type(merged).multiply, merged, profile.shape[1], views.sides * width, key, views.dtype
    )
    # A column that starts near zero would overshoot, so a negative eigenvalue counts by its size.
    leading = jnp.where(jnp.arange(width) < rank, jnp.abs(values[:width]), 0)
    factor = vectors[:, :width] * root(leading)
    start = lax.stop_gradient(canonical(Params(factor, profile)))
    return start, Spectrum(leading, jnp.maximum(values[rank], 0), values[-1])


def site_by_site(start: Callable[..., Any], views: Views, shares: Array, links: Any, *arguments: Any) -> Any:
    """Start each set of views that share half their nodes, and rotate it to agree with the sets before it.

    Usually one set holds all views. The mean of views that overlap little has whole blocks missing, and its
    eigenvectors would tell the views apart, not the groups.

    Args:
        start: ``start(views, shares, *arguments)`` takes shares that are zero outside the set. It returns
            `Params`, and any pytree of statistics whose last axis runs over the views.
        views: The views.
        shares: How much each view counts, (m,), summing to one.
        links: Pairs of nodes, (k, 2), that tie views as shared nodes do; or None.
        arguments: Passed on.

    Returns:
        The joined `Params`, each view's statistics from its own set, and the number of sets.
    """

    def add(fixed: Any, now: Any) -> Any:
        (views, shares, links, arguments), (left, (joined, degrees), known, count) = fixed, now
        held = jnp.sign(views.nonzeros)
        target = joined if links is None else joined.at[links].add(joined[links[:, ::-1]])
        first = jnp.argmax(left * (held @ (NEGLIGIBLE + jnp.sum(target**2, 1))))
        chosen = left & (2 * held @ held[first] >= jnp.minimum(views.nodes, views.nodes[first]))
        own, statistics = start(views, chosen * shares, *arguments)
        # A weak node's direction says little.
        strength = chosen @ own.degrees
        rows = divide(strength * views.nodes[first], total(strength))[:, None] * own.embedding
        taken = chosen | (shares == 0)
        params = Params(
            joined + rows @ procrustes(rows, target), jnp.maximum(degrees, taken[:, None] * own.degrees)
        )
        return (
            left & ~chosen,
            lax.stop_gradient(params),
            select(taken, statistics, known),
            count + 1,
        )

    first: Any = shares > 0, *zeros_like(jax.eval_shape(start, views, shares, *arguments)), 0
    fixed = views, shares, links, arguments
    _, (rows, degrees), *rest = converge(lambda now: now[0].any(), add, fixed, first, len(shares))
    return Params(unit_rows(rows), degrees), *rest


@jitted("rank")
def _spectral(problem: Problem, rank: int, key: Array) -> Params:
    shares = problem.weights * problem.views.totals**2
    arguments = problem.views, divide(shares, shares.sum()), problem.links and problem.links.pairs
    start = site_by_site(
        lambda *each: (embed(*each, rank, rank)[0], ()), *arguments, problem.node_weights, key
    )[0]
    if problem.model is not None or is_standard(problem):
        return start

    # Another loss may put fitted values on another scale, such as that of logarithms.
    def losses(scale: Array) -> Array:
        sums = problem.views.sweep(scale * factors(start), problem.node_weights, comparison(problem))[1]
        return sums[0].sum(1)

    scales = 0.5 ** jnp.arange(-1, 11, dtype=start.degrees.dtype)
    best = scales[jnp.nanargmin(lax.map(losses, scales), axis=0)]
    return start._replace(degrees=best[:, None] * start.degrees)


def spectral(problem: Problem, rank: int, key: Array | None = None) -> Params:
    """A start from matrix products alone: the leading eigenvectors of the views' weighted, clipped mean.

    Args:
        problem: From `solvers.make_problem`. For msLBM, the degrees are scaled to suit its loss.
        rank: r.
        key: Draws the first subspace. The default is fixed.
    """
    problem = problem if problem.model else current(problem._replace(penalty=None), None)
    return _spectral(problem, whole_number(rank, "rank"), key_or_default(key))

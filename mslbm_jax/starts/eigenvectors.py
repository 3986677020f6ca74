"""A start from the leading eigenvectors of the clipped, merged views."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.model.objective import comparison, factors
from mslbm_jax.model.problem import Params, Problem, is_standard
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.linalg import divide, or_default, root, row_norms, unit_rows
from mslbm_jax.numerics.staging import stage
from mslbm_jax.numerics.subspace import leading_eigenpairs
from mslbm_jax.views.observed import Views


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


@stage("width")
def spectral_start(
    views: Views, shares: Array, node_weights: Array, key: Array, rank: ArrayLike, width: int
) -> tuple[Params, Spectrum]:
    """Embed the mean of the clipped, weighted views, and give every view that one degree profile.

    Args:
        views: The views.
        shares: Each view's share in the mean, (m,).
        node_weights: The weights of rows and columns in the loss, (m, n).
        key: Draws the first subspace.
        rank: How many columns of the embedding to fill. The solver leaves the others at zero.
        width: How many columns the embedding has.
    """
    # A node's mean runs over the views that have it.
    cover, totals = shares @ views.present.astype(shares.dtype), views.scales.totals
    scaling = root(divide(divide(shares, totals)[:, None] * node_weights, cover))
    merged = views.entries.merge(scaling, scaling, views.scales.limits)
    # The eigenvalues of directed views come in pairs ±σ, and iteration finds both.
    values, vectors = leading_eigenpairs(
        type(merged).multiply, merged, len(cover), views.sides * width, key, shares.dtype
    )
    # A column that starts near zero would overshoot, so a negative eigenvalue counts by its size.
    leading = jnp.where(jnp.arange(width) < rank, jnp.abs(values[:width]), 0)
    factor = vectors[:, :width] * root(leading)
    degrees = views.present * root(divide(totals[:, None], node_weights * cover)) * row_norms(factor)
    start = lax.stop_gradient(Params(unit_rows(factor), degrees))
    return start, Spectrum(leading, jnp.maximum(values[rank], 0), values[-1])


@stage("rank")
def _spectral(problem: Problem, rank: int, key: Array) -> Params:
    shares = problem.weights * problem.views.scales.totals**2
    start = spectral_start(
        problem.views, divide(shares, shares.sum()), problem.node_weights, key, rank, rank
    )[0]
    if is_standard(problem._replace(penalty=None)):
        return start

    # Another loss may put fitted values on another scale, such as that of logarithms.
    def losses(scale: Array) -> Array:
        return problem.views.sweep(scale * factors(start), problem.node_weights, comparison(problem))[1][0]

    scales = 0.5 ** jnp.arange(-1, 11, dtype=start.degrees.dtype)
    best = scales[jnp.nanargmin(lax.map(losses, scales), axis=0)]
    return start._replace(degrees=best[:, None] * start.degrees)


def spectral(problem: Problem, rank: int, key: Array | None = None) -> Params:
    """A start from matrix products alone: the leading eigenvectors of the views' weighted, clipped mean.

    Args:
        problem: From `solvers.make_problem`. The degrees are scaled to suit its loss.
        rank: r.
        key: Draws the first subspace. The default is fixed.
    """
    return _spectral(problem, whole_number(rank, "rank"), or_default(key))

"""A start from the leading eigenvectors of the clipped, merged views."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.model.objective import Params, Problem
from mslbm_jax.numerics.linalg import divide, leading_eigenpairs, or_default, root, row_norms, unit_rows
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import clip_values
from mslbm_jax.views.observed import Views

_LIMIT = 2.0


class Scales(NamedTuple):
    """The sizes of the views' entries, measured so that gross outliers do not count.

    Attributes:
        limits: A size that ordinary entries stay below, (m,). The rest is of entries clipped at it.
        sizes: The root mean square of the observed entries, (m,).
        totals: The mean sum of a row's absolute values, (m,): about the view's largest eigenvalue.
        sums: The sum of each row, (m, n).
        energies: The sum of squares of each row, (m, n).
    """

    limits: Array
    sizes: Array
    totals: Array
    sums: Array
    energies: Array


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


def measure(views: Views) -> Scales:
    """Set the limit at twice the mean size of the non-zero entries, once those are clipped at it.

    That takes a handful of sums, where a median would take a sort.
    """
    fixed = lax.stop_gradient(views)

    def tighten(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        limits = carry[0]
        sizes = fixed.entries.row_sums(lambda values, view, *_: jnp.abs(clip_values(values, limits[view])))
        tighter = _LIMIT * divide(sizes.sum(1), fixed.nonzeros.sum(1))
        return tighter, jnp.any(tighter < 0.85 * limits)

    def moments(values: Array, view: Array, *_: Array) -> list[Array]:
        clipped = clip_values(values, limits[view])
        return [jnp.abs(clipped), clipped, clipped**2]

    limits = lax.while_loop(lambda carry: carry[1], tighten, (fixed.size, jnp.array(True)))[0]
    magnitudes, sums, energies = views.entries.row_sums(moments)
    sizes = root(divide(energies.sum(1), views.observed.sum(1)))
    return Scales(limits, sizes, divide(magnitudes.sum(1), views.present.sum(1)), sums, energies)


@stage("width")
def spectral_start(
    views: Views, scales: Scales, shares: Array, node_weights: Array, key: Array, rank: ArrayLike, width: int
) -> tuple[Params, Spectrum]:
    """Embed the mean of the clipped, weighted views, and give every view that one degree profile.

    Args:
        views: The views.
        scales: From `measure`.
        shares: Each view's share in the mean, (m,).
        node_weights: The weights of rows and columns in the loss, (m, n).
        key: Draws the first subspace.
        rank: How many columns of the embedding to fill. The solver leaves the others at zero.
        width: How many columns the embedding has.
    """
    # A node's mean runs over the views that have it.
    cover = shares @ views.present.astype(shares.dtype)
    scaling = root(divide(divide(shares, scales.totals)[:, None] * node_weights, cover))
    merged = views.entries.merge(scaling, scaling, scales.limits)
    # The eigenvalues of directed views come in pairs ±σ, and iteration finds both.
    values, vectors = leading_eigenpairs(merged, len(cover), views.sides * width, key, shares.dtype)
    # A column that starts near zero would overshoot, so a negative eigenvalue counts by its size.
    leading = jnp.where(jnp.arange(width) < rank, jnp.abs(values[:width]), 0)
    factor = vectors[:, :width] * root(leading)
    degrees = views.present * root(divide(scales.totals[:, None], node_weights * cover)) * row_norms(factor)
    return Params(unit_rows(factor), degrees), Spectrum(leading, jnp.maximum(values[rank], 0), values[-1])


@partial(jax.jit, static_argnames="rank")
def spectral(problem: Problem, rank: int, key: Array | None = None) -> Params:
    """A start from matrix products alone: the leading eigenvectors of the views' weighted, clipped mean.

    Args:
        problem: From `solvers.make_problem`.
        rank: r.
        key: Draws the first subspace. The default is fixed.
    """
    scales = measure(problem.views)
    shares = problem.weights * scales.totals**2
    shares = divide(shares, shares.sum())
    return spectral_start(problem.views, scales, shares, problem.node_weights, or_default(key), rank, rank)[0]

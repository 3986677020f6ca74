"""A start from the leading eigenvectors of the clipped, merged views."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.objective import Params, Problem
from mslbm_jax.numerics.linalg import divide, leading_eigenpairs, root, row_norms, unit_rows
from mslbm_jax.views.entries import clip_values
from mslbm_jax.views.observed import Views

_LIMIT = 3.0
_ITERATIONS = 6


class Scales(NamedTuple):
    """The sizes of the views' entries, measured so that gross outliers do not count.

    Attributes:
        limits: A size that ordinary entries stay below, (m,). The rest is of entries clipped at it.
        sizes: The root mean square of the observed entries, (m,).
        sums: The sum of each row, (m, n).
        energies: The sum of squares of each row, (m, n).
    """

    limits: Array
    sizes: Array
    sums: Array
    energies: Array


def measure(views: Views) -> Scales:
    """Set the limit at a few times the mean size of the non-zero entries, once those are clipped at it.

    That takes a handful of sums, where a median would take a sort.
    """
    fixed = lax.stop_gradient(views)

    def tighten(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        limits = carry[0]
        sizes = fixed.entries.row_sums(lambda values, view, *_: jnp.abs(clip_values(values, limits[view])))
        tighter = _LIMIT * divide(sizes.sum(1), fixed.nonzeros.sum(1))
        return tighter, jnp.any(tighter < 0.6 * limits)

    limits = lax.while_loop(lambda carry: carry[1], tighten, (fixed.size, jnp.array(True)))[0]
    sums, energies = views.entries.row_sums(
        lambda values, view, *_: [clip_values(values, limits[view]) ** power for power in (1, 2)]
    )
    return Scales(limits, root(divide(energies.sum(1), views.observed.sum(1))), sums, energies)


def spectral_start(problem: Problem, scales: Scales, rank: int, key: Array) -> Params:
    """Embed the weighted mean of the clipped views, and give every view that one degree profile."""
    views = problem.views
    shares = problem.weights * scales.sizes**2
    shares = divide(shares, shares.sum())
    merged = views.entries.merge(divide(shares, scales.sizes), scales.limits)
    balance = root(shares @ problem.node_weights)[:, None]
    # The eigenvalues of directed views come in pairs ±σ, and iteration finds both.
    values, vectors = leading_eigenpairs(
        lambda block: balance * merged(balance * block),
        len(balance),
        views.sides * rank,
        key,
        shares.dtype,
        _ITERATIONS,
    )
    # A column that starts near zero would overshoot, so a negative eigenvalue counts by its size.
    factor = divide(vectors[:, :rank] * root(jnp.abs(values[:rank])), balance)
    return Params(unit_rows(factor), views.present * root(scales.sizes)[:, None] * row_norms(factor))


@partial(jax.jit, static_argnames="rank")
def spectral(problem: Problem, rank: int, key: Array | None = None) -> Params:
    """A start from matrix products alone: the leading eigenvectors of the views' weighted, clipped mean.

    Args:
        problem: From `solvers.make_problem`.
        rank: r.
        key: Draws the first subspace. The default is fixed.
    """
    return spectral_start(problem, measure(problem.views), rank, jax.random.key(0) if key is None else key)

"""The test of whether the residuals are independent noise, so that the views follow the model.

In a symmetric matrix R of independent errors, the products around the cycles of four distinct nodes sum to
zero on average, whatever the errors' laws and sizes (Jin, Ke and Luo 2021). Any structure that is left adds
the fourth powers of its eigenvalues to that sum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.defaults.structure import CHANCE, kurtosis_error
from mslbm_jax.numerics.linalg import clip, safe_divide, safe_sqrt
from mslbm_jax.objective.params import Params
from mslbm_jax.views.entries import Compared, Comparison, Side, ViewIndex
from mslbm_jax.views.views import Views

_PROBED_NUMBERS = 8192  # nodes times probes, which sets the error of the probing
_FEWEST_PROBES = 4
_MOST_PROBES = 64
_TESTED_REACH = 2.0  # in σ
_LEAST_EXCESS = 0.1
_UNFINISHED = 0.07  # of the root mean square of a view


class _Powers(NamedTuple):
    """From one pass: the probes' estimate of the trace of a power of R, each d_i, and ``Σ R_ij⁴``."""

    trace: Array
    row_squares: Array
    fourth_powers: Array


class Misfit(NamedTuple):
    """For each view, (m,): the excess kurtosis of its residuals' eigenvalues, and its standard error."""

    excess: Array
    errors: Array


def _clipped_with_powers(limits: Array, fitted: Array, observed: Array, view: ViewIndex) -> Compared:
    residuals = clip(observed - fitted, limits[view])
    squares = residuals**2
    return Compared(psi=residuals, terms=[squares, squares * (residuals * safe_divide(1, limits[view])) ** 2])


def misfit_limits(noise: Array, thresholds: Array) -> Array:
    """Where the test clips each view's residuals."""
    return jnp.maximum(_TESTED_REACH * noise, thresholds)


def misfit(views: Views, params: Params, limits: Array, key: Array) -> Misfit:
    """The sum over the 4-cycles of the residuals, clipped at ``limits``, over that of two-step returns.

    The first is ``tr R⁴ − 2 Σ_i d_i² + Σ R_ij⁴`` and the second ``Σ_i d_i²``, with ``d_i = Σ_j R_ij²``.
    Hutchinson's probes give the trace in two passes.
    """
    m, n = params.degrees.shape
    # The residuals of rectangular views have only as many eigenvalues as the shorter side gives.
    eigenvalues = views.sides * min(views.given_shape[1:])
    count = int(np.clip(_PROBED_NUMBERS // eigenvalues, _FEWEST_PROBES, _MOST_PROBES))
    present = views.present.astype(views.dtype)
    # In units of the limits, the fourth powers stay within the range of the precision.
    units = safe_divide(1, limits)[:, None]
    weights = present * safe_sqrt(units)
    comparison = Comparison(apply=Partial(_clipped_with_powers, limits), terms_at_zero=[1.0, 0.0])
    fitted = Side(factor=params.embedding, weight=weights, degrees=params.degrees)

    def centred(block: Array) -> Array:
        """One-sided deviations shift all clipped residuals alike, which is no structure."""
        means = safe_divide(
            jnp.sum(present[..., None] * block, axis=1, keepdims=True), views.nodes[:, None, None]
        )
        return present[..., None] * (block - means)

    def multiply(block: Array, _: None) -> tuple[Array, _Powers]:
        sums = views.entries.compare(comparison, fitted._replace(block=block))
        image = centred(sums.products)
        squares, fourth_powers = sums.terms
        return image, _Powers(
            trace=jnp.sum(image**2, axis=(1, 2)) / count,
            row_squares=squares * units,
            fourth_powers=jnp.sum(fourth_powers * units, axis=1),
        )

    probes = centred(jnp.broadcast_to(jax.random.rademacher(key, (n, count), views.dtype), (m, n, count)))
    _, powers = lax.scan(multiply, probes, length=2)
    of_square, of_fourth_power = powers.trace
    row_squares = powers.row_squares[0]

    # The probes' error in tr R² is known, and is taken out of tr R⁴.
    trace = of_fourth_power * safe_divide(row_squares.sum(axis=1), of_square) ** 2
    paths = jnp.sum(row_squares**2, axis=1)
    cycles = trace - 2 * paths + powers.fourth_powers[0]
    # What a few steps leave unfitted has structure too, but does not matter where there is next to no noise.
    unfinished = views.nodes * (views.nodes * (_UNFINISHED * views.sizes * units[:, 0]) ** 2) ** 2
    return Misfit(
        excess=safe_divide(cycles, paths + unfinished),
        errors=kurtosis_error(jnp.minimum(views.nodes, eigenvalues), count),
    )


def rejects(found: Misfit, shares: Array) -> Array:
    """Whether the views' mean excess is both beyond chance and large enough to matter."""
    error = safe_sqrt(shares**2 @ found.errors**2)
    return shares @ found.excess > jnp.maximum(CHANCE * error, _LEAST_EXCESS)

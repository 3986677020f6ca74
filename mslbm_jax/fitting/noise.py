"""The size of the noise, measured so that deviations do not count."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.model.objective import evaluate
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.control import converge
from mslbm_jax.numerics.linalg import divide, root
from mslbm_jax.numerics.staging import stage

REACH = 2.4  # residuals are clipped at this many times their own root mean square
NEAR = 0.6  # and at this many, to see how sharply they peak at zero
_SETTLED, _MOST_SWEEPS = 0.15, 12


class Residuals(NamedTuple):
    """The objective and the products, as from `evaluate`; the noise, (m,); and its peak at zero, (m,).

    The peak is the mean of ``1 − (residual / (NEAR · noise))²``, where that is positive.
    """

    value: Array
    products: Array
    noise: Array
    peak: Array


def mean_weight(problem: Problem) -> Array:
    """Of each view's nodes, (m,)."""
    return divide(jnp.sum(problem.node_weights * problem.views.present, 1), problem.views.present.sum(1))


def noise_level(problem: Problem, squares: Array) -> Array:
    """The weighted root mean square that a sum of squared residuals stands for, (m,)."""
    views = problem.views
    level = root(divide(squares, views.observed.sum(1) * mean_weight(problem) ** 2))
    return lax.stop_gradient(jnp.maximum(level, 1e-4 * views.scales.sizes))  # less is rounding error


@stage()
def measure(problem: Problem, params: Params, least: Array) -> Residuals:
    """Sweep until the noise agrees with where it was clipped, which is at ``least`` or more.

    One sweep will do if ``problem.noise`` is about right.
    """

    def sweep(fixed: tuple[Problem, Params, Array], now: tuple[Residuals, Array]) -> tuple[Residuals, Array]:
        (problem, params, least), guess = fixed, now[0].noise
        reach = jnp.maximum(REACH * guess, least)
        value, products, squares = evaluate(problem, params, [reach, NEAR * guess])
        noise, near = (noise_level(problem, each) for each in squares)
        moved = jnp.abs(jnp.maximum(REACH * noise, least) - reach) > _SETTLED * reach
        return Residuals(value, products, noise, 1 - divide(near, NEAR * guess) ** 2), moved.any()

    guess = lax.stop_gradient(jnp.where(problem.noise > 0, problem.noise, problem.views.scales.sizes))
    products = jnp.zeros((*params.degrees.shape, params.embedding.shape[1]), guess.dtype)
    first = Residuals(jnp.zeros((), guess.dtype), products, guess, 0 * guess), jnp.array(True)
    return converge(
        lambda now: now[1], sweep, _MOST_SWEEPS, (problem, params, lax.stop_gradient(least)), first
    )[0]

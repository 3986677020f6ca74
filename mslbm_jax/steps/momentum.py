"""Momentum, with a restart and a step length for each node."""

from typing import NamedTuple

import chex
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.control import zeros_like
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem
from mslbm_jax.steps.gauss_newton import QuadraticModel

_AFTER_OVERSHOOT = 0.6  # what is left of a node's step length. Two good steps restore it.
_STEPS_TO_A_HALF = 6  # of momentum. The strong directions settle before that, and need none.


class Momentum(NamedTuple):
    """The latest step, with its momentum; each node's step length, (n,); and the number of steps so far."""

    step: Params
    lengths: Array
    steps_taken: Array


def no_momentum(params: Params) -> Momentum:
    """The `Momentum` before the first step."""
    dtype = params.degrees.dtype
    return Momentum(
        step=zeros_like(params),
        lengths=jnp.ones(len(params.embedding), dtype),
        steps_taken=jnp.zeros((), dtype),
    )


@full_precision
def add_momentum(
    problem: Problem, params: Params, model: QuadraticModel, step: Params, last: Momentum
) -> Momentum:
    """Add to a step the share ``t / (t + 6)`` of the last one. The result's ``step`` is the one to take.

    A node whose step runs against its last one has overshot. It loses its momentum, and shortens its steps.
    """
    chex.assert_trees_all_equal_shapes(params, step, last.step)
    # The inner product of each node's two steps, as changes of its rows of H_s U.
    of_row = params.degrees**2 * jnp.sum(step.embedding * last.step.embedding, axis=1)
    of_degrees = step.degrees * last.step.degrees
    agreement = problem.weights @ (model.curvature.degrees * (of_row + of_degrees))
    onward = agreement >= 0

    lengths = jnp.minimum(last.lengths * jnp.where(onward, _AFTER_OVERSHOOT**-0.5, _AFTER_OVERSHOOT), 1)
    carried = jnp.where(onward, last.steps_taken / (last.steps_taken + _STEPS_TO_A_HALF), 0)
    with_momentum = Params(
        embedding=lengths[:, None] * step.embedding + carried[:, None] * last.step.embedding,
        degrees=lengths * step.degrees + carried * last.step.degrees,
    )
    return Momentum(step=with_momentum, lengths=lengths, steps_taken=last.steps_taken + 1)

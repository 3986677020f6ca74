"""Watching over a solver that gives no verdict of its own, and may rest in the wrong place or blow up."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.linalg import leaf_norms
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.optimiser_coordinates import coordinates_around
from mslbm_jax.solvers.solver import Status, Verdict

_NUDGE = 1e-3  # the relative move from which the curvature is measured
_ROUNDING = 0.01  # of the root of the precision: a leaf that changed by less has not moved


class Supervision(NamedTuple):
    """What is remembered of a supervised run.

    Attributes:
        start: Its first parameters.
        first_value: The objective there.
        best: The parameters with the least objective so far.
        least_value: That objective.
        idle_steps: For how many steps in a row the change has been below the tolerance.
    """

    start: PyTree
    first_value: Array
    best: PyTree
    least_value: Array
    idle_steps: Array


class StepTaken(NamedTuple):
    """One step of a solver.

    Attributes:
        old: The parameters before it.
        value: The objective there.
        new: The parameters after it.
        verdict: What its size alone says.
        is_first: Whether it is the run's first step.
        is_last: Whether it is the last that the run may take.
    """

    old: PyTree
    value: Array
    new: PyTree
    verdict: Verdict
    is_first: Array
    is_last: Array


class Review(NamedTuple):
    """The run's status after a step, the parameters to go on from or to return, and the new memory."""

    status: Array
    params: PyTree
    memory: Supervision


def start_supervision(problem: Problem, params: PyTree) -> Supervision:
    """The memory before the first step."""
    unknown = jnp.array(jnp.inf, problem.views.dtype)
    return Supervision(
        start=params, first_value=unknown, best=params, least_value=unknown, idle_steps=jnp.int32(0)
    )


def is_stationary(problem: Problem, start: PyTree, params: PyTree) -> Array:
    """Whether the gradient is less than a relative error of the tolerance in the parameters would make it.

    That is ``Σ ‖g‖² / h < tol² Σ h ‖θ‖²`` over the leaves θ, whose curvature h comes from one random nudge.
    So the units of the loss and of each leaf do not matter. Leaves that stayed put while others moved are
    taken to be frozen, and left out.
    """
    dtype = problem.views.dtype
    least_tol = jnp.finfo(dtype).eps ** 0.5
    distances = leaf_norms(jax.tree.map(jnp.subtract, params, start))
    has_moved = distances > _ROUNDING * least_tol * leaf_norms(start)
    is_free = has_moved | ~has_moved.any()
    degrees_are_free = is_free[-1]
    chart = coordinates_around(problem, params, frozen_degrees=~degrees_are_free)

    def gradient_after_nudge(size: Array) -> PyTree:
        def nudged(leaf: Array) -> Array:
            return leaf * (1 + size * jax.random.rademacher(jax.random.key(0), leaf.shape, leaf.dtype))

        return jax.grad(chart.scaled_objective)(jax.tree.map(nudged, chart.origin))

    # One after the other, so that the memory is that of one gradient.
    gradients = lax.map(gradient_after_nudge, np.array([0, _NUDGE], dtype))
    here = jax.tree.map(lambda both: both[0], gradients)
    nearby = jax.tree.map(lambda both: both[1], gradients)
    slopes = leaf_norms(here) * is_free  # ‖g‖
    stiffnesses = leaf_norms(jax.tree.map(jnp.subtract, nearby, here)) / _NUDGE  # h ‖θ‖
    excess = (
        jnp.where(slopes == 0, 0, slopes**2 / stiffnesses)
        - jnp.maximum(problem.tol, least_tol) ** 2 * stiffnesses
    )
    return leaf_norms(chart.origin) @ excess < 0


def review_step(problem: Problem, memory: Supervision, step: StepTaken, patience: int | None) -> Review:
    """A run that rests has converged only if the gradient is small. One that fails goes back to its best."""
    is_finite = (step.verdict.status != Status.NOT_FINITE) & jnp.isfinite(step.value)
    is_best = is_finite & (step.value <= memory.least_value)
    memory = Supervision(
        start=memory.start,
        first_value=jnp.where(step.is_first, step.value, memory.first_value),
        best=select(is_best, step.old, memory.best),
        least_value=jnp.where(is_best, step.value, memory.least_value),
        idle_steps=jnp.where(step.verdict.change < problem.tol, memory.idle_steps + 1, 0),
    )
    has_risen = step.value - memory.first_value > jnp.abs(memory.first_value)
    rests = (step.verdict.status == Status.CONVERGED) & is_finite & ~has_risen
    converged = lax.cond(rests, is_stationary, lambda *_: jnp.array(False), problem, memory.start, step.new)
    must_end = step.is_last if patience is None else step.is_last | (memory.idle_steps >= patience)

    status = jnp.select(
        [~is_finite, converged, ~must_end, has_risen, memory.idle_steps > 0],
        [Status.NOT_FINITE, Status.CONVERGED, Status.RUNNING, Status.DIVERGED, Status.STALLED],
        Status.OUT_OF_STEPS,
    )
    has_failed = (status == Status.NOT_FINITE) | (status == Status.DIVERGED)
    return Review(
        status=status.astype(jnp.int32), params=select(has_failed, memory.best, step.new), memory=memory
    )

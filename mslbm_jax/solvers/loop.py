"""The one loop that drives every solver."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import select
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import feasible_start
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem, is_sound
from mslbm_jax.solvers.solver import Solver, Status, Verdict, find_in_state, needs_of
from mslbm_jax.solvers.stopping import first_verdict, judge_step
from mslbm_jax.solvers.supervision import StepTaken, Supervision, review_step, start_supervision
from mslbm_jax.views.sharded import with_nodes_split


class Run(NamedTuple):
    """The loop's state.

    Attributes:
        params: Where the solver is.
        state: The solver's own state.
        history: The objective after each step, (max_steps,). Each enters it during the next step.
        steps: How many steps it has taken.
        verdict: Whether the run goes on, and the size of the last step.
        supervision: What is remembered of a solver that gives no verdict, or None.
    """

    params: PyTree
    state: PyTree
    history: Array
    steps: Array
    verdict: Verdict
    supervision: Supervision | None


@jitted("max_steps", "supervised")
def begin(solver: Solver, problem: Problem, params: PyTree, max_steps: int, supervised: bool = True) -> Run:
    """The state before the first step. A problem with faults, which could not raise, will take none.

    Args:
        solver: With its functions as pytrees.
        problem: From `with_current_terms`.
        params: The start.
        max_steps: The most steps.
        supervised: If False, a solver without a verdict of its own is judged by the size of its steps alone.
    """
    solver, problem, params = lax.stop_gradient((solver, problem, params))
    if problem.model is None:
        params = feasible_start(problem, params)
    state = solver.init(problem, params)
    status = jnp.where(is_sound(problem), Status.RUNNING, Status.FAULTY).astype(jnp.int32)
    needs_supervision = supervised and find_in_state(Verdict, state) is None
    return Run(
        params=params,
        state=state,
        history=jnp.zeros(max_steps, problem.views.dtype),
        steps=jnp.int32(0),
        verdict=first_verdict(problem)._replace(status=status),
        supervision=start_supervision(problem, params) if needs_supervision else None,
    )


def _one_step(solver: Solver, problem: Problem, run: Run) -> Run:
    params, state, value = solver.step(problem, run.params, run.state)
    if problem.model is None:
        params = Params(*params)  # a user's step may return a plain pair
    value = jnp.asarray(value, run.history.dtype)
    steps = run.steps + 1
    is_last = steps >= len(run.history)
    verdict = find_in_state(Verdict, state) or judge_step(problem, run.params, params, run.verdict)
    status = jnp.asarray(verdict.status, jnp.int32)

    supervision = run.supervision
    if supervision is None:
        # A step that is not finite is undone, and ends the run.
        is_finite = jnp.array([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(params)]).all()
        status = jnp.where(is_finite, status, Status.NOT_FINITE)
        params = select(status == Status.NOT_FINITE, run.params, params)
        status = jnp.where((status == Status.RUNNING) & is_last, Status.OUT_OF_STEPS, status)
    else:
        step = StepTaken(
            old=run.params, value=value, new=params, verdict=verdict, is_first=steps == 1, is_last=is_last
        )
        status, params, supervision = review_step(problem, supervision, step, needs_of(state).patience)

    return Run(
        params=params,
        state=state,
        history=run.history.at[jnp.maximum(run.steps - 1, 0)].set(value),
        steps=steps,
        verdict=Verdict(status=status.astype(jnp.int32), change=jnp.asarray(verdict.change, value.dtype)),
        supervision=supervision,
    )


@jitted()
@with_nodes_split
def advance(solver: Solver, problem: Problem, run: Run, count: ArrayLike) -> Run:
    """Step until the run ends, but at most ``count`` times."""
    solver, problem = lax.stop_gradient((solver, problem))

    def goes_on(now: Run) -> Array:
        return (now.verdict.status == Status.RUNNING) & (now.steps - run.steps < count)

    return lax.while_loop(goes_on, lambda now: _one_step(solver, problem, now), run)

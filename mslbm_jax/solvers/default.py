"""The default solver: Gauss–Newton steps of all nodes at once, with momentum."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax import steps
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.evaluation import Evaluation
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem, has_known_curvature
from mslbm_jax.solvers.descent import lbfgs
from mslbm_jax.solvers.solver import Needs, Solver, Verdict
from mslbm_jax.solvers.stopping import first_verdict, judge_step, unless_risen
from mslbm_jax.steps.momentum import Momentum


class GaussNewtonState(NamedTuple):
    """A Newton step is about as long as the way that is left, so any tolerance will do."""

    momentum: Momentum
    verdict: Verdict
    first_value: Array
    needs: Needs = Needs(loosest_tol=math.inf)


def newton_update(
    problem: Problem, params: Params, momentum: Momentum, found: Evaluation
) -> tuple[Params, Momentum]:
    """One update, given a pass over the views. The defaults' warm-up and the error bars take it too."""
    model = steps.quadratic_model(problem, params, found.products, found.inside)
    in_embedding = steps.embedding_step(problem, params, model)
    in_degrees = steps.degree_step(problem, params, model)
    step = Params(
        embedding=steps.damp_embedding_step(problem, params, model, in_embedding),
        degrees=steps.damp_degree_step(problem, params, model, in_degrees),
    )
    momentum = steps.add_momentum(problem, params, model, step, momentum)
    return steps.take_step(problem, params, momentum.step), momentum


def _newton_init(problem: Problem, params: Params) -> GaussNewtonState:
    if not has_known_curvature(problem):
        raise ValueError(
            "gauss_newton cannot know the curvature of your own model, loss or penalty; use lbfgs"
        )
    return GaussNewtonState(
        momentum=steps.no_momentum(params),
        verdict=first_verdict(problem),
        first_value=jnp.zeros((), problem.views.dtype),
    )


def _newton_step(
    problem: Problem, params: Params, state: GaussNewtonState
) -> tuple[Params, GaussNewtonState, Array]:
    found = steps.evaluate(problem, params)
    new, momentum = newton_update(problem, params, state.momentum, found)
    first_value = jnp.where(state.momentum.steps_taken == 0, found.value, state.first_value)
    verdict = judge_step(problem, params, new, state.verdict)
    # Steps that keep overshooting shrink to nothing, which must not pass for convergence.
    verdict = unless_risen(problem, verdict, first_value, found.value)
    return new, GaussNewtonState(momentum=momentum, verdict=verdict, first_value=first_value), found.value


def gauss_newton() -> Solver:
    """Gauss–Newton steps with momentum, for msLBM under Huber's loss or the squared one.

    A step reads the views once (`steps.evaluate`), builds the `steps.quadratic_model`, and takes
    `steps.embedding_step` and `steps.degree_step` together, damped and with momentum. It needs matrix
    products only, stores no Θ, and works on dense, sparse and sharded views.
    """
    return Solver(init=_newton_init, step=_newton_step)


def _fastest_for(problem: Problem) -> Solver:
    return gauss_newton() if has_known_curvature(problem) else lbfgs()


def _fast_init(problem: Problem, params: PyTree) -> PyTree:
    return _fastest_for(problem).init(problem, params)


def _fast_step(problem: Problem, params: PyTree, state: PyTree) -> tuple[PyTree, PyTree, Array]:
    return _fastest_for(problem).step(problem, params, state)


def fast() -> Solver:
    """The default: `gauss_newton`, or `lbfgs` for a problem with a model, a loss or a penalty of your own."""
    return Solver(init=_fast_init, step=_fast_step)

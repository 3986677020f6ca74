"""The derivatives of a minimum with respect to its problem, from the objective's stationarity.

With g the gradient and H the Hessian, ``g(problem, minimum) = 0`` gives ``d minimum = −H⁻¹ ∂g / ∂problem``.
No steps are stored or retraced: a derivative costs some more steps and one linear solve.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.numerics import conjugate_gradients
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.control import jvp_of_moving
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import feasible
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.default import fast
from mslbm_jax.solvers.derivative_chart import chart_around
from mslbm_jax.solvers.loop import Run, advance, begin
from mslbm_jax.solvers.solver import Solver, Status
from mslbm_jax.solvers.stopping import relative_change

_MOST_STEPS = 3000
_TIGHT_POWER = 0.75  # the tolerance of the minimum, as a power of the precision
_FAIR_POWER = 0.5  # a run that used up its steps has still arrived if its last was this small
_RESTING_TOL = 1e-5  # for the caller's solver, to see where it comes to rest
_STEPS_SHORT = 300  # a slow solver may still be this many of its own steps from the minimum
_SAME_POINT = 1e-3  # a relative distance


def _run_on(solver: Solver, problem: Problem, params: PyTree, tol: float, supervised: bool) -> Run:
    problem = problem._replace(tol=tol)
    return advance(solver, problem, begin(solver, problem, params, _MOST_STEPS, supervised), _MOST_STEPS)


def converge_fully(problem: Problem, params: PyTree) -> tuple[PyTree, Array]:
    """The minimum to nearly full precision, and whether it was reached."""
    eps = float(jnp.finfo(problem.views.dtype).eps)
    solver = Solver(init=Partial(fast().init), step=Partial(fast().step))
    end = _run_on(solver, problem, params, eps**_TIGHT_POWER, supervised=True)
    nearly = (end.steps == _MOST_STEPS) & (end.verdict.change < eps**_FAIR_POWER)
    return end.params, (end.verdict.status == Status.CONVERGED) | nearly


def _minimum_of(solver: Solver | None, problem: Problem, params: PyTree) -> tuple[PyTree, Array]:
    """`converge_fully`, which for a solver of the caller's counts only if that comes to rest there too."""
    if solver is None:
        return converge_fully(problem, params)
    resting = _run_on(solver, problem, params, _RESTING_TOL, supervised=False)
    minimum, reached = converge_fully(problem, resting.params)
    resting_point = feasible(problem, resting.params) if problem.model is None else resting.params
    allowed = jnp.maximum(_STEPS_SHORT * resting.verdict.change, _SAME_POINT)
    return minimum, reached & (relative_change(problem, resting_point, minimum) < allowed)


@jax.custom_jvp
def _stationary(problem: Problem, minimum: PyTree) -> PyTree:
    """A point at which the gradient is zero, as a function of the problem."""
    return minimum


@partial(_stationary.defjvp, symbolic_zeros=True)
@full_precision
def _stationary_jvp(
    primals: tuple[Problem, PyTree], tangents: tuple[Problem, PyTree]
) -> tuple[PyTree, PyTree]:
    problem, minimum = primals
    problem_tangent, _ = tangents
    # A higher derivative differentiates this rule, and must see the minimum move in it.
    minimum = _stationary(problem, minimum)
    chart = chart_around(problem, minimum)

    _, gradient_tangent = jvp_of_moving(
        lambda moved: chart.gradient(moved, chart.no_move), [problem], [problem_tangent]
    )
    _, hessian = jax.linearize(partial(chart.gradient, problem), chart.no_move)
    move = lax.custom_linear_solve(
        hessian,
        -gradient_tangent,
        lambda operator, right_side: conjugate_gradients.solve(operator, chart.precondition, right_side),
        symmetric=True,
    )
    _, minimum_tangent = jvp_of_moving(chart.params, [problem, chart.no_move], [problem_tangent, move])
    return minimum, minimum_tangent


@jax.custom_jvp
def attach_derivatives(solver: Solver | None, problem: Problem, solution: PyTree) -> PyTree:
    """Return the solution. Differentiated, return the minimum beside it, with derivatives of every order.

    They are NaN if the minimum is not reached, if the linear solve fails, or if the caller's solver would
    come to rest anywhere else. The solver is None if the caller gave none.
    """
    return solution


@partial(attach_derivatives.defjvp, symbolic_zeros=True)
@full_precision
def _attach_derivatives_jvp(
    primals: tuple[Solver | None, Problem, PyTree], tangents: tuple[Solver | None, Problem, PyTree]
) -> tuple[PyTree, PyTree]:
    _, problem, _ = primals
    _, problem_tangent, _ = tangents
    point, is_minimum = _minimum_of(*lax.stop_gradient(primals))
    minimum, tangent = jvp_of_moving(lambda moved: _stationary(moved, point), [problem], [problem_tangent])
    one_or_nan = jnp.where(is_minimum, 1, jnp.nan)  # a product stays linear, so it can be transposed
    return minimum, jax.tree.map(lambda leaf: one_or_nan.astype(leaf.dtype) * leaf, tangent)

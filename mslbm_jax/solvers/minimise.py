"""`minimise`: a problem and a start → the loop → a solution with its derivatives."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.closures import as_it_is_now
from mslbm_jax.numerics.compilation import exportable, jitted, tracing
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.constraints import feasible
from mslbm_jax.objective.evaluation import objective_value
from mslbm_jax.objective.own_terms import with_current_terms
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem, has_known_curvature
from mslbm_jax.solvers.default import fast
from mslbm_jax.solvers.derivatives import attach_derivatives
from mslbm_jax.solvers.loop import Run, advance, begin
from mslbm_jax.solvers.paper import check_papers_model
from mslbm_jax.solvers.solver import Solver, Status, checked_solver, needs_of
from mslbm_jax.views.views import Views

MAX_STEPS = 300
_MAX_STEPS_WITH_OWN_TERMS = 3000
_WORK_IN_A_SECOND = 2e10  # dense entries times rank
_COST_OF_A_SPARSE_ENTRY = 30  # in dense ones

_BACK_TO_BEST = "The result holds the best parameters before that"
_FAILURES = {
    Status.OUT_OF_STEPS: "raise max_steps or tol",
    Status.STALLED: (
        "the parameters hardly move, but the gradient is not small, as at a kink or with a rate of zero"
    ),
    Status.DIVERGED: f"the objective blew up. {_BACK_TO_BEST}",
    Status.NOT_FINITE: f"the objective or its gradient is not finite. {_BACK_TO_BEST}",
}


@exportable
class Solution(NamedTuple):
    """Where a solver ended.

    Attributes:
        params: U and the degrees, or the parameters of your own model.
        history: The objective after each step, shape (max_steps,), padded with its last value.
        steps: The number of steps taken. It is 0 when faulty input was traced, and so could not raise.
        converged: Whether the last step changed the parameters by less than the tolerance. With a solver, a
            model, a loss or a penalty of your own, the gradient must be small too.
        status: Why the run ended, as the number of a `Status`.
    """

    params: PyTree
    history: Array
    steps: Array
    converged: Array
    status: Array | None = None


def checked_params(params: object, views: Views, name: str, rank: int | None = None) -> Params:
    """msLBM's parameters, of the right shapes and in the views' precision. Without a rank, any will do."""
    if not isinstance(params, Params):
        raise ValueError(f"{name} must be ms.solvers.Params, not {type(params).__name__}")
    m, n = views.entries.shape
    embedding_shape = np.shape(params.embedding)
    degrees_shape = np.shape(params.degrees)
    if rank is None:
        rank = embedding_shape[1] if len(embedding_shape) > 1 else 0
    if embedding_shape != (n, rank) or degrees_shape != (m, n):
        raise ValueError(
            f"{name} has an embedding of {embedding_shape} and degrees of {degrees_shape}, "
            f"but these views and this rank need {(n, rank)} and {(m, n)}"
        )
    return Params(
        embedding=jnp.asarray(params.embedding, views.dtype), degrees=jnp.asarray(params.degrees, views.dtype)
    )


def checked_point(problem: object, params: PyTree) -> PyTree:
    """The parameters of a problem's model, whichever that is, in the views' precision."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must come from ms.prepare or make_problem, not be a {type(problem).__name__}"
        )
    if problem.model is None:
        return checked_params(params, problem.views, "params")
    if params is None:
        raise ValueError("your own model needs a start: any pytree of numbers")
    for path, leaf in jax.tree.leaves_with_path(params):
        if callable(leaf) or isinstance(leaf, str):
            raise ValueError(
                f"params must hold only numbers, which params{jax.tree_util.keystr(path)} does not. "
                "Split an Equinox module by `params, static = eqx.partition(module, eqx.is_inexact_array)`, "
                "and use `eqx.combine(params, static)` in your model"
            )
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, problem.views.dtype), params)


def _as_pytree(solver: Solver | None, problem: Problem, params: PyTree) -> Solver:
    """The solver as an argument of jitted functions. In a traced call, it may close over traced values."""
    init, step = fast() if solver is None else checked_solver(solver)
    if solver is None or not tracing():
        return Solver(init=_as_partial(init), step=_as_partial(step))
    init = as_it_is_now(init, problem, params)
    state = jax.eval_shape(init, problem, params)
    return Solver(init=init, step=as_it_is_now(step, problem, params, state))


def _as_partial(function: Callable[..., PyTree]) -> Partial:
    return function if isinstance(function, Partial) else Partial(function)


def _steps_in_a_second(views: Views, params: PyTree) -> int:
    _, nodes = views.entries.shape
    width = sum(map(np.size, jax.tree.leaves(params))) / nodes
    work = views.entries.values.size * width
    if views.sparse:
        work *= _COST_OF_A_SPARSE_ENTRY
    return max(int(_WORK_IN_A_SECOND / work), 1)


def _advance_in_chunks(
    solver: Solver, problem: Problem, run: Run, progress: Callable[[int], None] | None
) -> Run:
    """Run to the end, about a second at a time. Between the chunks Python hears Ctrl-C."""
    chunk = np.int32(min(_steps_in_a_second(problem.views, run.params), len(run.history)))
    while True:
        run = advance(solver, problem, run, chunk)
        if progress is not None:
            progress(int(run.steps))
        if int(run.verdict.status) != Status.RUNNING:
            return run


def _warn_of_failure(run: Run, steps_were_given: bool) -> None:
    """Say why a supervised run did not converge, unless it only took the steps that it was told to."""
    status = Status(int(run.verdict.status))
    if status == Status.FAULTY:  # faulty views have raised already
        raise ValueError("the weights must not all be zero")
    as_told = status == Status.OUT_OF_STEPS and steps_were_given
    if run.supervision is not None and status in _FAILURES and not as_told:
        warnings.warn(f"The solver did not converge in {run.steps} steps: {_FAILURES[status]}", stacklevel=4)


@jitted()
def _solution(solver: Solver | None, problem: Problem, run: Run) -> Solution:
    params = run.params
    if solver is not None and problem.model is None:
        params = feasible(problem, params)  # the caller's solver may have left the constraints
    return Solution(
        params=attach_derivatives(solver, problem, params),
        history=run.history,
        steps=run.steps,
        converged=run.verdict.status == Status.CONVERGED,
        status=run.verdict.status,
    )


def run_solver(
    problem: Problem,
    params: PyTree,
    solver: Solver | None = None,
    *,
    max_steps: int | None = None,
    tol: ArrayLike | None = None,
    progress: Callable[[int], None] | None = None,
) -> Solution:
    """`minimise` without its last pass, for a caller that makes one anyway and then `completed_history`.

    The problem must have no functions of the user's, or come from `with_current_terms`.
    """
    default_steps = MAX_STEPS if has_known_curvature(problem) else _MAX_STEPS_WITH_OWN_TERMS
    most_steps = whole_number(default_steps if max_steps is None else max_steps, "max_steps")
    if tol is not None and known(~(as_array(tol) >= 0)):
        raise ValueError(f"tol must not be negative, but is {tol}")
    dtype = problem.views.dtype
    problem = problem._replace(tol=as_array(problem.tol if tol is None else tol, dtype))
    traceable = _as_pytree(solver, problem, params)

    run = begin(traceable, problem, params, most_steps)
    needs = needs_of(run.state)
    if needs.paper_model_only:
        check_papers_model(problem)
    if tol is None:
        problem = problem._replace(tol=as_array(as_array(problem.tol).clip(max=needs.loosest_tol), dtype))

    if tracing():
        run = advance(traceable, problem, run, np.int32(most_steps))
    else:
        run = _advance_in_chunks(traceable, problem, run, progress)
        _warn_of_failure(run, steps_were_given=max_steps is not None)
    return _solution(
        None if solver is None else traceable, problem, run._replace(state=None, supervision=None)
    )


def completed_history(solution: Solution, last_value: Array) -> Array:
    """The history of `run_solver`, with the objective at the solution from the last step on."""
    step_numbers = jnp.arange(1, len(solution.history) + 1)
    return jnp.where(step_numbers < solution.steps, solution.history, last_value)


@jitted()
def _with_last_value(problem: Problem, solution: Solution) -> Solution:
    return solution._replace(history=completed_history(solution, objective_value(problem, solution.params)))


def minimise(
    problem: Problem,
    params: PyTree,
    solver: Solver | None = None,
    *,
    max_steps: int | None = None,
    tol: ArrayLike | None = None,
    progress: Callable[[int], None] | None = None,
) -> Solution:
    """Minimise `solvers.objective` in a `jax.lax.while_loop`. Nothing is chosen from the data.

    `jax.jit`, `jax.vmap` and `jax.grad` go through this function. A derivative is that of the minimum with
    respect to any part of the problem, whichever solver ran. To be right, it first converges further, so a
    differentiated call returns the closer point. It is NaN where the solver would rest anywhere else.

    If the objective or its gradient stops being finite, or the objective ends at over twice its first size,
    the run has failed, and ``status`` says so. With terms or a solver of your own, it then returns its best
    parameters, and a direct call warns.

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        params: Where to start, such as the start of `prepare` or of `starts.spectral`. For your own model,
            any pytree of numbers.
        solver: From `solvers`, or your own. The default is `solvers.fast`.
        max_steps: The most steps: by default 300, or 3,000 with a model, a loss or a penalty of your own.
        tol: Stop once a step changes C and each view's degrees, or your own parameters, by less than this,
            relative to their size. The default is ``problem.tol``, or less if the solver `solvers.Needs`
            it: all but `solvers.gauss_newton` need 0.003.
        progress: Called with the number of steps so far, about once a second, unless the call is traced.

    >>> import jax, mslbm_jax as ms
    >>> problem, start = ms.prepare(ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4).views, rank=4)
    >>> bool(ms.minimise(problem, start).converged)
    True
    """
    params = checked_point(problem, params)
    problem = with_current_terms(problem, params)
    solution = run_solver(problem, params, solver, max_steps=max_steps, tol=tol, progress=progress)
    return _with_last_value(problem, solution)

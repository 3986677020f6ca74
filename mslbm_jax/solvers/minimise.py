"""`minimise`: a problem and a start → the loop → a solution with its derivatives."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from mslbm_jax import losses
from mslbm_jax.fitting.records import exportable
from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.closures import as_it_is_now
from mslbm_jax.numerics.compilation import jitted, tracing
from mslbm_jax.numerics.control import FEW_ROUNDS, MANY_STEPS, MOST_ROUNDS
from mslbm_jax.objective.constraints import feasible
from mslbm_jax.objective.evaluation import value_of
from mslbm_jax.objective.own_terms import current
from mslbm_jax.objective.problem import Params, Problem, each_loss, is_standard
from mslbm_jax.solvers.alternating import PaperSolver
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.implicit import attach_derivatives
from mslbm_jax.solvers.loop import Run, Solver, advance, begin
from mslbm_jax.views.views import Views

MAX_STEPS = MOST_ROUNDS
TOL = 3e-3
_CHUNK = 2e10  # dense entries times rank, in about a second


@exportable
class Solution(NamedTuple):
    """Where a solver ended.

    Attributes:
        params: U and the degrees, or the parameters of your own model.
        history: The objective after each step, shape (max_steps,), padded with its last value.
        steps: The number of steps taken. It is 0 when faulty input was traced, and so could not raise.
        converged: Whether the last step changed the parameters by less than the tolerance. With a solver, a
            model, a loss or a penalty of your own, the gradient must be small too.
    """

    params: Any
    history: Array
    steps: Array
    converged: Array


def checked_solver(solver: Any) -> Solver:
    """The solver, or the default for None."""
    solver = fast() if solver is None else solver
    if isinstance(solver, tuple) and hasattr(solver, "update"):
        raise ValueError("an optax optimiser is no solver yet; pass ms.solvers.from_optax(optimiser)")
    if not (isinstance(solver, tuple) and len(solver) == 2 and all(map(callable, solver))):
        raise ValueError(f"solver must be a pair (init, step), such as ms.solvers.fast(), not {solver!r}")
    return solver if isinstance(solver, Solver) else Solver(*solver)


def checked_params(params: Any, views: Views, name: str, rank: Any = None) -> Params:
    """Parameters of the right shapes, in the views' precision."""
    if not isinstance(params, Params):
        raise ValueError(f"{name} must be ms.solvers.Params, not {type(params).__name__}")
    shapes, (m, n) = tuple(map(np.shape, params)), views.entries.shape
    wanted = (n, rank or (*shapes[0], 0, 0)[1]), (m, n)
    if shapes != wanted:
        raise ValueError(
            f"{name} has an embedding of {shapes[0]} and degrees of {shapes[1]}, "
            f"but these views and this rank need {wanted[0]} and {wanted[1]}"
        )
    return Params(*(jnp.asarray(part, views.dtype) for part in params))


def checked_point(problem: Any, params: Any) -> Any:
    """The parameters of a problem's model, in the views' precision."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must come from ms.prepare or make_problem, not be a {type(problem).__name__}"
        )
    if problem.model is None:
        return checked_params(params, problem.views, "params")
    if params is None:
        raise ValueError("your own model needs a start: any pytree of numbers")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, problem.views.dtype), params)


def _for_the_paper(problem: Problem) -> Problem:
    """The paper's solvers minimise Huber's loss, which is the squared one at an infinite threshold."""
    squared = np.array([each is losses.squared for each in each_loss(problem)])
    others = [problem.pooling, problem.anchoring, problem.shrinkage, problem.balance]
    others.append(squared & (as_array(problem.thresholds) < np.inf))
    if problem.links is not None or not is_standard(problem) or any(known(as_array(x).any()) for x in others):
        raise ValueError(
            "the paper's solvers fit the paper's model alone, with Huber's loss; use the fast solver"
        )
    return problem._replace(thresholds=jnp.where(squared, np.inf, problem.thresholds))


def _failure(run: Run, limited: bool) -> str | None:
    """Why a watched run did not converge, unless it only used up the steps that it was given."""
    first, _, last = np.asarray(run.watch.values)
    if not last - first <= abs(first):
        cause = "the objective or its gradient is not finite" if np.isnan(last) else "the objective blew up"
        return f"{cause}. The result holds the best parameters before that"
    if run.watch.idle:
        return (
            "the parameters hardly move, but the gradient is not small, as at a kink or with a rate of zero"
        )
    return None if limited else "raise max_steps or tol"


_feasible, _attached = jitted()(feasible), jitted()(attach_derivatives)


def descend(
    problem: Problem,
    params: Any,
    solver: Solver | None = None,
    max_steps: int | None = None,
    tol: ArrayLike | None = None,
    progress: Callable[[int], None] | None = None,
) -> Solution:
    """`minimise` for a `current` problem, less the last pass: `completed` adds that to the history."""
    views, solver, standard = problem.views, checked_solver(solver), is_standard(problem)
    ours, papers = solver == fast(), isinstance(solver, PaperSolver)
    most = whole_number(
        (MAX_STEPS if standard else MANY_STEPS) if max_steps is None else max_steps, "max_steps"
    )
    if tol is None:  # Only the size of a Newton step tells how far off the minimum is.
        tol = problem.tol if ours and standard else as_array(problem.tol).clip(max=TOL)
    elif known(~(as_array(tol) >= 0)):
        raise ValueError(f"tol must not be negative, but is {tol}")
    problem = (_for_the_paper(problem) if papers else problem)._replace(tol=as_array(tol, views.dtype))
    if ours or papers or not tracing():
        solver = Solver(*(each if isinstance(each, Partial) else Partial(each) for each in solver))
    else:
        init = as_it_is_now(solver.init, problem, params)
        solver = Solver(
            init, as_it_is_now(solver.step, problem, params, jax.eval_shape(init, problem, params))
        )
    # A user's solver may rest on purpose, as in a schedule. Our line search does so only where it is stuck.
    patience = None if papers or ours and standard else FEW_ROUNDS if ours else most

    # A direct call runs the loop in chunks, between which Python hears Ctrl-C. A sparse entry costs 30 dense.
    width = sum(map(np.size, jax.tree.leaves(params))) / views.entries.shape[1]
    work = views.entries.values.size * width * (30 if views.sparse else 1)
    chunk = np.int32(most if tracing() else np.clip(_CHUNK / work, 1, most))
    run = begin(solver, problem, params, most, patience)
    while True:
        run = advance(solver, problem, run, chunk)
        if progress is not None and not tracing():
            progress(int(run.steps))
        if not known(run.going):
            break
    if patience and not tracing() and not run.converged and (why := _failure(run, max_steps is not None)):
        warnings.warn(f"The solver did not converge in {run.steps} steps: {why}", stacklevel=3)
    minimum = run.params if ours or problem.model is not None else _feasible(problem, run.params)
    minimum = _attached(None if ours else solver, problem, minimum) if tracing() else minimum
    return Solution(minimum, run.history, run.steps, run.converged)


def completed(solution: Solution, value: Array) -> Array:
    """The history, with the last objective from the last step on."""
    return jnp.where(jnp.arange(1, len(solution.history) + 1) < solution.steps, solution.history, value)


@jitted()
def _conclude(problem: Problem, end: Solution) -> Solution:
    return end._replace(history=completed(end, value_of(problem, end.params)))


def minimise(
    problem: Problem,
    params: Any,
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
    the run has failed. It returns its best parameters, and a direct call warns.

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        params: Where to start, such as the start of `prepare` or of `starts.spectral`. For your own model,
            any pytree of numbers.
        solver: From `solvers`, or your own. The default is `solvers.fast`.
        max_steps: The most steps: by default 300, or 3,000 with a model, a loss or a penalty of your own.
        tol: Stop once a step changes C and each view's degrees, or your own parameters, by less than this,
            relative to their size. The default is ``problem.tol``, and at most 0.003 unless the steps
            are the fast solver's own.
        progress: Called with the number of steps so far, about once a second, unless the call is traced.

    >>> import jax, mslbm_jax as ms
    >>> problem, start = ms.prepare(ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4).views, rank=4)
    >>> bool(ms.minimise(problem, start).converged)
    True
    """
    params = checked_point(problem, params)
    problem = current(problem, params)
    return _conclude(problem, descend(problem, params, solver, max_steps, tol, progress))

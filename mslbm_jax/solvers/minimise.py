"""`minimise`: a problem and a start → the loop → a solution with its derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from mslbm_jax.model.constraints import feasible
from mslbm_jax.model.fits import exportable
from mslbm_jax.model.objective import objective
from mslbm_jax.model.problem import Params, Problem, is_standard
from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.control import MANY_STEPS, MOST_ROUNDS, hoisted
from mslbm_jax.numerics.staging import stage, tracing
from mslbm_jax.solvers.alternating import PaperSolver
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.implicit import attach_derivatives
from mslbm_jax.solvers.loop import Solver, advance, begin
from mslbm_jax.views.views import Views

MAX_STEPS = MOST_ROUNDS
TOL = 3e-3
_CHUNK = 2e10  # dense entries times rank, in about a second


@exportable
class Solution(NamedTuple):
    """Where a solver ended.

    Attributes:
        params: U and the degrees.
        history: The objective after each step, shape (max_steps,), padded with its last value.
        steps: The number of steps taken. It is 0 when faulty input was traced, and so could not raise.
        converged: Whether the last step changed C and the degrees by less than the tolerance.
    """

    params: Params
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


def _entrywise(loss: Partial, *arrays: Array) -> Array:
    return jnp.vectorize(loss)(*arrays)


def _closed(solver: Solver, problem: Problem, params: Params) -> tuple[Solver, Problem]:
    """Both as pytrees, in which the traced values that a user's functions close over are leaves."""
    if not is_standard(problem._replace(penalty=None)) and tracing():
        loss = hoisted(problem.loss, *np.zeros(3, problem.views.dtype))
        problem = problem._replace(loss=Partial(_entrywise, loss)) if jax.tree.leaves(loss) else problem
    if problem.penalty is not None:
        problem = problem._replace(penalty=hoisted(problem.penalty, params, problem.args))
    if solver == fast() or isinstance(solver, PaperSolver) or not tracing():
        return Solver(*(each if isinstance(each, Partial) else Partial(each) for each in solver)), problem
    init = hoisted(solver.init, problem, params)
    return Solver(init, hoisted(solver.step, problem, params, jax.eval_shape(init, problem, params))), problem


_feasible, _attached = stage()(feasible), stage()(attach_derivatives)


def descend(
    problem: Problem,
    params: Params,
    solver: Solver | None = None,
    max_steps: int | None = None,
    tol: ArrayLike | None = None,
    progress: Callable[[int], None] | None = None,
) -> Solution:
    """`minimise` without its last pass: the history lacks the last objective, which `completed` adds."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must come from ms.prepare or make_problem, not be a {type(problem).__name__}"
        )
    views, solver, standard = problem.views, checked_solver(solver), is_standard(problem)
    params, ours = checked_params(params, views, "params"), solver == fast()
    max_steps = whole_number(
        (MAX_STEPS if standard else MANY_STEPS) if max_steps is None else max_steps, "max_steps"
    )
    extensions = problem.pooling, problem.anchoring, problem.shrinkage, problem.balance
    extended = problem.links is not None or any(known(as_array(each).any()) for each in extensions)
    if isinstance(solver, PaperSolver) and (extended or not standard):
        raise ValueError("the paper's solvers fit the paper's model alone; use the fast solver")
    if tol is None:  # Only the size of a Newton step tells how far off the minimum is.
        tol = problem.tol if ours and standard else as_array(problem.tol).clip(max=TOL)
    elif known(~(as_array(tol) >= 0)):
        raise ValueError(f"tol must not be negative, but is {tol}")
    solver, problem = _closed(solver, problem._replace(tol=as_array(tol, views.dtype)), params)

    # A direct call runs the loop in chunks, between which Python hears Ctrl-C. A sparse entry costs 30 dense.
    work = (
        views.entries.values.size * params.embedding.shape[1] * (30 if views.entries.values.ndim == 2 else 1)
    )
    chunk = np.int32(max_steps if tracing() else np.clip(_CHUNK / work, 1, max_steps))
    run = begin(solver, problem, params, max_steps)
    while True:
        run = advance(solver, problem, run, chunk)
        if progress is not None and not tracing():
            progress(int(run.steps))
        if not known(run.going):
            minimum = run.params if ours else _feasible(problem, run.params)
            minimum = _attached(None if ours else solver, problem, minimum) if tracing() else minimum
            return Solution(minimum, run.history, run.steps, run.converged)


def completed(solution: Solution, value: Array) -> Array:
    """The history, with the last objective from the last step on."""
    return jnp.where(jnp.arange(1, len(solution.history) + 1) < solution.steps, solution.history, value)


@stage()
def _conclude(problem: Problem, end: Solution) -> Solution:
    return end._replace(history=completed(end, objective(problem, end.params)))


def minimise(
    problem: Problem,
    params: Params,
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

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        params: Where to start, such as the start of `prepare` or of `starts.spectral`.
        solver: From `solvers`, or your own. The default is `solvers.fast`.
        max_steps: The most steps: by default 300, or 3,000 with a penalty or a loss other than Huber's.
        tol: Stop once a step changes C and each view's degrees by less than this, relative to their size.
            The default is ``problem.tol``, and at most 0.003 unless the steps are the fast solver's own.
        progress: Called with the number of steps so far, about once a second, unless the call is traced.

    >>> import jax, mslbm_jax as ms
    >>> problem, start = ms.prepare(ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4).views, rank=4)
    >>> bool(ms.minimise(problem, start).converged)
    True
    """
    return _conclude(problem, descend(problem, params, solver, max_steps, tol, progress))

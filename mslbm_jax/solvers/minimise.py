"""`minimise`: a problem and a start → the loop → a solution with its derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from mslbm_jax.model.fits import exportable
from mslbm_jax.model.holding import lean
from mslbm_jax.model.objective import objective
from mslbm_jax.model.problem import Params, Problem, is_standard
from mslbm_jax.numerics.checks import is_traced, whole_number
from mslbm_jax.numerics.control import constant, hoisted
from mslbm_jax.numerics.staging import stage, tracing
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.implicit import attach_derivatives
from mslbm_jax.solvers.loop import FastSolver, PaperSolver, Solver, advance, as_pytree, begin

MAX_STEPS = 300
TOL = 3e-3
_LINE_SEARCHED = 10  # times as many steps for a loss or a penalty of unknown curvature
_CHUNK, _GATHERED = 2**34, 30  # entries times rank in about a second; and what a sparse entry costs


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
    if isinstance(solver, optax.GradientTransformation):
        raise ValueError("an optax optimiser is no solver yet; pass ms.solvers.from_optax(optimiser)")
    if not (isinstance(solver, tuple) and len(solver) == 2 and all(map(callable, solver))):
        raise ValueError(f"solver must be a pair (init, step), such as ms.solvers.fast(), not {solver!r}")
    return solver if isinstance(solver, Solver) else Solver(*solver)


def checked_params(
    params: Any, problem_shape: tuple[int, int], dtype: Any, name: str, rank: Any = None
) -> Params:
    """Parameters of the right shapes, in the views' precision."""
    if not isinstance(params, Params):
        raise ValueError(f"{name} must be ms.solvers.Params, not {type(params).__name__}")
    shapes = tuple(np.shape(part) for part in params)
    wanted = (problem_shape[1], rank or (*shapes[0], 0, 0)[1]), problem_shape
    if shapes != wanted:
        raise ValueError(
            f"{name} has an embedding of {shapes[0]} and degrees of {shapes[1]}, "
            f"but these views and this rank need {wanted[0]} and {wanted[1]}"
        )
    return Params(*(jnp.asarray(part, dtype) for part in params))


def is_zero(value: Any) -> bool:
    """Whether a value is known to be zero throughout."""
    return not is_traced(value) and not np.any(np.asarray(value))


def _free(problem: Problem) -> Problem:
    """`lean`, where that holds for any parameters."""
    return lean(problem) if is_zero(problem.pooling) else problem


def _entrywise(loss: Partial, *arrays: Array) -> Array:
    return jnp.vectorize(loss)(*arrays)


def _closed(solver: Solver, problem: Problem, params: Params) -> tuple[Solver, Problem]:
    """Both as pytrees, in which the traced values that a user's functions close over are leaves."""
    if tracing() and not is_standard(problem._replace(penalty=None)):
        loss = hoisted(problem.loss, *np.zeros(3, params.embedding.dtype))
        problem = problem._replace(loss=Partial(_entrywise, loss)) if jax.tree.leaves(loss) else problem
    if problem.penalty is not None:
        problem = problem._replace(penalty=hoisted(problem.penalty, params, problem.args))
    if isinstance(solver, PaperSolver):
        extensions = problem.pooling, problem.anchoring, problem.shrinkage, problem.balance
        extended = any(not is_traced(each) and not is_zero(each) for each in extensions)
        if extended or problem.links is not None or not is_standard(problem):
            raise ValueError("the paper's solvers fit the paper's model alone; use the fast solver")
    elif not isinstance(solver, FastSolver):
        init = hoisted(solver.init, problem, params)
        solver = Solver(
            init, hoisted(solver.step, problem, params, jax.eval_shape(lambda: init(problem, params)))
        )
    return as_pytree(solver), problem


_attached = stage()(attach_derivatives)


def descend(
    problem: Problem,
    params: Params,
    solver: Solver | None = None,
    max_steps: int | None = None,
    tol: ArrayLike | None = None,
    progress: Callable[[int], None] | None = None,
) -> Solution:
    """`minimise` without its last sweep: the history lacks the last objective, which `closed` adds."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must come from ms.prepare or make_problem, not be a {type(problem).__name__}"
        )
    entries, solver = problem.views.entries, checked_solver(solver)
    params = checked_params(params, entries.shape, entries.dtype, "params")
    usual = MAX_STEPS * (1 if is_standard(problem) else _LINE_SEARCHED)
    max_steps = whole_number(usual if max_steps is None else max_steps, "max_steps")
    if tol is not None:
        if not is_traced(tol) and not np.asarray(tol) >= 0:
            raise ValueError(f"tol must not be negative, but is {tol}")
        problem = problem._replace(tol=(jnp if is_traced(tol) else np).asarray(tol, entries.dtype))
    elif not (isinstance(solver, FastSolver) and is_standard(problem)):
        # Only the size of a Newton step tells how far off the minimum is.
        problem = problem._replace(tol=(jnp if is_traced(problem.tol) else np).minimum(problem.tol, TOL))
    solver, problem = _closed(solver, problem, params)

    posed = lean(problem) if isinstance(solver, FastSolver) else problem
    fixed = constant((solver, posed))
    run = begin(*fixed, constant(params), max_steps)
    if any(map(is_traced, jax.tree.leaves((solver, problem, run)))):
        run = advance(*fixed, run, np.int32(max_steps))
        problem = _free(problem) if isinstance(solver, FastSolver) else problem
        return Solution(_attached(solver, problem, run.params), run.history, run.steps, run.converged)
    # Between chunks of the loop, Python hears Ctrl-C.
    work = entries.stored * params.embedding.shape[1] * (_GATHERED if entries.sparse else 1)
    chunk = min(max(_CHUNK // work, 1), max_steps)
    while run.going:
        run = advance(*fixed, run, np.int32(int(run.steps) + chunk))
        if progress is not None:
            progress(int(run.steps))
    return Solution(run.params, run.history, run.steps, run.converged)


@stage(slight=True)
def closed(history: Array, steps: Array, value: Array) -> Array:
    """The history, with the last objective from the last step on."""
    return jnp.where(jnp.arange(1, len(history) + 1) < steps, history, value)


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
    end = descend(problem, params, solver, max_steps, tol, progress)
    return end._replace(history=closed(end.history, end.steps, objective(_free(problem), end.params)))

"""`fit`: views → defaults and start → loop → result."""

import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.agreement import Assessment, assess
from mslbm_jax.fitting.defaults import Choices, Defaults, choose_defaults, doubts, noise_level
from mslbm_jax.fitting.filtering import filter_embedding
from mslbm_jax.model.fits import Fit
from mslbm_jax.model.objective import Params, Problem, evaluate
from mslbm_jax.numerics.checks import fraction, is_traced, per_view, whole_number
from mslbm_jax.numerics.linalg import divide, or_default, root, row_norms, unit_rows
from mslbm_jax.numerics.staging import branch, stage, tracing
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.implicit import attach_derivatives
from mslbm_jax.solvers.loop import PaperSolver, Run, Solver, run
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.entries import Totals
from mslbm_jax.views.observed import Views
from mslbm_jax.views.placement import call_placed, is_sharded

MAX_STEPS = 300
TOL = 3e-3


def _checked(choices: Choices, views: Views) -> Choices:
    m, dtype = views.entries.shape[0], views.entries.dtype
    weights, thresholds, pooling, balance, filtering = choices
    if weights is not None:
        weights = per_view(weights, "weights", m, dtype)
        if not is_traced(weights) and not 0 < np.sum(np.asarray(weights)) < np.inf:
            raise ValueError(f"weights must be finite and not all zero, but are {weights}")
    if thresholds is not None:
        thresholds = per_view(thresholds, "thresholds", m, dtype)
        if not is_traced(thresholds) and not np.asarray(thresholds).any():
            raise ValueError("thresholds must be above zero, or Θ takes everything; use inf for no Θ")
    if balance is not None:
        balance = per_view(balance, "balance", m, dtype)
        if not is_traced(balance) and np.asarray(balance).max() > 1:
            raise ValueError(f"balance must be from 0 to 1, not {balance}")
    pooling = None if pooling is None else fraction(pooling, "pooling", dtype)
    filtering = None if filtering is None else fraction(filtering, "filtering", dtype)
    return Choices(weights, thresholds, pooling, balance, filtering)


class _Option(NamedTuple):
    """An optional argument as arrays, so that one compilation serves whichever arguments are given."""

    given: Any
    value: Any

    def otherwise(self, default: Array) -> Array:
        return jnp.where(self.given, self.value, default)


@stage()
def _pose(
    views: Views, seen: Assessment, found: Defaults, options: Choices, init: Params | None
) -> tuple[Problem, Params, Choices, Array]:
    """The problem, but for its views; where to start; what was chosen; and whether all that is valid."""
    extended = ~options.pooling.given
    defaults = found.choices._replace(
        balance=extended * found.choices.balance, filtering=extended * found.choices.filtering
    )
    chosen = Choices(*(option.otherwise(default) for option, default in zip(options, defaults, strict=True)))
    total, fractions = chosen.weights.sum(), jnp.hstack([chosen.pooling, chosen.balance, chosen.filtering])
    valid = (
        views.valid
        & (jnp.hstack(chosen).min() >= 0)
        & (fractions.max() <= 1)
        & (total > 0)
        & (total < jnp.inf)
    )
    chosen = chosen._replace(weights=divide(chosen.weights, total))
    chosen = Choices(*(jnp.where(valid, choice, 0) for choice in chosen))

    totals, (values, edge, _) = seen.scales.totals, found.spectrum
    # Shrinkage voids a direction that is no better than the first one left out, so spare rank does no harm.
    shrinkage = chosen.filtering * edge
    problem = Problem(
        views=None,  # type: ignore[arg-type]
        weights=chosen.weights,
        thresholds=chosen.thresholds,
        pooling=chosen.pooling,
        node_weights=seen.node_weights ** chosen.balance[:, None],
        anchors=totals,
        anchoring=chosen.filtering * (chosen.weights > 0),
        shrinkage=shrinkage * totals,
    )
    rows = found.params.embedding * root(1 - jnp.minimum(found.rough * divide(shrinkage, values), 0.99))
    start = Params(unit_rows(rows), found.params.degrees * row_norms(rows))
    if init is not None:
        # A node without degrees would never move, so one that `init` does not know starts afresh.
        degrees = init.degrees * views.present
        known = degrees.any(0)
        start = Params(
            jnp.where(known[:, None], unit_rows(init.embedding), start.embedding),
            jnp.where(known, degrees, start.degrees),
        )
    return problem, start, chosen, valid


@stage()
def _sum_up(
    problem: Problem, seen: Assessment, found: Defaults, end: Run, value: Array, totals: Totals
) -> tuple[Array, Array]:
    """The noise, and the history of the objective."""
    level = noise_level(*lax.stop_gradient((problem.views, seen, totals, problem.node_weights)))
    done = jnp.arange(1, len(end.history) + 1) < end.steps
    return jnp.where(found.rough, level, found.noise), jnp.where(done, jnp.roll(end.history, -1), value)


def _constant(values: Any) -> Any:
    return lax.stop_gradient(values) if tracing() else values


def solve(
    views: Views,
    seen: Assessment,
    found: Defaults,
    solver: Solver,
    options: Choices,
    init: Params | None,
    max_steps: int,
    tol: Any,
    report: Callable[[int], None] | None = None,
) -> Fit:
    """From the defaults to the result."""
    problem, start, chosen, valid = _pose(views, seen, found, options, init)
    problem = problem._replace(views=views)
    end = run(
        solver, max_steps, _constant(problem), _constant(start), _constant(tol), valid, report
    )._replace(state=None)
    params = attach_derivatives(problem, end.params) if tracing() else end.params
    value, products, totals = evaluate(problem, params)
    noise, history = _sum_up(problem, seen, found, end, value, totals)
    plain = params.embedding, jax.device_put(np.eye(params.embedding.shape[1], dtype=value.dtype))
    filtered = partial(filter_embedding, problem, params, products, chosen.filtering)
    embedding, gain = plain if views.sides > 1 else branch(chosen.filtering, filtered, lambda: plain)
    return Fit(
        embedding=embedding,
        degrees=params.degrees,
        noise=noise,
        objective=value,
        history=history,
        steps=end.steps,
        converged=end.converged,
        agreement=seen.scores,
        unfiltered=params.embedding,
        filter=gain,
        node_weights=problem.node_weights,
        energy=seen.energy,
        shrinkage=problem.shrinkage,
        **chosen._asdict(),
    )


def _fit(
    rank: int,
    solver: Solver,
    max_steps: int,
    views: Views,
    options: Choices,
    init: Any,
    key: Array,
    tol: Any,
) -> Fit:
    seen = assess(views)
    found = choose_defaults(_constant(views), _constant(seen), key, np.int32(rank), rank)
    for doubt in () if tracing() else doubts(views, seen, found):
        warnings.warn(doubt, stacklevel=4)
    return solve(views, seen, found, solver, options, init, max_steps, tol)


@stage("rank", "solver", "max_steps")
def _fit_whole(rank: int, solver: Solver, max_steps: int, *arguments: Any) -> Fit:
    return call_placed(partial(_fit, rank, solver, max_steps), *arguments)


@cache
def _compiled(solver: Solver) -> Solver:
    """The fast solver is made of stages, which the trial shares. Any other is compiled as it is."""
    return solver if solver == fast() else Solver(*(stage()(function) for function in solver))


def checked(views: Views, solver: Solver | None, choices: Choices) -> tuple[Solver, Choices]:
    """A solver and the caller's choices, where None leaves one to the data, as `solve` takes them."""
    m, dtype = views.entries.shape[0], views.entries.dtype
    solver = fast() if solver is None else solver
    if not (isinstance(solver, tuple) and len(solver) == 2 and all(map(callable, solver))):
        raise ValueError(f"solver must be a pair (init, step), such as ms.solvers.fast(), not {solver!r}")
    choices = _checked(choices, views)
    if isinstance(solver, PaperSolver):
        extensions = (choices.pooling, choices.balance, choices.filtering)
        if any(choice is not None and not is_traced(choice) and np.any(choice) for choice in extensions):
            raise ValueError("the paper's solvers have no pooling, balance or filtering; use the fast solver")
        choices = choices._replace(pooling=np.zeros((), dtype), balance=None, filtering=None)
    options = (
        _Option(np.bool_(choice is not None), np.zeros(shape, dtype) if choice is None else choice)
        for choice, shape in zip(choices, [m, m, (), m, ()], strict=True)
    )
    return _compiled(Solver(*solver)), Choices(*options)


def fit_views(
    views: Views,
    rank: int,
    solver: Solver | None,
    choices: Choices,
    init: Params | None,
    key: Array | None,
    max_steps: int,
    tol: ArrayLike,
) -> Fit:
    """Check the arguments that `fit` and `fit_directed` share, and fit."""
    (m, size), dtype = views.entries.shape, views.entries.dtype
    if rank >= size // views.sides:
        raise ValueError(f"rank must be below the number of nodes, {size // views.sides}, but is {rank}")
    solver, options = checked(views, solver, choices)
    if init is not None:
        if not isinstance(init, Params):
            raise ValueError(f"init must be an earlier fit or ms.solvers.Params, not {type(init).__name__}")
        if (init.embedding.shape, init.degrees.shape) != ((size, rank), (m, size)):
            raise ValueError(
                f"init has an embedding of {init.embedding.shape} and degrees of {init.degrees.shape}, "
                f"but these views and this rank need {(size, rank)} and {(m, size)}"
            )
        init = Params(*(jnp.asarray(part, dtype) for part in init))
    if not is_traced(tol) and not np.asarray(tol) >= 0:
        raise ValueError(f"tol must not be negative, but is {tol}")
    tol = jnp.asarray(tol, dtype) if is_traced(tol) else np.asarray(tol, dtype)
    work = _fit_whole if tracing() or is_sharded(views) else _fit
    return work(
        rank, solver, whole_number(max_steps, "max_steps"), views, options, init, or_default(key), tol
    )


def fit(
    views: Any,
    rank: int,
    *,
    solver: Solver | None = None,
    weights: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    pooling: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    filtering: ArrayLike | None = None,
    init: Fit | Params | None = None,
    key: Array | None = None,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike = TOL,
) -> Fit:
    """Fit ``W_s ≈ H_s U Uᵀ H_s + Θ_s`` to several views of the same nodes.

    Every choice left at None is made from the views. With ``pooling=0`` the result is a stationary point
    of the paper's objective. `jax.jit`, `jax.vmap` and `jax.grad` go
    through this function; derivatives hold the choices made from the views fixed.

    Args:
        views: An array (m, n, n), a sequence of m symmetric matrices, or one matrix. Matrices may be
            NumPy or JAX arrays, SciPy sparse matrices or BCOO. NaN is a missing entry; a node with no
            entries is absent from its view; an all-zero diagonal is not observed.
        rank: r, below n.
        solver: From `solvers`, or your own. The default is `solvers.fast`.
        weights: α, shape (m,). They are rescaled to sum to one.
        thresholds: λ/α, shape (m,), in each view's units. Infinity means no Θ.
        pooling: From 0, free degrees, to 1, one degree profile up to a factor per view. Giving it turns the
            next two off, unless they are given as well.
        balance: From 0 to 1, or shape (m,): how far rows are weighted to count equally, so that hubs do not
            take over the fit. By default 1 where the model fits the views only roughly, and otherwise 0.
        filtering: From 0 to 1: how firmly to keep to what the views share. It holds their sizes in
            proportion, shrinks weak directions, and damps those on which they disagree. The default is as
            for ``balance``.
        init: An earlier `Fit`, or `solvers.Params`, for the solver to start from.
        key: Draws the start. The default is fixed.
        max_steps: The most steps that the solver may take.
        tol: Stop once a step changes C and each view's degrees by less than this, relative to their size.

    Raises:
        ValueError: For wrong shapes, ``rank ≥ n``, infinite values, an asymmetric view, or work that cannot
            fit in memory. Faulty values that are traced give ``steps == 0`` and ``converged == False``.

    >>> import jax, mslbm_jax as ms
    >>> truth = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4)
    >>> bool(ms.fit(truth.views, rank=4).converged)
    True
    """
    rank = whole_number(rank, "rank")
    start = Params(init.unfiltered, init.degrees) if isinstance(init, Fit) else init
    choices = Choices(weights, thresholds, pooling, balance, filtering)
    return fit_views(as_views(views, rank=rank), rank, solver, choices, start, key, max_steps, tol)

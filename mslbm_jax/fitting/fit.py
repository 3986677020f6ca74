"""`fit`: views → defaults and start → loop → result."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.agreement import compare, filter_embedding
from mslbm_jax.fitting.defaults import choose_defaults, node_weights
from mslbm_jax.model.fits import Fit
from mslbm_jax.model.objective import Params, Problem, objective
from mslbm_jax.numerics.checks import fraction, is_traced, per_view, whole_number
from mslbm_jax.numerics.linalg import divide, unit_rows
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.implicit import attach_derivatives
from mslbm_jax.solvers.loop import PaperSolver, Solver, run
from mslbm_jax.starts.eigenvectors import measure
from mslbm_jax.views.convert import as_views
from mslbm_jax.views.observed import Views
from mslbm_jax.views.placement import call_placed

MAX_STEPS = 300
TOL = 3e-3


class Choices(NamedTuple):
    """What the caller chose. None leaves a choice to the data."""

    weights: Any
    thresholds: Any
    pooling: Any
    balance: Any
    filtering: Any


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


def _solve(
    rank: int,
    solver: Solver,
    max_steps: int,
    views: Views,
    choices: Choices,
    init: Params,
    key: Array,
    tol: Array,
) -> Fit:
    scales = measure(views)
    agreement = compare(views, scales)
    found = choose_defaults(*lax.stop_gradient((views, scales, agreement)), key, rank)
    extended = ~choices.pooling.given
    defaults = (
        found.weights,
        found.thresholds,
        found.pooling,
        extended * found.balance,
        extended * found.filtering,
    )
    chosen = [choice.otherwise(default) for choice, default in zip(choices, defaults, strict=True)]

    total, numbers, fractions = chosen[0].sum(), jnp.hstack(chosen), jnp.hstack(chosen[2:])
    valid = views.valid & jnp.all(numbers >= 0) & jnp.all(fractions <= 1) & (total > 0) & (total < jnp.inf)
    chosen[0] = divide(chosen[0], total)
    weights, thresholds, pooling, balance, filtering = (jnp.where(valid, choice, 0) for choice in chosen)
    balanced, anchoring = node_weights(views, scales, balance), filtering * agreement.telling
    problem = Problem(views, weights, thresholds, pooling, balanced, agreement.anchors, anchoring)

    # A node without degrees would never move, so one that `init` does not know starts afresh.
    degrees = init.degrees * views.present
    known = degrees.any(0)
    start = Params(
        jnp.where(known[:, None], unit_rows(init.embedding), found.params.embedding),
        jnp.where(known, degrees, found.params.degrees),
    )
    end = run(solver, max_steps, *lax.stop_gradient((problem, start, tol)), valid)
    params = attach_derivatives(problem, end.params)
    value = objective(problem, params)
    history = jnp.where(jnp.arange(1, max_steps + 1) < end.steps, jnp.roll(end.history, -1), value)

    embedding = params.embedding
    if views.sides == 1:
        embedding = lax.cond(
            filtering > 0, lambda: filter_embedding(problem, params, filtering), lambda: embedding
        )
    return Fit(
        embedding,
        params.degrees,
        weights,
        thresholds,
        found.noise,
        pooling,
        value,
        history,
        end.steps,
        end.converged,
        agreement.scores,
        balance,
        filtering,
        params.embedding,
    )


@partial(jax.jit, static_argnums=(0, 1, 2))
def _fit(rank: int, solver: Solver, max_steps: int, *arguments: Any) -> Fit:
    return call_placed(partial(_solve, rank, solver, max_steps), *arguments)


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
    solver = fast() if solver is None else solver
    if not (isinstance(solver, tuple) and len(solver) == 2 and all(map(callable, solver))):
        raise ValueError(f"solver must be a pair (init, step), such as ms.solvers.fast(), not {solver!r}")
    choices = _checked(choices, views)
    if isinstance(solver, PaperSolver):
        if any(
            not is_traced(choice) and np.asarray(choice).any()
            for choice in choices[2:4]
            if choice is not None
        ):
            raise ValueError("the paper's solvers have no pooling or balance; use the fast solver for those")
        choices = choices._replace(pooling=jnp.zeros((), dtype), balance=None)
    if init is None:
        init = Params(*map(jnp.asarray, (np.zeros((size, rank), dtype), np.zeros((m, size), dtype))))
    elif not isinstance(init, Params):
        raise ValueError(f"init must be an earlier fit or ms.solvers.Params, not {type(init).__name__}")
    elif (init.embedding.shape, init.degrees.shape) != ((size, rank), (m, size)):
        raise ValueError(
            f"init has an embedding of {init.embedding.shape} and degrees of {init.degrees.shape}, "
            f"but these views and this rank need {(size, rank)} and {(m, size)}"
        )
    if not is_traced(tol) and not np.asarray(tol) >= 0:
        raise ValueError(f"tol must not be negative, but is {tol}")
    key = jax.random.key(0) if key is None else key
    max_steps = whole_number(max_steps, "max_steps")
    options = (
        _Option(np.bool_(choice is not None), np.zeros(shape, dtype) if choice is None else choice)
        for choice, shape in zip(choices, [m, m, (), m, ()], strict=True)
    )
    start = Params(*(jnp.asarray(part, dtype) for part in init))
    return _fit(
        rank, Solver(*solver), max_steps, views, Choices(*options), start, key, jnp.asarray(tol, dtype)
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
            take over the fit. By default 1 for sparse views, and otherwise as ``filtering``.
        filtering: From 0 to 1: how firmly to hold each view to the signal that it shares, and to damp the
            directions that the views do not share. By default it grows as the views disagree by more
            than their noise explains.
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

"""The derivatives of a minimum with respect to its problem, from the objective's stationarity."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from mslbm_jax.model.objective import evaluate, gradient
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.control import push
from mslbm_jax.numerics.krylov import solve
from mslbm_jax.numerics.linalg import divide, gram, matmul, row_norms, unit_rows, whitener
from mslbm_jax.numerics.staging import own_rules
from mslbm_jax.solvers.gauss_newton import fast
from mslbm_jax.solvers.loop import FastSolver, Run, Solver, advance, as_pytree, begin, distance
from mslbm_jax.solvers.position import Position, to_params, to_position, units_of
from mslbm_jax.steps.updates import curvature, degree_metric

_MOST_STEPS = 3000
_TIGHT, _NEARLY = 0.75, 0.45  # powers of the precision: 6e-6 and 8e-4 in float32, 2e-12 and 9e-8 in float64
_SLOWEST, _FURTHEST = 100, 0.05  # a solver that heads for the minimum is within this many steps, and this far
_FAINT = 1e-3  # of the mean strength; shrinkage is taking such a node to nothing


def _run_on(solver: Solver, problem: Problem, params: Params, tol: float) -> Run:
    problem = problem._replace(tol=tol)
    return advance(solver, problem, begin(solver, problem, params, _MOST_STEPS), jnp.int32(_MOST_STEPS))


def _settle(solver: Solver, problem: Problem, params: Params) -> tuple[Params, Array]:
    """The minimum to nearly full precision, and whether the solver would have come to rest there."""
    eps = float(jnp.finfo(params.embedding.dtype).eps)
    own = None if isinstance(solver, FastSolver) else _run_on(solver, problem, params, 1e-5)
    end = _run_on(as_pytree(fast()), problem, params if own is None else own.params, eps**_TIGHT)
    settled = end.converged | ((end.steps == _MOST_STEPS) & (end.change < eps**_NEARLY))
    if own is not None:
        reach = jnp.clip(_SLOWEST * own.change, _SLOWEST * 1e-5, _FURTHEST)
        settled &= distance(problem, own.params, end.params) < reach
    return end.params, settled


def _free_to_turn(problem: Problem, params: Params) -> Array | bool:
    """Whether a rotation of U leaves the objective as it is. Only a user's penalty can tell them apart."""
    if problem.penalty is None:
        return True
    axis = unit_rows(jnp.cos(jnp.arange(params.embedding.shape[1], dtype=params.embedding.dtype)))
    mirrored = params._replace(
        embedding=params.embedding - 2 * jnp.outer(matmul(params.embedding, axis), axis)
    )
    return jnp.isclose(
        problem.penalty(params, problem.args), problem.penalty(mirrored, problem.args), 1e-3, 0
    )


def _gauge(problem: Problem, rows: Array, move: Array) -> Array:
    """The part of a move that leaves every fitted view as it is.

    That is ``U ↦ U A`` with A skew; for directed views, ``(U, V) ↦ (U A, −V Aᵀ)`` with any A.
    """
    sides, moved = (problem.views.by_side(part[None])[0] for part in (rows, move))
    white = jax.vmap(whitener)(gram(sides))
    mixing = matmul(matmul(white, white.mT), matmul(sides.mT, moved))
    return matmul(sides, (mixing - mixing[::-1].mT) / 2).reshape(rows.shape)


def _preconditioner(problem: Problem, params: Params) -> tuple[Any, Position]:
    """The fast solver's curvature, as a map from gradients to moves, and the coordinates that may move."""
    units, weights = units_of(problem, params), problem.weights[:, None]
    products = evaluate(problem, params).products
    bend = curvature(problem, params, products)
    # A shape that is held wholly still moves with the problem. Its penalty is that of a firmness of a half.
    pooling, anchoring = jax.tree.map(
        lambda firm: jnp.where(firm < 1, firm, 0.5), (problem.pooling, problem.anchoring)
    )
    own, gather = degree_metric(problem._replace(pooling=pooling, anchoring=anchoring), params, bend)
    spread = jax.linear_transpose(gather, own)
    strength = row_norms(to_position(params, units).rows)
    # A degree is pinned at zero if the objective would take it further.
    pinned = gradient(problem, params, products).degrees >= weights * own * params.degrees
    alive = strength > _FAINT
    free = Position(jnp.broadcast_to(alive[:, None], params.embedding.shape), alive & (weights > 0) & ~pinned)
    sizes = jnp.sum(bend.grams * matmul(bend.white, bend.white.mT), axis=(1, 2, 3))[:, None]
    pace = divide(strength**2, jnp.sum(weights * params.degrees**2 * bend.exposure * sizes, 0))
    pace, scale = problem.views.sides * len(bend.white[0]) * pace, units.degree * strength

    def precondition(slope: Position) -> Position:
        (degrees,) = spread(divide(gather(divide(free.split * slope.split, scale)), weights * own))
        rows = pace[:, None] * bend.turn(problem, slope.rows)
        return Position(free.rows * rows, free.split * divide(degrees, scale))

    return precondition, free


@jax.custom_jvp
def _stationary(problem: Problem, minimum: Params) -> Params:
    return minimum


@own_rules
def _follow(primals: tuple[Problem, Params], tangents: tuple[Problem, Params]) -> tuple[Params, Params]:
    # A higher derivative differentiates this rule, and must see the minimum move in it.
    problem, minimum = primals[0], _stationary(*primals)
    fixed = lax.stop_gradient((problem, minimum))
    units, (precondition, free) = units_of(*fixed), _preconditioner(*fixed)
    here = to_position(minimum, units)
    (start, unravel), mask = ravel_pytree(here), ravel_pytree(free)[0]

    def params_at(flat: Array) -> Params:
        return to_params(unravel(flat), units)

    def slope(problem: Problem, flat: Array) -> Array:
        params, pull_back = jax.vjp(params_at, flat)
        return mask * pull_back(gradient(problem, params, evaluate(problem, params).products))[0]

    def solver(operator: Any, right_side: Array) -> Array:
        return solve(operator, lambda flat: ravel_pytree(precondition(unravel(flat)))[0], right_side)

    tilt = push(lambda problem: slope(problem, start), (problem,), (tangents[0],))[1]
    hessian = jax.linearize(lambda flat: slope(problem, flat), start)[1]
    move = unravel(mask * lax.custom_linear_solve(lambda x: hessian(mask * x), -tilt, solver, symmetric=True))
    move = move._replace(rows=move.rows - _free_to_turn(*fixed) * _gauge(problem, here.rows, move.rows))
    return minimum, jax.jvp(lambda position: to_params(position, units), (here,), (move,))[1]


_stationary.defjvp(_follow, symbolic_zeros=True)


@jax.custom_jvp
def attach_derivatives(solver: Solver, problem: Problem, solution: Params) -> Params:
    """Return the solution. Differentiated, return the minimum beside it, with derivatives of every order.

    No steps are stored or retraced: a derivative costs some more steps and one linear solve. It is NaN if
    either fails, or if the solver would come to rest anywhere but at the minimum.
    """
    return solution


@own_rules
def _derive(primals: tuple[Solver, Problem, Params], tangents: tuple[Solver, Problem, Params]) -> Any:
    problem, (minimum, settled) = primals[1], _settle(*lax.stop_gradient(primals))
    minimum, move = push(lambda problem: _stationary(problem, minimum), (problem,), (tangents[1],))
    return minimum, jax.tree.map(lambda part: jnp.where(settled, 1, jnp.nan).astype(part.dtype) * part, move)


attach_derivatives.defjvp(_derive, symbolic_zeros=True)

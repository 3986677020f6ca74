"""Derivatives of a solution with respect to its problem, by the implicit function theorem."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from mslbm_jax.model.objective import Params, Problem, evaluate
from mslbm_jax.numerics.krylov import solve
from mslbm_jax.numerics.linalg import divide, gram, matmul, whitener
from mslbm_jax.solvers.gauss_newton import Position, target, to_params, to_position, view_sizes
from mslbm_jax.views.dense import DenseEntries


def _gauge(problem: Problem, rows: Array, move: Array) -> Array:
    """The part of a move that leaves every fitted view as it is.

    That is ``U ↦ U A`` with A skew; for directed views, ``(U, V) ↦ (U A, −V Aᵀ)`` with any A.
    """
    sides, moves = (problem.views.by_side(part[None])[0] for part in (rows, move))
    white = jax.vmap(whitener)(gram(sides))
    mixing = matmul(matmul(white, white.mT), matmul(sides.mT, moves))
    return matmul(sides, (mixing - mixing[::-1].mT) / 2).reshape(rows.shape)


@jax.custom_jvp
def attach_derivatives(problem: Problem, solution: Params) -> Params:
    """Return the solution, with the derivatives of every order that it has as the fast solver's fixed point.

    No steps are stored or retraced: a derivative costs one linear solve, and is NaN if that fails.
    """
    return solution


@attach_derivatives.defjvp
def _derivatives(primals: tuple[Problem, Params], tangents: tuple[Problem, Params]) -> tuple[Params, Params]:
    # A higher derivative differentiates this rule, and must see the solution move in it.
    problem, solution = primals[0], attach_derivatives(*primals)
    # The coordinates and the gauge are ours to choose, so they stay as they are at this point.
    sizes = view_sizes(*lax.stop_gradient((problem, solution)))
    solved = to_position(solution, sizes)
    rows = lax.stop_gradient(solved.rows)
    # The solver's coordinates, made free of units so that no view or side outweighs another.
    units = Position(jnp.sqrt(jnp.mean(rows**2)), jnp.where(sizes > 0, divide(1, jnp.sqrt(sizes)), 1))
    start, unravel = ravel_pytree(jax.tree.map(jnp.divide, solved, units))

    def position(flat: Array) -> Position:
        return jax.tree.map(jnp.multiply, unravel(flat), units)

    def params(flat: Array) -> Params:
        return to_params(position(flat))

    def condition(problem: Problem, flat: Array) -> Array:
        if isinstance(entries := problem.views.entries, DenseEntries):
            # Read both triangles, so that both get a gradient.
            problem = problem._replace(
                views=replace(problem.views, entries=replace(entries, symmetric=False))
            )
        here = position(flat)
        there = target(problem, params(flat), evaluate(problem, params(flat))[1], sizes)
        # The fixed point is only unique up to the gauge. This term picks one, so the system is regular.
        pinned = here.rows - there.rows + _gauge(problem, rows, here.rows - rows)
        return ravel_pytree(jax.tree.map(jnp.divide, Position(pinned, here.split - there.split), units))[0]

    push = jax.jvp(lambda problem: condition(problem, start), (problem,), (tangents[0],))[1]
    operator = jax.linearize(lambda flat: condition(problem, flat), start)[1]
    move = lax.custom_linear_solve(operator, -push, solve, transpose_solve=solve)
    return solution, jax.jvp(params, (start,), (move,))[1]

"""Products with the views, however they are stored, from which the ready models find their starts."""

from collections.abc import Callable
from numbers import Integral

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

import mslbm_jax as ms

_POWER_ITERATIONS = 20


def _free_factors(factors: ms.solvers.Fitted, args: None) -> ms.solvers.Fitted:
    return ms.solvers.Fitted(left=factors.left, right=factors.right)


def free_problem(views: ms.solvers.ViewsLike, rank: int, present: ArrayLike | None) -> ms.solvers.Problem:
    """Least squares for any two factors, with weights of one."""
    problem = ms.solvers.make_problem(views, 1.0, jnp.inf, model=_free_factors, present=present)
    _, n = problem.views.shape
    if not isinstance(rank, Integral) or not 0 < rank < n:
        raise ValueError(f"rank must be a whole number from 1 to {n - 1}, not {rank!r}")
    return problem


def sizes_of(problem: ms.solvers.Problem) -> Array:
    """The root mean square of each view's entries, or 1 for an empty view, (m,)."""
    means, variances = problem.views.moments()
    mean_squares = means**2 + variances
    return jnp.sqrt(jnp.where(mean_squares > 0, mean_squares, 1))


def view_products(problem: ms.solvers.Problem, block: Array) -> Array:
    """``W_s B``, (m, n, k), for a `free_problem`: minus the loss's gradient in a left factor of zero."""
    m, n = problem.views.shape
    zeros = jnp.zeros((m, n, block.shape[-1]), block.dtype)
    return -jax.grad(ms.solvers.objective, argnums=1)(
        problem, ms.solvers.Fitted(left=zeros, right=block)
    ).left


def largest_eigenpairs(
    multiply: Callable[[Array], Array], problem: ms.solvers.Problem, rank: int
) -> tuple[Array, Array]:
    """The ``2 · rank`` eigenpairs of a symmetric operator on the nodes whose values are largest in size."""
    _, n = problem.views.shape

    def orthonormal(block: Array) -> Array:
        return jnp.linalg.qr(block).Q

    draws = jax.random.normal(jax.random.key(0), (n, min(2 * rank, n)), problem.views.dtype)
    basis = jax.lax.fori_loop(
        0, _POWER_ITERATIONS, lambda _, now: orthonormal(multiply(now)), orthonormal(draws)
    )
    with jax.default_matmul_precision("highest"):
        values, vectors = jnp.linalg.eigh(basis.T @ multiply(basis))
        return values, basis @ vectors


def common_basis(problem: ms.solvers.Problem, rank: int) -> Array:
    """The leading eigenvectors of ``Σ_s W_s²`` with views of one size, where no signs cancel, (n, r)."""
    sizes = sizes_of(problem)[:, None, None]

    def multiply(block: Array) -> Array:
        return jnp.sum(view_products(problem, view_products(problem, block) / sizes) / sizes, axis=0)

    _, vectors = largest_eigenpairs(multiply, problem, rank)
    return vectors[:, ::-1][:, :rank]

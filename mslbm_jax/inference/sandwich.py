"""`standard_errors`: sandwich errors of any function of a model's parameters.

At a minimum with the Hessian H, noise moves the parameters by ``−H⁻¹ ξ``, where ξ is the sum of each pair's
gradient. Multiplying the pair (i, j) by random signs ``s_i s_j`` gives draws with the covariance of ξ, under
any loss and noise. No rotation changes a pair's loss, so ξ has no part along the flat directions of H.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from mslbm_jax.numerics import conjugate_gradients
from mslbm_jax.numerics.checks import key_or_default, whole_number
from mslbm_jax.numerics.closures import as_it_is_now
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.evaluation import loss_of_factors
from mslbm_jax.objective.own_terms import Factored, apply_model, with_current_terms
from mslbm_jax.objective.params import factors
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.derivative_chart import Chart, chart_around
from mslbm_jax.solvers.derivatives import converge_fully
from mslbm_jax.solvers.minimise import Solution, checked_point

_FEW_OUTPUTS = 32  # Up to this many, each has a linear solve of its own, and the draws need none.
_CHEAP_DRAWS = 4  # times as many, where they need no solve
_BATCH_NUMBERS = 2**21  # entries of the views, times the draws that are taken at once


def _fitted(problem: Problem, params: PyTree) -> Factored:
    if problem.model is None:
        return Factored(left=factors(params), right=factors(params))
    return apply_model(problem.model, params, problem.args, problem.views)


def _noise_of_gradient(problem: Problem, chart: Chart, key: Array) -> Array:
    """One draw of ξ, plus a constant.

    Node weights must be positive, so it uses ``2 s_i s_j = (2 + s_i)(2 + s_j) + (2 − s_i)(2 − s_j) − 8``.
    """
    views = problem.views
    _, n = views.shape
    signs = jnp.tile(jax.random.rademacher(key, (n,), views.dtype), views.sides)

    def loss(move: Array, scales: Array) -> Array:
        fitted = _fitted(problem, chart.params(problem, move))
        return loss_of_factors(problem._replace(node_weights=scales * problem.node_weights), fitted)

    slopes = lax.map(partial(jax.grad(loss), chart.no_move), jnp.stack([2 + signs, 2 - signs]))
    return slopes.sum(axis=0) / 2


@jitted("draws")
def _standard_errors(
    problem: Problem, params: PyTree, of: Callable[[PyTree], PyTree], key: Array, draws: int
) -> PyTree:
    problem, params, of = lax.stop_gradient((problem, params, of))
    views = problem.views
    minimum, _ = converge_fully(problem, params)
    chart = chart_around(problem, minimum)
    outputs, unflatten = ravel_pytree(of(minimum))
    _, hessian = jax.linearize(partial(chart.gradient, problem), chart.no_move)
    _, slope = jax.linearize(lambda move: ravel_pytree(of(chart.params(problem, move)))[0], chart.no_move)
    batch = max(_BATCH_NUMBERS // views.entries.values.size, 1)

    def solve(right_side: Array) -> Array:
        return conjugate_gradients.solve(hessian, chart.precondition, right_side)

    def spread(response: Callable[[Array], Array], count: int) -> Array:
        """The standard deviation of a linear response to ξ. One draw is taken off all, for the constant."""
        keys = jax.random.split(key, count + 1)
        origin = _noise_of_gradient(problem, chart, keys[0])

        def one(key: Array) -> Array:
            return response(_noise_of_gradient(problem, chart, key) - origin)

        return lax.map(one, keys[1:], batch_size=min(batch, count)).std(axis=0, ddof=1)

    def by_draws(_: Array) -> Array:
        return spread(lambda noise: slope(solve(noise)), draws)

    if outputs.size > _FEW_OUTPUTS:
        errors = by_draws(outputs)
    else:
        gradients = jax.vmap(jax.linear_transpose(slope, chart.no_move))(
            jnp.eye(outputs.size, dtype=outputs.dtype)
        )[0]
        errors = spread(
            lax.map(solve, gradients, batch_size=min(batch, outputs.size)).dot, _CHEAP_DRAWS * draws
        )
        # An output that turns with a rotation has no solve of its own.
        errors = repeat_while(lambda now: jnp.isnan(now).any(), by_draws, errors, at_most=1)

    # Each parameter absorbs one entry's worth of the residuals.
    entries = jnp.sign(problem.weights) @ views.pairs / 2
    left_over = jnp.maximum(1 - chart.no_move.size / entries, 0.5)
    return unflatten(jnp.where(views.faults.any(), jnp.nan, errors / jnp.sqrt(left_over)))


def standard_errors(
    problem: Problem,
    solution: Solution | PyTree,
    of: Callable[[PyTree], PyTree] | None = None,
    *,
    key: Array | None = None,
    draws: int = 150,
) -> PyTree:
    """The standard errors of ``of(params)``, in a pytree of the same shape, for msLBM or any model.

    They are sandwich errors, so they hold under a robust or a misspecified loss. The noise must be
    independent from one pair of nodes to another; the views, and the two directions of a pair, may share it.
    A penalty counts as fixed, and its bias is not covered. No Hessian is formed.

    Args:
        problem: From ``ms.prepare``, `solvers.make_problem` or `models`.
        solution: From ``ms.minimise``, or its parameters. The solver first converges further.
        of: Maps the parameters to a pytree of arrays; by default, to themselves. Where a rotation changes the
            result and not the model, the errors are those after rotating back.
        key: Draws the signs. The default is fixed.
        draws: An error is itself uncertain by ``1 / √(2 · draws)`` of its size; or by half that for up to 32
            numbers, which are also far quicker.

    Returns:
        The errors. They are NaN where the solution is no minimum.
    """
    params = checked_point(problem, solution.params if isinstance(solution, Solution) else solution)
    if of is not None and not callable(of):
        raise ValueError(f"of must be a function of the parameters, not {type(of).__name__}")
    function = as_it_is_now(of or _themselves, params)
    count = whole_number(draws, "draws", least=2)
    return _standard_errors(with_current_terms(problem, params), params, function, key_or_default(key), count)


def _themselves(params: PyTree) -> PyTree:
    return params

"""`finish`: a solution → its noise, and the filter → a `Fit`."""

from functools import partial

import jax.numpy as jnp
from jax import lax

from mslbm_jax.defaults.filtering import wiener_filter
from mslbm_jax.defaults.warm_up import measure
from mslbm_jax.defaults.weights import assess, row_energies
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import iterate
from mslbm_jax.numerics.linalg import unit_rows
from mslbm_jax.objective.own_terms import current
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.minimise import Solution, completed


@jitted()
def _finish(problem: Problem, solution: Solution) -> Fit:
    views, params, zeros = problem.views, solution.params, jnp.zeros_like(problem.weights)
    scores, _, sparse = assess(views, problem.weights > 0)
    balance, filtering = problem.balance + zeros, problem.anchoring.max()
    # Where the model is misspecified, large entries are signal, and a robust scale would collapse.
    least = (sparse | balance.any() | (filtering > 0)) * 2 * jnp.minimum(problem.thresholds, 2 * views.limits)
    guess = jnp.where(problem.noise > 0, problem.noise, views.sizes)
    found, noise, moving = measure(problem, params, guess, least)
    again = partial(measure, *lax.stop_gradient((problem, params)), least=lax.stop_gradient(least))
    noise = iterate(
        lambda now: now[1].any(), lambda now: again(now[0])[1:], lax.stop_gradient((noise, moving))
    )[0]
    gain = jnp.eye(params.embedding.shape[1], dtype=views.dtype)
    if views.sides == 1:
        gain = wiener_filter(problem, params, found.products)
    return Fit(
        embedding=jnp.where(filtering > 0, unit_rows(params.embedding @ gain), params.embedding),
        degrees=params.degrees,
        weights=problem.weights,
        thresholds=problem.thresholds,
        noise=noise,
        pooling=problem.pooling,
        objective=found.value,
        history=completed(solution, found.value),
        steps=solution.steps,
        converged=solution.converged,
        agreement=scores,
        balance=balance,
        filtering=filtering,
        unfiltered=params.embedding,
        filter=gain,
        node_weights=problem.node_weights,
        energy=row_energies(views)[1],
        shrinkage=problem.shrinkage + zeros,
        links=problem.links and problem.links.pairs,
        link_strength=problem.links and problem.links.strength,
    )


def finish(problem: Problem, solution: Solution) -> Fit:
    """The last stage of `fit`: measure the noise, and damp the directions that the views do not share.

    The filter is as strong as the problem's anchoring, which the setting ``filtering`` gives.

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        solution: From `minimise`.
    """
    if not isinstance(problem, Problem) or not isinstance(solution, Solution):
        raise ValueError("finish takes a problem, and its solution from ms.minimise")
    if problem.model is not None:
        raise ValueError("finish is for msLBM; for your own model, use ms.predict(problem, solution.params)")
    return _finish(current(problem, solution.params), solution)

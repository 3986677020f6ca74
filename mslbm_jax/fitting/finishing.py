"""`finish`: a solution → its noise, and the filter → a `Fit`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.fitting.agreement import assess
from mslbm_jax.fitting.filtering import filter_embedding
from mslbm_jax.fitting.noise import measure
from mslbm_jax.model.fits import Fit
from mslbm_jax.model.holding import lean
from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.control import branch
from mslbm_jax.numerics.staging import stage
from mslbm_jax.solvers.minimise import Solution, closed, is_zero


def _unfiltered(problem: Problem, params: Params, products: Array) -> tuple[Array, Array]:
    return params.embedding, jax.device_put(np.eye(products.shape[2], dtype=products.dtype))


@stage(slight=True)
def _spread(problem: Problem, sparse: Array) -> tuple[dict[str, Array], Array]:
    """The settings as a fit reports them, and the least size at which to clip the noise."""
    zeros = jnp.zeros_like(problem.weights)
    balance, filtering = problem.balance + zeros, problem.anchoring.max()
    reported = {"pooling": problem.pooling, "balance": balance, "filtering": filtering}
    # Where the model is rough, large entries are signal, and a robust scale would collapse.
    rough = sparse | balance.any() | (filtering > 0)
    least = rough * 2 * jnp.minimum(problem.thresholds, 2 * problem.views.scales.limits)
    return reported | {"shrinkage": problem.shrinkage + zeros}, least


def finish(problem: Problem, solution: Solution) -> Fit:
    """The last stage of `fit`: measure the noise, and damp the directions that the views do not share.

    The filter is as strong as the problem's anchoring, which the setting ``filtering`` gives.

    Args:
        problem: From `prepare` or `solvers.make_problem`.
        solution: From `minimise`.
    """
    if not isinstance(problem, Problem) or not isinstance(solution, Solution):
        raise ValueError("finish takes a problem, and its solution from ms.minimise")
    views, params = problem.views, solution.params
    seen = assess(views)
    reported, least = _spread(problem, seen.rough)
    left = measure(lean(problem), params, least)
    filtered: Any = views.sides == 1 and not is_zero(problem.anchoring)
    filtered = reported["filtering"] > 0 if filtered and is_traced(problem.anchoring) else filtered
    embedding, gain = branch(filtered, filter_embedding, _unfiltered, problem, params, left.products)
    return Fit(
        embedding=embedding,
        degrees=params.degrees,
        weights=problem.weights,
        thresholds=problem.thresholds,
        noise=left.noise,
        objective=left.value,
        history=closed(solution.history, solution.steps, left.value),
        steps=solution.steps,
        converged=solution.converged,
        agreement=seen.scores,
        unfiltered=params.embedding,
        filter=gain,
        node_weights=problem.node_weights,
        energy=seen.energy,
        **reported,
    )

"""The objective as a function of unconstrained coordinates, and whether its gradient there is small."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, key_or_default, root, uniform, unit_rows
from mslbm_jax.objective.constraints import retract
from mslbm_jax.objective.evaluation import evaluate, gradient, value_of
from mslbm_jax.objective.problem import Params, Problem, canonical


def coordinates(problem: Problem, start: Any, held: Any = False, least: float = 0) -> Any:
    """A user's parameters are their own coordinates. msLBM's are ``b_i u_i`` and ``√(h_si / b_i)``.

    There b_i is the node's strength, and the start's usual degrees are the units.

    Args:
        problem: The terms of the objective.
        start: The parameters to begin at.
        held: Whether the degrees are frozen, so that a row's length must not change them.
        least: The least h / b to begin at. A root that starts at zero stays there.

    Returns:
        The start's coordinates; the parameters at any others; the objective there over a scale; and that.
    """
    if problem.model is not None:
        return start, lambda point: point, lambda point: value_of(problem, point), 1
    squares = jnp.mean(start.degrees**2, 1)
    strength = root(divide((problem.weights * squares) @ start.degrees**2, problem.weights @ squares**2))
    origin = Params(strength[:, None] * start.embedding, divide(start.degrees, strength))
    units = root(jnp.mean(origin.degrees**2, 1, keepdims=True))
    units = jnp.where(units > 0, units, 1)
    scale = 4 * len(strength) * jnp.sum(problem.weights[:, None] * units**4)

    def placed(point: Params) -> Params:
        rows = jnp.where(held & (problem.pooling < 1), strength[:, None] * unit_rows(point[0]), point[0])
        return Params(rows, units * point.degrees**2)

    def value_at(point: Params) -> Array:
        # One pass gives the gradient too. The last term is zero, and hands that to autodiff.
        moving = placed(point)
        fixed = lax.stop_gradient(moving)
        found = evaluate(problem, retract(problem, origin, fixed))
        slope = gradient(problem, origin, fixed, found.products)
        return divide(
            found.value + sum(jnp.vdot(g, a - b) for g, a, b in zip(slope, moving, fixed, strict=True)), scale
        )

    first = Params(origin.embedding, root(jnp.maximum(origin.degrees / units, least) * problem.views.present))
    return (first, lambda point: canonical(retract(problem, origin, placed(point))), value_at, scale)


def lengths(tree: Any) -> Array:
    """The Euclidean norm of each leaf."""
    return jnp.stack([jnp.linalg.vector_norm(leaf) for leaf in jax.tree.leaves(tree)])


def is_stationary(problem: Problem, start: Any, params: Any) -> Array:
    """Whether the gradient is less than a relative error of the tolerance in the parameters would make it.

    That is ``Σ ‖g‖² / h < tol² Σ h ‖θ‖²`` over the leaves θ, whose curvature h comes from one random nudge.
    So the units of the loss and of each leaf do not matter. Leaves that stayed put while others moved are
    taken to be frozen, and left out.
    """
    floor = jnp.finfo(problem.views.dtype).eps ** 0.5
    moved = lengths(jax.tree.map(jnp.subtract, params, start)) > floor / 100 * lengths(start)
    free = moved | ~moved.any()
    point, _, value_at, _ = coordinates(problem, params, ~free[-1])

    def slope(size: Array) -> Any:
        def nudged(leaf: Array) -> Array:
            return leaf * (1 + jnp.where(uniform(key_or_default(None), leaf.shape) < 0.5, size, -size))

        return jax.grad(value_at)(jax.tree.map(nudged, point))

    slopes = lax.map(slope, np.array([0, NEGLIGIBLE], problem.views.dtype))
    here = lengths(jax.tree.map(lambda both: both[0], slopes)) * free
    swing = lengths(jax.tree.map(lambda both: both[1] - both[0], slopes)) / NEGLIGIBLE
    excess = jnp.where(here == 0, 0, here**2 / swing) - jnp.maximum(problem.tol, floor) ** 2 * swing
    return lengths(point) @ excess < 0

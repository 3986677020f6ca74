"""The paper's two alternating solvers. Their state is the views as one dense array.

Θ is a function of U and H, so each step begins with Algorithm 2 instead of ending with it.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import optax
from jax import Array, lax

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import own_rules
from mslbm_jax.numerics.control import iterate
from mslbm_jax.numerics.linalg import clip, procrustes, total, unit_rows
from mslbm_jax.objective.problem import Params, Problem
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.steps import algorithms as steps

_MOST_TRIES = 6
_DEGREE_ROUNDS = 2  # more do not pay, as C and Θ move in the next step


class PaperSolver(Solver):
    """A solver of the paper's model alone, for which `fit` turns every extension off."""


def _init(problem: Problem, params: Params) -> Array:
    return steps.dense_views(problem.views)


def _clean(problem: Problem, views: Array, params: Params) -> tuple[Array, Array]:
    """``W − Θ`` for the Θ of Algorithm 2, and the objective."""
    # Adding the clipped residual to the fit loses no digits to a gross entry, as subtracting Θ would.
    fitted = steps.products(params.degrees) * steps.outer(params.embedding)
    clipped = clip(views - fitted, problem.thresholds[:, None, None])
    return fitted + clipped, problem.weights @ total(
        steps.fill(clipped * (views - fitted - clipped / 2))
    ).sum(1)


def _no_worse(
    fitted: Callable[[Array], Array], target: Array, weights: Any, old: Array, new: Array, repair: Any
) -> Array:
    """Go all, half, a quarter, … of the way to ``new``: as far as does not raise the squared error."""

    def attempt(now: tuple[Array, Any, float]) -> tuple[Array, Any, float]:
        trial = repair(old + now[2] * (new - old))
        before, after = fitted(old), fitted(trial)
        good = total(steps.fill(weights * (after - before) * (after + before - 2 * target))).sum() <= 0
        return jnp.where(good, trial, old), good, now[2] / 2

    return iterate(lambda now: ~now[1], attempt, attempt((old, False, 1.0)), _MOST_TRIES - 1)[0]


def _degrees(problem: Problem, cleaned: Array, embedding: Array, degrees: Array, condition: float) -> Array:
    """Algorithm 1 on every view, cut short where it would fit worse."""
    consensus = steps.outer(embedding)

    def one(each: tuple[Array, Array, Array]) -> Array:
        view, old, present = each
        old = steps.bound_degrees(old, condition, present)
        # The paper's λ = 1 would freeze the degrees of a view in small units.
        options = {"condition": condition, "penalty": jnp.mean(old**2), "max_steps": _DEGREE_ROUNDS, "tol": 0}
        new = steps.refit_degrees(view, consensus, old, **options)
        return _no_worse(lambda h: steps.products(h) * consensus, view, 1, old, new, lambda h: h)

    return lax.map(one, (cleaned, degrees, problem.views.present))


def _checked_condition(condition: float) -> float:
    if not condition > 1:
        raise ValueError(f"condition must be above 1, not {condition}")
    return float(condition)


@own_rules
def _exact_step(
    optimiser: optax.GradientTransformation | None,
    condition: float,
    inner_steps: tuple[int, ...],
    problem: Problem,
    params: Params,
    views: Array,
) -> tuple[Params, Array, Array]:
    def repair(embedding: Array) -> Array:
        return steps.bound_embedding(unit_rows(embedding), condition)

    cleaned, value = _clean(problem, views, params)
    target = steps.weighted_target(cleaned, params.degrees, problem.weights)
    old = steps.bound_embedding(params.embedding, condition)
    if optimiser is None:
        new = steps.refit_embedding_em(target, old, *inner_steps)
    else:
        new = steps.refit_embedding_descent(target, old, optimiser, *inner_steps)
    embedding = _no_worse(steps.outer, target.target, target.weights, old, new, repair)
    return Params(embedding, _degrees(problem, cleaned, embedding, params.degrees, condition)), views, value


@cache
def _solver(step: Callable[..., Any], *settings: Any) -> Solver:
    """Equal settings give one solver, so that nothing compiles twice."""
    return PaperSolver(_init, partial(step, *settings))


def exact(
    optimiser: optax.GradientTransformation | None = None,
    *,
    condition: float = steps.LOOSE_CONDITION,
    inner_steps: int | None = None,
) -> Solver:
    """Alternating minimisation over U, H and Θ (Algorithm 3).

    An update that would fit worse is halved until it does not. So the objective never rises, once the
    first step has brought the start within the bound κ₁. The solver holds the views as dense matrices, and
    fits the paper's model: it does not pool degrees.

    Args:
        optimiser: An optax optimiser for the weighted low-rank step, such as ``optax.lbfgs()``. By default
            that step uses EM. Keep the object: each new one means a new compilation.
        condition: κ₁, which bounds the condition number of each H_s by κ₁^½ and that of U by κ₁^¼.
        inner_steps: The iterations in each low-rank step: by default 1 of EM, or 20 of the optimiser.
    """
    if optimiser is not None and not isinstance(optimiser, optax.GradientTransformation):
        raise ValueError(f"optimiser must be an optax optimiser, such as optax.lbfgs(), not {optimiser!r}")
    given = () if inner_steps is None else (whole_number(inner_steps, "inner_steps"),)
    return _solver(_exact_step, optimiser, _checked_condition(condition), given)


@own_rules
def _inexact_step(
    condition: float, problem: Problem, params: Params, views: Array
) -> tuple[Params, Array, Array]:
    cleaned, value = _clean(problem, views, params)
    consensus = steps.outer(params.embedding)

    def embed(each: tuple[Array, Array]) -> Array:
        view, degrees = each
        completed = steps.fill(view, steps.products(degrees) * consensus)
        return steps.embed_view(completed, params.embedding.shape[1])[0]

    own = lax.map(embed, (cleaned, params.degrees))
    merged = steps.merge_embeddings(own, problem.weights, params.embedding)
    # Eigenvectors have arbitrary signs, and the loop measures small changes best between close matrices.
    embedding = steps.bound_embedding(merged @ procrustes(merged, params.embedding), condition)
    return Params(embedding, _degrees(problem, cleaned, embedding, params.degrees, condition)), views, value


def inexact(*, condition: float = steps.LOOSE_CONDITION) -> Solver:
    """Alternation in which C comes from the weighted mean of the views' own correlations (Algorithm 5).

    That update does not minimise the objective, which can rise. It trusts a view as much on its weak nodes
    as on its strong ones, so it suits even degrees. A step takes m + 1 eigendecompositions of dense n × n
    matrices. Like `exact`, the solver does not pool degrees.

    Args:
        condition: κ₁, as in `exact`.
    """
    return _solver(_inexact_step, _checked_condition(condition))

"""The paper's two alternating solvers, Algorithms 3 and 5. They hold the views as one dense array.

The lines in the comments are the paper's. Its ``while`` and its test of the change in C are the common loop.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax

from mslbm_jax import losses, steps
from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.linalg import fill_nan, outer, pair_products, procrustes, unit_rows
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem, each_loss, has_known_curvature
from mslbm_jax.solvers.solver import Needs, Solver, Verdict
from mslbm_jax.solvers.stopping import first_verdict, judge_step
from mslbm_jax.steps.bounds import LOOSE_CONDITION
from mslbm_jax.steps.embedding import WeightedTarget
from mslbm_jax.views.convert import dense_views

_DEGREE_ROUNDS = 2  # of Algorithm 1. More do not pay, as C and Θ move in the next step.
_ONLY_THE_PAPERS_MODEL = (
    "the paper's solvers fit the paper's model alone, with Huber's loss; use the fast solver"
)

LowRankUpdate = Callable[[WeightedTarget, Array], Array]


class PaperState(NamedTuple):
    """The state of both solvers.

    Attributes:
        views: W, (m, n, n), with NaN where it is not observed.
        cleaned: ``W − Θ``, which is all that the updates need of Θ.
        value: The objective at the latest U, H and Θ.
        verdict: Whether the last step was small enough.
        needs: The paper's model alone.
    """

    views: Array
    cleaned: Array
    value: Array
    verdict: Verdict
    needs: Needs = Needs(paper_model_only=True)


@full_precision
def _algorithm_3(
    refit_embedding: LowRankUpdate, condition: float, problem: Problem, params: Params, state: PaperState
) -> tuple[Params, PaperState, Array]:
    # Line 6: U by weighted low-rank approximation, and C.
    target = steps.weighted_target(state.cleaned, params.degrees, problem.weights)
    embedding = _safeguarded_embedding(refit_embedding, target, params.embedding, condition)
    consensus = outer(embedding)

    # Line 7: each H_s by Algorithm 1.
    refit_degrees = jax.vmap(partial(_safeguarded_degrees, consensus=consensus, condition=condition))
    degrees = refit_degrees(state.cleaned, params.degrees, problem.views.present)
    new = Params(embedding=embedding, degrees=degrees)

    # Line 8: each Θ_s by Algorithm 2.
    cleaned, value = _clean(problem, state.views, consensus, degrees)

    # Line 9: has the change become small?
    verdict = judge_step(problem, params, new, state.verdict)
    return new, state._replace(cleaned=cleaned, value=value, verdict=verdict), state.value


@full_precision
def _algorithm_5(
    condition: float, problem: Problem, params: Params, state: PaperState
) -> tuple[Params, PaperState, Array]:
    rank = params.embedding.shape[1]

    # Line 10 of the round before: each view's own C_s by Algorithm 4. The fit stands in for missing entries.
    completed = fill_nan(state.cleaned, pair_products(params.degrees) * outer(params.embedding))
    own_embeddings = lax.map(lambda view: steps.embed_view(view, rank).embedding, completed)

    # Line 6: C by Algorithm 4, from the weighted mean of the C_s.
    merged = steps.merge_embeddings(own_embeddings, problem.weights, params.embedding)
    # Eigenvectors have arbitrary signs, and a small change is measured best between close matrices.
    embedding = steps.bound_embedding(merged @ procrustes(merged, params.embedding), condition)
    consensus = outer(embedding)

    # Line 8: each H_s by Algorithm 1.
    refit_degrees = jax.vmap(partial(_safeguarded_degrees, consensus=consensus, condition=condition))
    degrees = refit_degrees(state.cleaned, params.degrees, problem.views.present)
    new = Params(embedding=embedding, degrees=degrees)

    # Line 9: each Θ_s by Algorithm 2.
    cleaned, value = _clean(problem, state.views, consensus, degrees)

    # Line 7: has the change become small?
    verdict = judge_step(problem, params, new, state.verdict)
    return new, state._replace(cleaned=cleaned, value=value, verdict=verdict), state.value


def _safeguarded_embedding(
    refit: LowRankUpdate, target: WeightedTarget, embedding: Array, condition: float
) -> Array:
    """An update of U within the bound κ₁, cut short where it would fit worse."""
    old = steps.bound_embedding(embedding, condition)
    return steps.backtrack(
        old,
        refit(target, old),
        fitted=outer,
        target=target.target,
        weights=target.weights,
        project=lambda rows: steps.bound_embedding(unit_rows(rows), condition),
    )


def _safeguarded_degrees(
    cleaned: Array, degrees: Array, present: Array, *, consensus: Array, condition: float
) -> Array:
    """Algorithm 1 on one view, cut short where it would fit worse."""
    old = steps.bound_degrees(degrees, condition, present)
    # The paper's λ = 1 would freeze the degrees of a view in small units.
    new = steps.refit_degrees(
        cleaned,
        consensus,
        old,
        condition=condition,
        penalty=jnp.mean(old**2),
        max_steps=_DEGREE_ROUNDS,
        tol=0,
    )
    return steps.backtrack(old, new, fitted=lambda trial: pair_products(trial) * consensus, target=cleaned)


def _has_squared_loss(problem: Problem) -> np.ndarray:
    return np.array([loss is losses.squared for loss in each_loss(problem)])


def _clean(problem: Problem, views: Array, consensus: Array, degrees: Array) -> tuple[Array, Array]:
    """``W − Θ`` for the Θ of Algorithm 2, and the objective there."""
    # The squared loss is Huber's at an infinite threshold.
    thresholds = jnp.where(_has_squared_loss(problem), jnp.inf, problem.thresholds)
    cleaned = jax.vmap(steps.subtract_deviations, in_axes=(0, None, 0, 0))(
        views, consensus, degrees, thresholds
    )
    entry_losses = losses.huber(pair_products(degrees) * consensus, views, thresholds[:, None, None])
    return cleaned, problem.weights @ fill_nan(entry_losses).sum(axis=(1, 2))


@full_precision
def _init(problem: Problem, params: Params) -> PaperState:
    """Line 2. The first Θ is that of Algorithm 2 at the start."""
    if problem.links is not None or not has_known_curvature(problem):
        raise ValueError(_ONLY_THE_PAPERS_MODEL)
    views = dense_views(problem.views)
    cleaned, value = _clean(problem, views, outer(params.embedding), params.degrees)
    return PaperState(views=views, cleaned=cleaned, value=value, verdict=first_verdict(problem))


def check_papers_model(problem: Problem) -> None:
    """Refuse the numbers in a problem that the paper's solvers would ignore, where those are known."""
    finite_thresholds = as_array(problem.thresholds) < np.inf
    extensions = [problem.pooling, problem.anchoring, problem.tied, problem.shrinkage, problem.balance]
    ignored = [*jax.tree.leaves(extensions), _has_squared_loss(problem) & finite_thresholds]
    if any(known(as_array(numbers).any()) for numbers in ignored):
        raise ValueError(_ONLY_THE_PAPERS_MODEL)


def _checked_condition(condition: float) -> float:
    if not condition > 1:
        raise ValueError(f"condition must be above 1, not {condition}")
    return float(condition)


# Equal settings give one solver, so that nothing compiles twice.
@cache
def _exact(
    optimiser: optax.GradientTransformation | None, condition: float, inner_steps: int | None
) -> Solver:
    options = {} if inner_steps is None else {"steps": inner_steps}
    if optimiser is None:
        refit_embedding = partial(steps.refit_embedding_em, **options)
    else:
        refit_embedding = partial(steps.refit_embedding_descent, optimiser=optimiser, **options)
    return Solver(init=_init, step=partial(_algorithm_3, refit_embedding, condition))


@cache
def _inexact(condition: float) -> Solver:
    return Solver(init=_init, step=partial(_algorithm_5, condition))


def exact(
    optimiser: optax.GradientTransformation | None = None,
    *,
    condition: float = LOOSE_CONDITION,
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
    if inner_steps is not None:
        inner_steps = whole_number(inner_steps, "inner_steps")
    return _exact(optimiser, _checked_condition(condition), inner_steps)


def inexact(*, condition: float = LOOSE_CONDITION) -> Solver:
    """Alternation in which C comes from the weighted mean of the views' own correlations (Algorithm 5).

    That update does not minimise the objective, which can rise. It trusts a view as much on its weak nodes
    as on its strong ones, so it suits even degrees. A step takes m + 1 eigendecompositions of dense n × n
    matrices. Like `exact`, the solver does not pool degrees.

    Args:
        condition: κ₁, as in `exact`.
    """
    return _inexact(_checked_condition(condition))

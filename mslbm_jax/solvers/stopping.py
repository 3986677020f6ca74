"""The rule that ends a run by the size of its last step."""

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import leaf_norms, product_change, safe_divide, safe_sqrt
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.solver import Status, Verdict

_FAINT = 0.1  # of the mean strength: a weaker node counts less in the change of C
_NEGLIGIBLE_RISE = 1e-3  # of the views' sum of squares, for a start that fits almost exactly
_GROWING_STEP = 0.25  # of the tolerance, for a step that is longer than the one before


def _change_of_mslbm(problem: Problem, old: Params, new: Params) -> Array:
    squared_sizes = jnp.sum(new.degrees**2, axis=1)
    squared_changes = safe_divide(jnp.sum((new.degrees - old.degrees) ** 2, axis=1), squared_sizes)
    of_degrees = jnp.sqrt(jnp.max(squared_changes * (problem.weights > 0)))

    # Shrinkage can take a node to nothing, and its direction then means nothing either.
    strengths = safe_sqrt((problem.weights * squared_sizes) @ new.degrees**2)
    counts_for = jnp.minimum(safe_divide(strengths, _FAINT * strengths.mean()), 1)[:, None]
    of_consensus = product_change(counts_for * old.embedding, counts_for * new.embedding)
    return jnp.maximum(of_consensus, of_degrees)


def relative_change(problem: Problem, old: PyTree, new: PyTree) -> Array:
    """The larger of the relative changes of C and of the degrees of any view that has a weight.

    For a user's model, it is the relative change of all parameters together.
    """
    if problem.model is None:
        return _change_of_mslbm(problem, old, new)
    change = jnp.linalg.norm(leaf_norms(jax.tree.map(jnp.subtract, new, old)))
    size = jnp.linalg.norm(leaf_norms(new))
    return jnp.where(jnp.isfinite(size), safe_divide(change, size), jnp.nan)


def first_verdict(problem: Problem) -> Verdict:
    """The verdict before any step."""
    return Verdict(status=jnp.int32(Status.RUNNING), change=jnp.zeros((), problem.views.dtype))


def judge_step(problem: Problem, old: PyTree, new: PyTree, last: Verdict) -> Verdict:
    """A run has converged once its `relative_change` is below the tolerance, and falling.

    A small change that is still growing may be a solver that gathers speed, so it must be smaller still.
    """
    change = relative_change(problem, old, new)
    tol = jnp.where(change < last.change, problem.tol, _GROWING_STEP * problem.tol)
    status = jnp.where(change < tol, Status.CONVERGED, Status.RUNNING)
    status = jnp.where(jnp.isfinite(change), status, Status.NOT_FINITE)
    return Verdict(status=status.astype(jnp.int32), change=change)


def unless_risen(problem: Problem, verdict: Verdict, first_value: Array, value: Array) -> Verdict:
    """A run that comes to rest at over twice its first objective has diverged."""
    sum_of_squares = problem.weights @ (problem.views.sizes**2 * problem.views.pairs)
    has_risen = value > 2 * first_value + _NEGLIGIBLE_RISE * sum_of_squares
    has_diverged = has_risen & (verdict.status == Status.CONVERGED)
    return verdict._replace(status=jnp.where(has_diverged, jnp.int32(Status.DIVERGED), verdict.status))

"""The expected entries of the views, from a fit or from the parameters of any model."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.consensus import check_fitted, view_factors
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import checked_pairs
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, gram, inverse, key_or_default, root, uniform
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.objective.constraints import feasible
from mslbm_jax.objective.evaluation import entry_losses
from mslbm_jax.objective.own_terms import Fitted, current, fitted
from mslbm_jax.objective.problem import Problem, factors
from mslbm_jax.solvers.minimise import Solution, checked_point
from mslbm_jax.views.entries import Side, clipped_residuals
from mslbm_jax.views.sharded import ShardedEntries
from mslbm_jax.views.views import Views

_SAMPLE = 2**18  # pairs, for the regression
_RIDGE = 0.3  # of the mean eigenvalue of a factor's Gram matrix


def _at(model: Fitted, pairs: Any) -> Array:
    """The fitted values at k pairs, (m, k); or for None at all, (m, n²)."""
    left, right, offset = model
    if pairs is None:
        return (left @ right.mT + (0 if offset is None else offset)).reshape(len(left), -1)
    values = lax.map(lambda sides: jnp.sum(sides[0][pairs[0]] * sides[1][pairs[1]], 1), (left, right))
    return values if offset is None else values + offset[:, *pairs]


def _read(views: Views, pairs: Any) -> tuple[Array, Array, Array]:
    """At some pairs: the entries, whether they are observed, and whether the view holds both nodes."""
    n = views.shape[1]
    rows, columns = jnp.indices((n, n)).reshape(2, -1) if pairs is None else pairs
    values, held = views.stored.at(rows, columns), views.present[:, rows] & views.present[:, columns - n]
    seen = held & jnp.isfinite(values) & (rows != columns)
    return jnp.where(seen, values, 0), seen, held


def _sample(views: Views) -> tuple[Any, Any]:
    """All pairs, or a sample. Half of that of sparse views is of stored entries, with these odds for each."""
    n, stored = views.shape[1], views.stored
    if n * n <= _SAMPLE:
        return None, 0
    draws = uniform(key_or_default(None), (4, _SAMPLE // 2))
    pairs = (n * draws).astype(int).reshape(2, -1)
    if not views.sparse:
        return pairs, 0
    if isinstance(stored, ShardedEntries):
        whole = jax.NamedSharding(stored.mesh, jax.P())
        stored = jax.reshard(stored.parts, whole) if stored.mesh.explicit_axes else stored.parts
    count, width = stored.values.shape
    segments, places = (count * draws[0]).astype(int), (width * draws[2]).astype(int)
    # A slot that only pads its segment goes to the diagonal, which counts for nothing.
    rows, filled = stored.rows[segments], stored.values[segments, places] != 0
    edges = jnp.stack([rows, jnp.where(filled, stored.columns[segments, places], rows)])
    return jnp.hstack([pairs[:, _SAMPLE // 2 :], edges]), n * n / (count * width)


def _refitted(views: Views, model: Fitted) -> Fitted:
    """``X_s M_s Y_sᵀ``, where M_s is the best multiple of I, plus a ridge regression of what that leaves."""
    (left, right, _), n = model, views.shape[1]
    held = views.present.astype(left.dtype)

    def explained(left: Array) -> Array:
        sides = Side(left, held[:, :n]), Side(right, held[:, -n:])
        return views.stored.sweep(*sides, clipped_residuals(jnp.full(len(left), np.inf, left.dtype)))[0]

    def damped(factor: Array) -> Array:
        square = gram(factor)
        usual = divide(jnp.trace(square), jnp.count_nonzero(jnp.diag(square)))
        return inverse(square + (_RIDGE * usual + (usual == 0)) * np.eye(len(square), dtype=bool))

    whole = explained(0 * left)
    taken = whole - explained(left)
    stretch = divide(*(jnp.sum(each * left, (1, 2), keepdims=True) for each in (whole, taken)))
    mixing = jax.vmap(damped)(left) @ (left.mT @ (whole - stretch * taken)) @ jax.vmap(damped)(right)
    return Fitted(stretch * left + left @ mixing, right, None)


@jitted()
def _from_a_fit(views: Views, model: Fitted, pairs: Any) -> Array:
    (sample, odds), model = _sample(views), _refitted(views, model)
    (values, seen, _), own = _read(views, sample), _at(model, sample)
    weights = seen / (1 + odds * (views.stored.at(*sample) != 0).sum(0)) if odds else seen
    units = root(views.moments()[1])[:, None]

    def regressors(own: Array, values: Array, seen: Array, view: Array) -> Array:
        """One; and the residuals of all views, with the view's own fit in the place of its residual."""
        parts = jnp.where(view[:, None], own, seen * (values - own))
        return jnp.vstack([jnp.ones_like(own[0]), divide(parts, units)])

    def expect(each: Any) -> Array:
        view, weight, response = each
        design = regressors(own, values, seen, view)
        square = (weight * design) @ design.T
        square += NEGLIGIBLE**2 * (square[0, 0] + 1) * np.eye(len(square), dtype=bool)
        return (
            inverse(square)
            @ (design @ (weight * response))
            @ regressors(own_asked, values_asked, seen_asked, view)
        )

    values_asked, seen_asked, held = _read(views, pairs)
    own_asked = _at(model, pairs)
    return held * lax.map(expect, (np.eye(len(own), dtype=bool), weights, values))


@jitted()
def _from_a_model(problem: Problem, params: Any, pairs: Any) -> Array:
    if problem.model is None:
        model = Fitted(side := factors(feasible(problem, params)), side, None)
    else:
        model = fitted(problem, params)
    values = mean = _at(model, pairs)

    def slope(observed: Array) -> Array:
        terms = problem.loss, problem.thresholds
        return jax.grad(lambda f: entry_losses(*terms, f, observed, np.s_[:, None]).sum())(values)

    for _ in range(2):  # Newton's method is exact in an exponential family. The second step mends rounding.
        score, pull = jax.vjp(slope, mean)
        mean += divide(score, -pull(jnp.ones_like(mean))[0])
    return mean


def predict(views: Any, fit: Any, pairs: ArrayLike | None = None) -> Array:
    """The expected entries in the views' own units: (m, n, n), or (m, k) at k pairs.

    For a fit, each view first gets an r × r matrix of its own between its factors, which undoes the
    shrinkage. Then it is regressed, over its observed entries, on that fitted view, on the other views'
    residuals at the same pair, and on a constant. An entry's own value is no regressor. The result is linear,
    so for a binary view it can lie a little outside [0, 1]. It is zero for a node that the view lacks.

    For a problem and its parameters, it is the entry at which the loss has no slope in the fitted value:
    the probability for ``losses.logistic``, the mean for ``losses.poisson``, and otherwise mostly that value.

    Args:
        views: The views that were fitted; or a problem.
        fit: From `fit` or `fit_directed`; or, for a problem, its solution or parameters.
        pairs: Positions of nodes, (k, 2). With them, nothing of size n × n is made.

    >>> import jax, mslbm_jax as ms
    >>> views = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4).views
    >>> ms.predict(views, ms.fit(views, 4), [[0, 1], [5, 9]]).shape
    (3, 2)
    """
    if isinstance(fit, Fit | DirectedFit):
        compute, views = _from_a_fit, check_fitted(views, fit)
        given: Any = views, Fitted(*view_factors(fit), None)
    elif isinstance(views, Problem):
        params = checked_point(views, fit.params if isinstance(fit, Solution) else fit)
        compute, given, views = _from_a_model, (current(views, params), params), views.views
    else:
        raise ValueError("predict takes views and their fit, or a problem and its solution")
    m, n = views.shape
    if pairs is not None:
        return compute(*given, checked_pairs(pairs, n, "pairs").T)
    require_memory(6 * m * n * n * views.dtype.itemsize, "Predicting every entry", "Give pairs.")
    return compute(*given, None).reshape(m, n, n)

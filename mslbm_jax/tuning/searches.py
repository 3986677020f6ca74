"""The paper's rules for its parameters, and its searches against labelled pairs."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.fit import fit
from mslbm_jax.fitting.records import Fit
from mslbm_jax.metrics import spearman
from mslbm_jax.numerics.checks import checked_pairs, is_traced
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import divide, unit_rows
from mslbm_jax.solvers.alternating import exact
from mslbm_jax.solvers.loop import Solver
from mslbm_jax.solvers.minimise import MAX_STEPS, TOL
from mslbm_jax.starts.warm import PACE, WarmStart, split_view
from mslbm_jax.steps.algorithms import checked_rank, dense_views, eigenpairs, merge_embeddings
from mslbm_jax.views.convert import as_views


def _labelled_pairs(pairs: ArrayLike, scores: ArrayLike, n: int) -> tuple[Array, Array]:
    positions, values = checked_pairs(pairs, n, "pairs"), jnp.asarray(scores)
    if values.shape != positions.shape[:1]:
        raise ValueError(f"scores must have shape ({len(positions)},), one for each pair, not {values.shape}")
    if not is_traced(scores) and not np.ptp(np.asarray(scores, float)) > 0:
        raise ValueError("scores cannot hold NaN or be all equal")
    return positions, values


def _cosines(embedding: Array, pairs: Array) -> Array:
    return jnp.sum(embedding[..., pairs[:, 0], :] * embedding[..., pairs[:, 1], :], axis=-1)


def _grid(dtype: Any, **axes: Any) -> Array:
    """Every combination of one row from each axis, side by side."""
    arrays = [jnp.atleast_1d(jnp.asarray(axis, dtype)) for axis in axes.values()]
    for name, array in zip(axes, arrays, strict=True):
        if not array.size or not (is_traced(array) or (np.asarray(array) > 0).all()):
            raise ValueError(f"{name} must hold at least one value, and only positive ones")
    places = np.indices([len(array) for array in arrays]).reshape(len(arrays), -1)
    return jnp.column_stack([array[place] for array, place in zip(arrays, places, strict=True)])


@jitted()
def paper_weights(start: WarmStart, constants: ArrayLike = 1.0, power: ArrayLike = 4) -> Array:
    """The paper's rule ``α_s = c_s ĥ_s⁻⁴ σ̂_s⁻²``, scaled to sum to one, (m,).

    Args:
        start: Gives σ̂ and ĥ. A view in which it found no low-rank part gets no weight.
        constants: c_s, a number or shape (m,).
        power: The power of 1/ĥ. As ĥ estimates h², 2 gives the h⁻⁴ of Theorem 2; 0 gives Theorem 1's σ⁻².
    """
    usable = (start.strengths > 0) & (start.noise > 0)
    logarithm = jnp.log(constants) - power * jnp.log(start.strengths) - 2 * jnp.log(start.noise)
    return jax.nn.softmax(logarithm, where=usable)


@jitted()
def paper_thresholds(start: WarmStart, constant: ArrayLike = 1.0) -> Array:
    """The paper's rule ``λ_s / α_s = c σ̂_s √log n``, (m,), where c is ``constant``."""
    return constant * start.noise * float(np.log(start.embeddings.shape[1])) ** 0.5


@jitted("rank", "batch_size", "max_rank")
def _start_scores(
    views: Array,
    rank: int,
    pairs: Array,
    scores: Array,
    settings: Array,
    ranks: Array,
    batch_size: int,
    max_rank: int | None,
) -> Array:
    def score(setting: Array) -> Array:
        split = partial(split_view, rank=rank, delta=setting[0], pace=setting[1], max_rank=max_rank)
        embeddings = lax.map(split, views)[0]
        # Columns come by falling eigenvalue, so one decomposition serves every lower rank.
        cosines = lax.map(lambda r: _cosines(unit_rows(embeddings * (jnp.arange(rank) < r)), pairs), ranks)
        return jax.vmap(spearman, (0, None))(cosines.sum(axis=1), scores)

    return lax.map(score, settings, batch_size=batch_size if batch_size > 1 else None).ravel()


def search_start(
    views: Any,
    ranks: int | Sequence[int],
    pairs: ArrayLike,
    scores: ArrayLike,
    *,
    deltas: ArrayLike | Sequence[float] | None = None,
    paces: ArrayLike | Sequence[float] = PACE,
    batch_size: int = 4,
    max_rank: int | None = None,
) -> Choice:
    """The paper's first grid search: the δ, a and r whose ``Σ_s U_s U_sᵀ`` best ranks some labelled pairs.

    Args:
        views: As for ``ms.fit``.
        ranks: The values of r.
        pairs: Positions of nodes, (p, 2).
        scores: How related each pair is, (p,).
        deltas: The values of δ; by default 0.5/n, 1/n and 2/n.
        paces: The values of a.
        batch_size: How many values of (δ, a) one ``vmap`` takes.
        max_rank: As in ``ms.starts.asalm``.

    Returns:
        The candidates, as rows (δ, a, r), with their Spearman correlations.
    """
    dense = dense_views(views)
    n = dense.shape[1]
    ranks = [checked_rank(rank, n) for rank in np.atleast_1d(ranks).tolist()]
    axes = {"deltas": np.array([0.5, 1, 2]) / n if deltas is None else deltas, "paces": paces}
    candidates, settings = _grid(dense.dtype, **axes, ranks=ranks), _grid(dense.dtype, **axes)
    labelled = _labelled_pairs(pairs, scores, n)
    return highest(
        candidates,
        _start_scores(dense, max(ranks), *labelled, settings, jnp.array(ranks), batch_size, max_rank),
    )


def fit_by_rules(
    views: Any,
    start: WarmStart,
    view_constants: ArrayLike,
    constant: ArrayLike,
    power: ArrayLike,
    **options: Any,
) -> Fit:
    """Weigh the views and set their thresholds by the paper's rules, merge their own embeddings, and fit."""
    weights, thresholds = paper_weights(start, view_constants, power), paper_thresholds(start, constant)
    init = start.params._replace(embedding=merge_embeddings(start.embeddings, weights))
    rank = init.embedding.shape[1]
    return fit(views, rank, init=init, weights=weights, thresholds=thresholds, pooling=0.0, **options)


@jitted("solver", "batch_size", "max_steps")
def _search_fit(
    views: Any,
    start: WarmStart,
    pairs: Array,
    scores: Array,
    candidates: Array,
    power: ArrayLike,
    solver: Solver,
    batch_size: int,
    max_steps: int,
    tol: ArrayLike,
) -> tuple[Fit, Choice]:
    def attempt(candidate: Array) -> tuple[Fit, Array]:
        options: dict[str, Any] = {"solver": solver, "max_steps": max_steps, "tol": tol}
        result = fit_by_rules(views, start, candidate[:-1], candidate[-1], power, **options)
        return result, spearman(_cosines(result.embedding, pairs), scores)

    fits, agreement = lax.map(attempt, candidates, batch_size=batch_size if batch_size > 1 else None)
    best = highest(jnp.arange(len(candidates)), agreement).best
    return jax.tree.map(lambda field: field[best], fits), Choice(candidates[best], candidates, agreement)


def search_fit(
    views: Any,
    start: WarmStart,
    pairs: ArrayLike,
    scores: ArrayLike,
    *,
    view_constants: ArrayLike | None = None,
    constants: ArrayLike | Sequence[float] = (0.5, 1.0, 2.0),
    power: ArrayLike = 4,
    solver: Solver | None = None,
    batch_size: int = 4,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike = TOL,
) -> tuple[Fit, Choice]:
    """The paper's second grid search: the c_s and c whose fitted C best ranks some labelled pairs.

    Args:
        views: As for ``ms.fit``.
        start: From ``ms.starts.warm_start``. It sets the rank.
        pairs: Positions of nodes, (p, 2).
        scores: How related each pair is, (p,).
        view_constants: The values of (c_1, …, c_m) for `paper_weights`, as rows. By default there are
            three: all ones, and the two that turn the power of ĥ into half of ``power`` and into zero.
        constants: The values of c for `paper_thresholds`.
        power: As in `paper_weights`.
        solver: ``ms.solvers.exact()`` by default.
        batch_size: How many candidates one ``vmap`` takes. Each runs as long as the slowest of its batch.
        max_steps: As for ``ms.fit``.
        tol: As for ``ms.fit``.

    Returns:
        The best fit, and the candidates, as rows (c_1, …, c_m, c), with their Spearman correlations.
    """
    m, n, _ = start.embeddings.shape
    if view_constants is None:
        relative = jnp.where(start.strengths > 0, divide(start.strengths, start.strengths.max()), 1)
        view_constants = relative ** (power * jnp.array([[0.0], [0.5], [1.0]]))
    view_constants = jnp.atleast_2d(jnp.asarray(view_constants))
    if view_constants.shape[1:] != (m,):
        raise ValueError(
            f"view_constants must have {m} columns, one for each view, not {view_constants.shape}"
        )
    candidates = _grid(start.noise.dtype, view_constants=view_constants, constants=constants)
    labelled = _labelled_pairs(pairs, scores, n)
    return _search_fit(
        as_views(views), start, *labelled, candidates, power, solver or exact(), batch_size, max_steps, tol
    )


@jitted()
def _rank_by_decay(views: Array, share: ArrayLike) -> Array:
    values = lax.map(lambda view: eigenpairs(view)[0], views)
    totals = jnp.cumsum(jnp.maximum(values, 0), axis=1)
    return 1 + jnp.sum(totals < share * totals[:, -1:], axis=1).max()


def rank_by_decay(views: Any, share: ArrayLike = 0.95) -> Array:
    """The least rank that holds ``share`` of the sum of the positive eigenvalues in every view.

    The eigenvalues of the noise count too, so on noisy views this is far above the true rank.
    """
    if not is_traced(share) and not 0 < np.asarray(share) <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share}")
    return _rank_by_decay(dense_views(views), share)

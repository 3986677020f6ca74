"""The paper's two grid searches against labelled pairs."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike, DTypeLike

from mslbm_jax.fitting.records import Fit
from mslbm_jax.metrics import spearman
from mslbm_jax.numerics.checks import checked_pairs, checked_rank, is_traced
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide, unit_rows
from mslbm_jax.numerics.types import AnyArray, Numbers
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.solvers.paper import exact
from mslbm_jax.solvers.solver import FIRST_ORDER_TOL, Solver
from mslbm_jax.starts.splitting import PACE, AsalmOptions
from mslbm_jax.starts.warm import WarmStart, split_view
from mslbm_jax.tuning.paper_rules import fit_by_rules
from mslbm_jax.views.convert import ViewsLike, as_views, dense_views
from mslbm_jax.views.views import Views

Outcome = TypeVar("Outcome")

_N_DELTAS = (0.5, 1.0, 2.0)


class _Labelled(NamedTuple):
    """Pairs of nodes, (p, 2), and how related each is, (p,)."""

    pairs: AnyArray
    scores: Array

    def cosines(self, embedding: Array) -> Array:
        """The pairs' entries of C, for one embedding or a stack of them."""
        first, second = self.pairs.T
        return jnp.sum(embedding[..., first, :] * embedding[..., second, :], axis=-1)


def _checked_labels(pairs: Numbers, scores: Numbers, n: int) -> _Labelled:
    positions = checked_pairs(pairs, n, "pairs")
    values = jnp.asarray(scores)
    if values.shape != (len(positions),):
        raise ValueError(f"scores must have shape ({len(positions)},), one for each pair, not {values.shape}")
    if not is_traced(scores) and not np.ptp(np.asarray(scores, float)) > 0:
        raise ValueError("scores cannot hold NaN or be all equal")
    return _Labelled(pairs=positions, scores=values)


def _grid(dtype: DTypeLike, **axes: Numbers) -> Array:
    """Every combination of one row from each axis, side by side. The last axis varies fastest."""
    arrays = [jnp.atleast_1d(jnp.asarray(axis, dtype)) for axis in axes.values()]
    for name, array in zip(axes, arrays, strict=True):
        if not array.size or not (is_traced(array) or (np.asarray(array) > 0).all()):
            raise ValueError(f"{name} must hold at least one value, and only positive ones")
    places = np.indices([len(array) for array in arrays]).reshape(len(arrays), -1)
    return jnp.column_stack([array[place] for array, place in zip(arrays, places, strict=True)])


def _in_batches(attempt: Callable[[Array], Outcome], candidates: Array, batch_size: int) -> Outcome:
    """`jax.vmap` over so many candidates at a time, which bounds the memory."""
    return lax.map(attempt, candidates, batch_size=batch_size if batch_size > 1 else None)


@jitted("top_rank", "batch_size", "max_rank")
def _start_scores(
    views: Array,
    labelled: _Labelled,
    settings: Array,
    ranks: Array,
    top_rank: int,
    batch_size: int,
    max_rank: int | None,
) -> Array:
    def score(setting: Array) -> Array:
        delta, pace = setting
        split = partial(
            split_view, rank=top_rank, options=AsalmOptions(delta=delta, pace=pace), max_rank=max_rank
        )
        embeddings = lax.map(split, views).embedding  # each view takes large decompositions

        def score_at(rank: Array) -> Array:
            # Columns come by falling eigenvalue, so one decomposition serves every lower rank.
            narrow = unit_rows(embeddings * (jnp.arange(top_rank) < rank))
            return jnp.asarray(spearman(labelled.cosines(narrow).sum(axis=0), labelled.scores))

        return lax.map(score_at, ranks)  # in the memory of one set of embeddings

    return _in_batches(score, settings, batch_size).ravel()


def search_start(
    views: ViewsLike,
    ranks: int | Sequence[int],
    pairs: Numbers,
    scores: Numbers,
    *,
    deltas: Numbers | None = None,
    paces: Numbers = PACE,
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
    _, n, _ = dense.shape
    checked_ranks = [checked_rank(rank, n) for rank in np.atleast_1d(ranks).tolist()]
    deltas = np.array(_N_DELTAS) / n if deltas is None else deltas
    settings = _grid(dense.dtype, deltas=deltas, paces=paces)
    candidates = _grid(dense.dtype, deltas=deltas, paces=paces, ranks=checked_ranks)
    labelled = _checked_labels(pairs, scores, n)
    agreement = _start_scores(
        dense, labelled, settings, jnp.array(checked_ranks), max(checked_ranks), batch_size, max_rank
    )
    return highest(candidates, agreement)


@jitted("solver", "batch_size", "max_steps")
def _search_fit(
    views: Views,
    start: WarmStart,
    labelled: _Labelled,
    candidates: Array,
    *,
    power: ArrayLike,
    solver: Solver,
    batch_size: int,
    max_steps: int,
    tol: ArrayLike,
) -> tuple[Fit, Choice]:
    def attempt(candidate: Array) -> tuple[Fit, Array]:
        fit = fit_by_rules(
            views,
            start,
            view_constants=candidate[:-1],
            constant=candidate[-1],
            power=power,
            solver=solver,
            max_steps=max_steps,
            tol=tol,
        )
        return fit, jnp.asarray(spearman(labelled.cosines(fit.embedding), labelled.scores))

    fits, agreement = _in_batches(attempt, candidates, batch_size)
    best = highest(jnp.arange(len(candidates)), agreement).best
    best_fit = jax.tree.map(lambda field: field[best], fits)
    return best_fit, Choice(best=candidates[best], candidates=candidates, scores=agreement)


def search_fit(
    views: ViewsLike,
    start: WarmStart,
    pairs: Numbers,
    scores: Numbers,
    *,
    view_constants: Numbers | None = None,
    constants: Numbers = (0.5, 1.0, 2.0),
    power: ArrayLike = 4,
    solver: Solver | None = None,
    batch_size: int = 4,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike = FIRST_ORDER_TOL,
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
        relative_strengths = jnp.where(
            start.strengths > 0, safe_divide(start.strengths, start.strengths.max()), 1
        )
        view_constants = relative_strengths ** (power * jnp.array([[0.0], [0.5], [1.0]]))
    rows = jnp.atleast_2d(jnp.asarray(view_constants))
    if rows.shape[1:] != (m,):
        raise ValueError(f"view_constants must have {m} columns, one for each view, not {rows.shape}")
    candidates = _grid(start.noise.dtype, view_constants=rows, constants=constants)
    return _search_fit(
        as_views(views),
        start,
        _checked_labels(pairs, scores, n),
        candidates,
        power=power,
        solver=exact() if solver is None else solver,
        batch_size=batch_size,
        max_steps=max_steps,
        tol=tol,
    )

"""`fit_paper`: the paper's whole procedure, from the warm start through Algorithm 3."""

import numpy as np
from jax.typing import ArrayLike

from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import checked_rank, is_traced, per_view
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.solvers.paper import exact
from mslbm_jax.starts.warm import WarmStart, warm_start
from mslbm_jax.tuning.paper_rules import fit_by_rules
from mslbm_jax.tuning.searches import search_fit, search_start
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.views import Views

# The candidates of the searches. With n δ under one, L takes in so much noise that its rank passes n/4.
_N_DELTAS = (1.0, 1.1, 1.25, 1.5)
_CONSTANTS = (0.125, 0.25, 0.5, 1.0)
_UNTUNED_CONSTANT = 0.5  # thresholds of 1.1 σ to 1.5 σ for n from 100 to 10,000, around Huber's usual 1.345 σ

TUNED_N_DELTA = 1.1
TUNED_CONSTANT = 0.125


def _paper_start(
    views: Views, rank: int, delta: ArrayLike | None, pairs: Numbers | None, scores: Numbers | None
) -> WarmStart:
    """The warm start, whose δ labelled pairs choose unless it is given."""
    _, n = views.shape
    max_rank = max(n // 4, 2 * rank)
    if delta is None and pairs is not None and scores is not None:
        deltas = np.array(_N_DELTAS) / n
        choice = search_start(views, rank, pairs, scores, deltas=deltas, batch_size=1, max_rank=max_rank)
        delta, _pace, _rank = choice.best
    return warm_start(views, rank, delta=delta, max_rank=max_rank)


def _check_constant(constant: ArrayLike) -> None:
    if not is_traced(constant) and not (np.ndim(constant) == 0 and np.asarray(constant) > 0):
        raise ValueError(f"constant must be one number above zero, not {constant}")


def fit_paper(
    views: ViewsLike,
    rank: int,
    *,
    pairs: Numbers | None = None,
    scores: Numbers | None = None,
    start: WarmStart | None = None,
    constant: ArrayLike | None = None,
    view_constants: Numbers | None = None,
    max_steps: int = 50,
    tol: ArrayLike = 1e-3,
    delta: ArrayLike | None = None,
    tuned: bool = False,
) -> Fit:
    """The paper's estimator: ASALM on each view, the merged start, and Algorithm 3.

    The weights are ``α_s = c_s σ̂_s⁻²``, as in Theorem 1, and the thresholds ``c σ̂_s √log n``. Labelled
    pairs choose whichever of δ, c and c_s is not given, by the paper's two grid searches. The c_s that they
    try make α the paper's ``ĥ⁻⁴ σ̂⁻²``, ``ĥ⁻² σ̂⁻²`` and ``σ̂⁻²``. It works under `jax.jit` and `jax.vmap`.

    Args:
        views: As for ``ms.fit``. They are held as dense matrices, and ASALM suits entries of about size one.
        rank: r.
        pairs: Positions of nodes, (p, 2).
        scores: How related each pair is, (p,).
        start: From ``ms.starts.warm_start``, for several fits to share. By default δ = 1/n.
        constant: c; by default 0.5.
        view_constants: c_s, (m,); by default 1.
        max_steps: The most steps of Algorithm 3.
        tol: As for ``ms.fit``. With a low threshold, a looser one stops far short.
        delta: ASALM's δ, if there is no ``start``.
        tuned: Take δ = 1.1/n and c = 0.125, unless they are given. The pilot draws of the paper's figures
            choose these, in both settings. They suit that noise, half of which is exactly zero.

    >>> import jax, mslbm_jax as ms
    >>> truth = ms.simulate(jax.random.key(0), num_groups=6, n=120, rank=4)
    >>> ms.fit_paper(truth.views, 4).embedding.shape
    (120, 4)
    """
    if (pairs is None) != (scores is None):
        raise ValueError("pairs and scores go together: give both, or neither")
    checked = as_views(views)
    m, n = checked.shape
    rank = checked_rank(rank, n)
    if tuned:
        delta = TUNED_N_DELTA / n if delta is None else delta
        constant = TUNED_CONSTANT if constant is None else constant
    if constant is not None:
        _check_constant(constant)
    if view_constants is not None:
        view_constants = per_view(view_constants, "view_constants", m, checked.dtype)

    if start is None:
        start = _paper_start(checked, rank, delta, pairs, scores)
    elif not isinstance(start, WarmStart) or start.embeddings.shape != (m, n, rank):
        raise ValueError(f"start must come from ms.starts.warm_start on these views, at rank {rank}")
    if not is_traced(start.strengths) and not (start.strengths > 0).any():
        raise ValueError(
            "ASALM found no low-rank part in any view. Its rules suit dense entries of about size one: "
            "rescale the views, or use ms.fit"
        )

    if pairs is None or scores is None:
        return fit_by_rules(
            checked,
            start,
            view_constants=1.0 if view_constants is None else view_constants,
            constant=_UNTUNED_CONSTANT if constant is None else constant,
            power=0,
            solver=exact(),
            max_steps=max_steps,
            tol=tol,
        )
    best_fit, _ = search_fit(
        checked,
        start,
        pairs,
        scores,
        view_constants=view_constants,
        constants=_CONSTANTS if constant is None else constant,
        power=4 if view_constants is None else 0,
        solver=exact(),
        batch_size=1,
        max_steps=max_steps,
        tol=tol,
    )
    return best_fit

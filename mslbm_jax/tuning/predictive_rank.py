"""The rank that best predicts hidden pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.defaults.prepare import build_problem
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.fit_directed import as_directed
from mslbm_jax.fitting.predict import predict
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.fitting.scipy_views import as_scipy
from mslbm_jax.numerics.checks import key_or_default, whole_number
from mslbm_jax.numerics.choice import Choice, highest
from mslbm_jax.solvers.minimise import run_solver
from mslbm_jax.tuning.held_out import hidden_share_of_zeros, hold_out
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.matrices import Matrices, checked_matrices, stacked
from mslbm_jax.views.views import Views

_MOST_PREDICTIONS = 2**24  # of all views at the pairs of all views. More add only time.
_RARE = 0.05  # a share of the pairs
_HEDGE = 0.1  # the weight of the mean in a rate, so that one edge where none was expected decides nothing


class _Hidden(NamedTuple):
    """One view's hidden entries, (k,) each. The weights make them stand for all its pairs."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    weights: np.ndarray


def _hidden_entries(matrices: Matrices, masks: Matrices, seen: Views, share: float) -> list[_Hidden]:
    m, n = seen.shape
    whole = as_scipy(matrices) if seen.sparse else np.asarray(stacked(matrices))
    of_views = []
    for view, mask, present in zip(whole, masks, np.asarray(seen.present), strict=True):
        places = np.array(mask.nonzero() if seen.sparse else np.asarray(mask).nonzero())
        stride = 1 + places.shape[1] * m**2 // _MOST_PREDICTIONS
        rows, columns = places[:, ::stride]
        values = view[rows, columns]
        weights = 1.0 * (present[:n][rows] & present[-n:][columns])
        if seen.sparse:  # its zeros are hidden less often than its edges
            weights[values == 0] *= share / (hidden_share_of_zeros(view, share) or 1)
        of_views.append(_Hidden(rows=rows, columns=columns, values=values, weights=weights))
    return of_views


def _predictions(seen: Views, fit: Fit | DirectedFit, hidden: list[_Hidden]) -> list[np.ndarray]:
    """Each view's predictions of its own hidden entries."""
    _, height, breadth = seen.given_shape
    pairs = np.vstack([np.column_stack([own.rows, own.columns]) for own in hidden])
    if len(pairs) >= height * breadth:
        every_entry = np.asarray(predict(seen, fit))
        return [view[own.rows, own.columns] for view, own in zip(every_entry, hidden, strict=True)]
    at_pairs = np.asarray(predict(seen, fit, pairs))
    owners = np.repeat(np.arange(len(hidden)), [len(own.rows) for own in hidden])
    return [predicted[owners == view] for view, predicted in enumerate(at_pairs)]


def _deviance(own: _Hidden, predicted: np.ndarray, mean: float) -> float:
    """The squared error. That hardly tells a rare edge's chance of 0.01 from 0.1, so those get Poisson's."""
    are_rare_edges = np.isin(own.values, (0, 1)).all() and mean < _RARE
    if not are_rare_edges:
        return own.weights @ (own.values - predicted) ** 2
    rates = (1 - _HEDGE) * predicted + _HEDGE * mean
    return 2 * own.weights @ (rates - own.values * (1 + np.log(rates)))


def _relative_error(hidden: list[_Hidden], predictions: list[np.ndarray]) -> float:
    """The deviance over that of a constant, as a mean over the views whose hidden entries vary."""
    errors = []
    for own, predicted in zip(hidden, predictions, strict=True):
        counted = own.values[own.weights > 0]
        if counted.size and np.ptp(counted):
            mean = float(np.average(own.values, weights=own.weights))
            errors.append(
                _deviance(own, predicted, mean) / _deviance(own, np.full(len(predicted), mean), mean)
            )
    if not errors:
        raise ValueError("the hidden entries do not vary, so they cannot judge a rank; hide a larger share")
    return float(np.mean(errors))


def rank_by_prediction(
    views: ViewsLike,
    candidates: Sequence[int],
    *,
    share: float = 0.2,
    directed: bool = False,
    key: Array | None = None,
) -> Choice:
    """The rank whose default fit best predicts the pairs that `hold_out` hides. Not jittable.

    Args:
        views: As for ``ms.fit``, but not sharded.
        candidates: The ranks to try. They share one compiled program.
        share: How much to hide.
        directed: Whether the views are for ``ms.fit_directed``.
        key: Draws the hidden pairs and the start.

    Returns:
        The rank, and each candidate's squared error over the hidden entries' variance, as a mean over the
        views. A binary view with edges at under 5% of its pairs has Poisson's deviance for its squares.
    """
    ranks = [whole_number(rank, "a rank") for rank in candidates]
    if not ranks or not 0 < share < 1:
        raise ValueError(f"give at least one candidate, and a share between 0 and 1, not {ranks} and {share}")
    key = key_or_default(key)
    matrices = checked_matrices(views, square=not directed)
    held_out = hold_out(key, matrices, share)
    seen = as_views(held_out.seen, rank=max(ranks), directed=directed)
    _, n = seen.shape
    if max(ranks) >= n:
        raise ValueError(f"each rank must be below the number of nodes, {n}, but one is {max(ranks)}")
    hidden = _hidden_entries(matrices, held_out.hidden, seen, share)

    def error_at(rank: int) -> float:
        prepared = build_problem(seen, rank, Settings(), key, width=max(ranks))
        fit = finish(prepared.problem, run_solver(prepared.problem, prepared.start))
        return _relative_error(
            hidden, _predictions(seen, as_directed(fit, seen.rectangle) if directed else fit, hidden)
        )

    errors = jnp.array([error_at(rank) for rank in ranks])
    return highest(jnp.array(ranks), errors, by=-errors)

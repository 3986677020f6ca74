"""What a caller may give to `prepare`, checked."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jax.typing import DTypeLike

from mslbm_jax.fitting.fitted_views import params_of_fit
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import checked_pairs, fraction, is_traced, known, per_view
from mslbm_jax.numerics.types import AnyArray, Numbers, PyTree
from mslbm_jax.objective.params import Params
from mslbm_jax.objective.pooling import with_derivative_from_below
from mslbm_jax.objective.problem import Problem
from mslbm_jax.solvers.minimise import Solution, checked_params
from mslbm_jax.starts.warm import WarmStart
from mslbm_jax.views.views import Views

Start: TypeAlias = Params | Fit | DirectedFit | WarmStart | Solution
Init: TypeAlias = Start | Callable[[Problem, int], Start]
"""Where a solver starts: parameters, something that holds them, or a function ``init(problem, rank)``."""


def _checked_weights(given: Numbers, m: int, dtype: DTypeLike) -> AnyArray:
    weights = per_view(given, "weights", m, dtype)
    if known(weights == 0) or known(weights.sum() == np.inf):
        raise ValueError(f"weights must be finite and not all zero, but are {weights}")
    return weights


def _checked_thresholds(given: Numbers, m: int, dtype: DTypeLike) -> AnyArray:
    thresholds = per_view(given, "thresholds", m, dtype)
    if known(thresholds == 0):
        raise ValueError("thresholds must be above zero, or Θ takes everything; use inf for no Θ")
    return thresholds


def _checked_balance(given: Numbers, m: int, dtype: DTypeLike) -> AnyArray:
    balance = per_view(given, "balance", m, dtype)
    if known(balance.max() > 1):
        raise ValueError(f"balance must be from 0 to 1, not {balance}")
    return balance


def _checked_strength(given: Numbers, name: str, dtype: DTypeLike) -> AnyArray:
    return with_derivative_from_below(fraction(given, name, dtype))


class Settings(NamedTuple):
    """The arguments of `prepare` that shape the problem: numbers, or None to leave one to the data."""

    weights: PyTree = None
    thresholds: PyTree = None
    pooling: PyTree = None
    balance: PyTree = None
    filtering: PyTree = None

    @property
    def open(self) -> bool:
        """Whether any is left to the data."""
        return any(setting is None for setting in self)

    @property
    def free_or_tied(self) -> bool:
        """Whether `TiedDegrees` can state the pooling: both it and filtering are defaults, 0, or 1."""
        if self.pooling is None or self.filtering is None:
            return self.pooling is None and self.filtering is None
        return any(known(self.pooling == end) and known(self.filtering == end) for end in (0, 1))

    def completed_by(self, defaults: "Settings") -> "Settings":
        """These settings, with the defaults in the place of each None."""
        return defaults._replace(**{name: own for name, own in self._asdict().items() if own is not None})

    def checked(self, views: Views) -> "Settings":
        """The same as arrays. A pooling that is given turns the last two off, unless they are given too."""
        m, _ = views.shape
        dtype = views.dtype
        weights, thresholds, pooling, balance, filtering = self
        if pooling is not None:
            balance = 0.0 if balance is None else balance
            filtering = 0.0 if filtering is None else filtering
        return Settings(
            weights=None if weights is None else _checked_weights(weights, m, dtype),
            thresholds=None if thresholds is None else _checked_thresholds(thresholds, m, dtype),
            pooling=None if pooling is None else _checked_strength(pooling, "pooling", dtype),
            balance=None if balance is None else _checked_balance(balance, m, dtype),
            filtering=None if filtering is None else _checked_strength(filtering, "filtering", dtype),
        )


def checked_init(init: object, views: Views, rank: int) -> Params:
    """The parameters in an earlier fit, a warm start or a solution."""
    if isinstance(init, Fit | DirectedFit):
        params: object = params_of_fit(init)
    else:
        params = getattr(init, "params", init)
    if not isinstance(params, Params):
        kinds = "an earlier fit, a warm start, ms.solvers.Params, or a function that returns one"
        raise ValueError(f"init must be {kinds}, not {type(init).__name__}")
    return checked_params(params, views, "init", rank)


def checked_links(links: Numbers | None, views: Views) -> AnyArray | None:
    """Positions of shape (k, 2), or None for no links. Directed nodes are linked on both sides."""
    if links is None or not np.size(links):
        return None
    if views.rectangle is not None:
        raise ValueError(
            "links join nodes that are both rows and columns, which rectangular views do not have"
        )
    _, n = views.shape
    pairs = checked_pairs(links, n, "links")
    if not is_traced(pairs):
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    first_nodes = n * np.arange(views.sides)
    return (pairs + first_nodes[:, None, None]).reshape(-1, 2).astype(np.int32)

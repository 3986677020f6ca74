"""What a caller may give to `prepare`, checked."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import checked_pairs, fraction, is_traced, known, per_view
from mslbm_jax.objective.problem import Params
from mslbm_jax.solvers.minimise import checked_params
from mslbm_jax.views.views import Views


class Settings(NamedTuple):
    """The arguments of `prepare` that shape the problem. None leaves one to the data."""

    weights: Any = None
    thresholds: Any = None
    pooling: Any = None
    balance: Any = None
    filtering: Any = None

    @property
    def open(self) -> bool:
        """Whether any is left to the data."""
        return any(each is None for each in self)

    @property
    def two_cases(self) -> bool:
        """Whether pooling and filtering are known to come out both 0 or both 1."""
        if self.pooling is None or self.filtering is None:
            return self.pooling is self.filtering
        return any(known(self.pooling == end) and known(self.filtering == end) for end in (0, 1))

    def checked(self, views: Views) -> "Settings":
        """The same as arrays. A pooling that is given turns the last two off, unless they are given too."""
        m, dtype = views.shape[0], views.dtype
        weights, thresholds, pooling, balance, filtering = self
        if pooling is not None:
            pooling = fraction(pooling, "pooling", dtype)
            balance, filtering = (0.0 if each is None else each for each in (balance, filtering))
        if weights is not None:
            weights = per_view(weights, "weights", m, dtype)
            if known(weights == 0) or known(weights.sum() == np.inf):
                raise ValueError(f"weights must be finite and not all zero, but are {weights}")
        if thresholds is not None:
            thresholds = per_view(thresholds, "thresholds", m, dtype)
            if known(thresholds == 0):
                raise ValueError("thresholds must be above zero, or Θ takes everything; use inf for no Θ")
        if balance is not None:
            balance = per_view(balance, "balance", m, dtype)
            if known(balance.max() > 1):
                raise ValueError(f"balance must be from 0 to 1, not {balance}")
        filtering = None if filtering is None else fraction(filtering, "filtering", dtype)
        return Settings(weights, thresholds, pooling, balance, filtering)


def checked_init(init: Any, views: Views, rank: int) -> Params:
    """The parameters in an earlier fit, a warm start or a solution."""
    if isinstance(init, DirectedFit):
        init = Params(jnp.vstack([init.sources, init.targets]), jnp.hstack([init.sending, init.receiving]))
    params = Params(init.unfiltered, init.degrees) if isinstance(init, Fit) else getattr(init, "params", init)
    if not isinstance(params, Params):
        kinds = "an earlier fit, a warm start, ms.solvers.Params, or a function that returns one"
        raise ValueError(f"init must be {kinds}, not {type(init).__name__}")
    return checked_params(params, views, "init", rank)


def checked_links(links: Any, views: Views) -> Any:
    """Positions of shape (k, 2), or None for no links. Directed nodes are linked on both sides."""
    if links is None or not np.size(links):
        return None
    pairs = checked_pairs(links, n := views.shape[1], "links")
    pairs = pairs if is_traced(pairs) else np.unique(np.sort(pairs, axis=1), axis=0)
    return (pairs + n * np.arange(views.sides)[:, None, None]).reshape(-1, 2).astype(np.int32)

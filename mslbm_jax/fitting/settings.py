"""What a caller may give to `prepare`, checked."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from mslbm_jax.model.fits import DirectedFit, Fit
from mslbm_jax.model.problem import Params
from mslbm_jax.numerics.checks import fraction, is_traced, per_view
from mslbm_jax.solvers.minimise import checked_params
from mslbm_jax.views.observed import Views


class Settings(NamedTuple):
    """The arguments of `prepare` that shape the problem. None leaves one to the data."""

    weights: Any = None
    thresholds: Any = None
    pooling: Any = None
    balance: Any = None
    filtering: Any = None

    def checked(self, views: Views) -> "Settings":
        """The same as arrays. A pooling that is given turns the last two off, unless they are given too."""
        m, dtype = views.entries.shape[0], views.entries.dtype
        weights, thresholds, pooling, balance, filtering = self
        if pooling is not None:
            pooling = fraction(pooling, "pooling", dtype)
            balance, filtering = (0.0 if each is None else each for each in (balance, filtering))
        if weights is not None:
            weights = per_view(weights, "weights", m, dtype)
            if not is_traced(weights) and not 0 < np.sum(np.asarray(weights)) < np.inf:
                raise ValueError(f"weights must be finite and not all zero, but are {weights}")
        if thresholds is not None:
            thresholds = per_view(thresholds, "thresholds", m, dtype)
            if not is_traced(thresholds) and not np.asarray(thresholds).any():
                raise ValueError("thresholds must be above zero, or Θ takes everything; use inf for no Θ")
        if balance is not None:
            balance = per_view(balance, "balance", m, dtype)
            if not is_traced(balance) and np.asarray(balance).max() > 1:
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
    return checked_params(params, views.entries.shape, views.entries.dtype, "init", rank)


def checked_links(links: Any, views: Views) -> Any:
    """Positions of shape (k, 2), or None for no links. Directed nodes are linked on both sides."""
    if links is None or not np.size(links):
        return None
    n = views.entries.shape[1] // views.sides
    xp: Any = jnp if is_traced(links) else np
    pairs = xp.asarray(links)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iu":
        raise ValueError(
            f"links must be positions of nodes, of shape (k, 2), not {pairs.dtype} of {pairs.shape}; "
            "ms.analyse takes names"
        )
    if xp is np:
        if pairs.min() < 0 or pairs.max() >= n:
            raise ValueError(f"links must be positions from 0 to {n - 1}")
        pairs = np.unique(np.sort(pairs, axis=1), axis=0)
    return xp.concatenate([pairs + side * n for side in range(views.sides)]).astype(np.int32)

"""The paper's rules for the weights, the thresholds and the rank."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.fit import fit
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import eigh_with_gaps
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.solvers.solver import Solver
from mslbm_jax.starts.warm import WarmStart
from mslbm_jax.steps.correlation import merge_embeddings
from mslbm_jax.views.convert import ViewsLike, dense_views


@jitted()
def paper_weights(start: WarmStart, constants: ArrayLike = 1.0, power: ArrayLike = 4) -> Array:
    """The paper's rule ``α_s = c_s ĥ_s⁻⁴ σ̂_s⁻²``, scaled to sum to one, (m,).

    Args:
        start: Gives σ̂ and ĥ. A view in which it found no low-rank part gets no weight.
        constants: c_s, a number or shape (m,).
        power: The power of 1/ĥ. As ĥ estimates h², 2 gives the h⁻⁴ of Theorem 2; 0 gives Theorem 1's σ⁻².
    """
    usable = (start.strengths > 0) & (start.noise > 0)
    log_weights = jnp.log(constants) - power * jnp.log(start.strengths) - 2 * jnp.log(start.noise)
    return jax.nn.softmax(log_weights, where=usable)


@jitted()
def paper_thresholds(start: WarmStart, constant: ArrayLike = 1.0) -> Array:
    """The paper's rule ``λ_s / α_s = c σ̂_s √log n``, (m,), where c is ``constant``."""
    _, n, _ = start.embeddings.shape
    return constant * start.noise * math.sqrt(math.log(n))


def fit_by_rules(
    views: ViewsLike,
    start: WarmStart,
    *,
    view_constants: Numbers,
    constant: ArrayLike,
    power: ArrayLike,
    solver: Solver,
    max_steps: int,
    tol: ArrayLike,
) -> Fit:
    """Weigh the views and set their thresholds by the paper's rules, merge their own embeddings, and fit."""
    _, _, rank = start.embeddings.shape
    weights = paper_weights(start, view_constants, power)
    return fit(
        views,
        rank,
        solver=solver,
        weights=weights,
        thresholds=paper_thresholds(start, constant),
        pooling=0.0,
        init=start.params._replace(embedding=merge_embeddings(start.embeddings, weights)),
        max_steps=max_steps,
        tol=tol,
    )


@jitted()
def _rank_by_decay(views: Array, share: ArrayLike) -> Array:
    values = lax.map(lambda view: eigh_with_gaps(view).values, views)  # one large decomposition at a time
    running_sums = jnp.cumsum(jnp.maximum(values, 0), axis=1)
    too_few = running_sums < share * running_sums[:, -1:]
    return 1 + too_few.sum(axis=1).max()


def rank_by_decay(views: ViewsLike, share: ArrayLike = 0.95) -> Array:
    """The least rank that holds ``share`` of the sum of the positive eigenvalues in every view.

    The eigenvalues of the noise count too, so on noisy views this is far above the true rank.
    """
    if not is_traced(share) and not 0 < np.asarray(share) <= 1:
        raise ValueError(f"share must be above 0 and at most 1, not {share}")
    return _rank_by_decay(dense_views(views), share)

"""The paper's estimator with given constants, and the paper's last step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms
from experiments.internals import AnyArray, Views, WarmStart
from mslbm_jax import baselines


class Tuning(NamedTuple):
    """ASALM's δ, the power of 1/ĥ in the weights, and c in the thresholds."""

    delta: float
    power: float
    constant: float


def checked_views(views: Array) -> Views:
    """The views as the package holds them. A trial checks them once, for all its methods."""
    return ms.solvers.make_problem(views, 1.0, 1.0).views


def asalm_max_rank(nodes: int, rank: int) -> int:
    """A rank at which ASALM's low-rank part has room to reach its minimum."""
    return max(nodes // 4, 2 * rank)


def brief_warm_start(views: Views | AnyArray, rank: int, delta: float | None = None) -> WarmStart:
    """ASALM on each view, only as far as Algorithm 3 needs it for a start."""
    return ms.starts.warm_start(views, rank, delta=delta, max_rank=2 * rank, max_steps=12)


def warm_start(views: Views, setting: int, rank: int, delta: float) -> WarmStart:
    """ASALM on each view. Only setting 1 scores ASALM itself, and so needs its minimum."""
    if setting == 1:
        _, nodes = views.shape
        return ms.starts.warm_start(views, rank, delta=delta, max_rank=asalm_max_rank(nodes, rank))
    return brief_warm_start(views, rank, delta)


def view_constants(start: WarmStart, power: float | AnyArray) -> Array:
    """The c_s that make the weights ``α_s ∝ ĥ_s^(−power) σ̂_s⁻²``."""
    relative_strengths = jnp.where(start.strengths > 0, start.strengths / start.strengths.max(), 1)
    return relative_strengths**-power


def fit(views: Views, start: WarmStart, tuning: Tuning, tol: float = 1e-3) -> ms.Fit:
    """Algorithm 3 from this start, with these constants."""
    return ms.fit_paper(
        views,
        rank=start.embeddings.shape[-1],
        start=start,
        constant=tuning.constant,
        view_constants=view_constants(start, tuning.power),
        tol=tol,
    )


def precisions(degrees: Array, weights: Array) -> Array:
    """The precision that the baselines give a unit row: its squared length before it was scaled, (n,)."""
    return weights @ degrees**2


def plain_embedding(fit: ms.Fit) -> baselines.Embedding:
    """A fit's U before any filter, in the form of a baseline's embedding."""
    return baselines.Embedding(fit.unfiltered, precisions(fit.degrees, fit.weights))


def plain_groups(points: AnyArray, num_groups: int) -> ms.Groups:
    """The paper's last step: k-means in which all nodes count equally, and the block means of C."""
    embedding = baselines.Embedding(jnp.asarray(points), weights=jnp.ones(len(points)))
    groups = baselines.cluster(embedding, num_groups)
    return groups._replace(correlation=groups.centres @ groups.centres.T)

"""One pure, jitted function for each update: those of the fast solver, then the paper's algorithms.

The fast solver's steps take a `solvers.Problem` and `solvers.Params`. The paper's take plain arrays, for
one view at a time, and `jax.vmap` lifts them.
"""

from mslbm_jax.steps.algorithms import (
    bound_degrees,
    bound_embedding,
    embed_view,
    estimate_condition,
    hard_threshold,
    merge_embeddings,
    refit_degrees,
    refit_deviations,
    refit_embedding_descent,
    refit_embedding_em,
    weighted_target,
)
from mslbm_jax.steps.splitting import Split, asalm_step
from mslbm_jax.steps.updates import residual_products, update_degrees, update_deviations, update_embedding

__all__ = [
    "residual_products",
    "update_embedding",
    "update_degrees",
    "update_deviations",
    "refit_degrees",
    "refit_deviations",
    "weighted_target",
    "refit_embedding_em",
    "refit_embedding_descent",
    "embed_view",
    "merge_embeddings",
    "asalm_step",
    "Split",
    "bound_embedding",
    "bound_degrees",
    "estimate_condition",
    "hard_threshold",
]

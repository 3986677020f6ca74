"""One pure function for each update, in a file named for what it updates. The solvers are made of these.

The steps of the default solver take a `solvers.Problem` and `solvers.Params`. The paper's take plain arrays,
for one view at a time, in which NaN marks an entry that is not observed. `jax.vmap` lifts them to all views.
"""

from mslbm_jax.objective.evaluation import evaluate
from mslbm_jax.steps.asalm import Split, asalm_step
from mslbm_jax.steps.backtracking import backtrack
from mslbm_jax.steps.bounds import bound_degrees, bound_embedding, estimate_condition
from mslbm_jax.steps.correlation import embed_view, merge_embeddings
from mslbm_jax.steps.degrees import damp_degree_step, degree_step, refit_degrees, update_degrees
from mslbm_jax.steps.deviations import (
    hard_threshold,
    refit_deviations,
    subtract_deviations,
    update_deviations,
)
from mslbm_jax.steps.embedding import (
    damp_embedding_step,
    embedding_step,
    refit_embedding_descent,
    refit_embedding_em,
    update_embedding,
    weighted_target,
)
from mslbm_jax.steps.gauss_newton import quadratic_model, residual_products, take_step
from mslbm_jax.steps.momentum import add_momentum, no_momentum

__all__ = [
    # The default solver's
    "evaluate",
    "quadratic_model",
    "embedding_step",
    "degree_step",
    "damp_embedding_step",
    "damp_degree_step",
    "no_momentum",
    "add_momentum",
    "take_step",
    # The same, one block at a time
    "residual_products",
    "update_embedding",
    "update_degrees",
    "update_deviations",
    # The paper's
    "refit_degrees",
    "refit_deviations",
    "subtract_deviations",
    "weighted_target",
    "refit_embedding_em",
    "refit_embedding_descent",
    "backtrack",
    "embed_view",
    "merge_embeddings",
    "asalm_step",
    "Split",
    "bound_embedding",
    "bound_degrees",
    "estimate_condition",
    "hard_threshold",
]

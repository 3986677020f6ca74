"""Choose the rank, the number of groups and the paper's parameters, with or without labels."""

from mslbm_jax.defaults.group_count import choose_groups
from mslbm_jax.defaults.rank import choose_rank
from mslbm_jax.numerics.choice import Choice
from mslbm_jax.starts.splitting import asalm_parameters
from mslbm_jax.tuning.group_rules import (
    groups_by_elbow,
    groups_by_labels,
    groups_by_pairs,
    groups_by_silhouette,
)
from mslbm_jax.tuning.held_out import hold_out
from mslbm_jax.tuning.paper_rules import paper_thresholds, paper_weights, rank_by_decay
from mslbm_jax.tuning.predictive_rank import rank_by_prediction
from mslbm_jax.tuning.searches import search_fit, search_start

__all__ = [
    "choose_rank",
    "choose_groups",
    "hold_out",
    "rank_by_prediction",
    "Choice",
    "asalm_parameters",
    "paper_weights",
    "paper_thresholds",
    "search_start",
    "search_fit",
    "rank_by_decay",
    "groups_by_elbow",
    "groups_by_silhouette",
    "groups_by_labels",
    "groups_by_pairs",
]

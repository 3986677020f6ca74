"""The defaults for views that are the SPPMI of counts. ``docs/parameters.md`` gives the reasons.

Such views share one scale, and their rows are normalised already. So they count as in their plain sum, in
which a small corpus has few entries and says little. No row is weighted, and no entry is an outlier.
"""

import numpy as np

from mslbm_jax.defaults.filtering import FilterRule
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.objective.problem import Problem
from mslbm_jax.views.views import Views

_MOST_RANK = 384
_MOST_SIZE = 2**26  # n · r
_NODES_PER_DIRECTION = 8
_DECAY = 0.3  # The j-th eigenvalue of a vocabulary is about proportional to j to the minus this power.


def filter_rule(sppmi: bool) -> FilterRule:
    """Corpora differ by subject as well as by noise, so what one says alone is damped only a little."""
    return FilterRule(damping=0.3, rival_is_typical=True) if sppmi else FilterRule()


def vocabulary_rank(n: int) -> int:
    """The rank for a vocabulary of n nodes, whose signal goes on far beyond its clearest directions."""
    return max(min(n // _NODES_PER_DIRECTION, _MOST_RANK, _MOST_SIZE // n), 1)


def with_shares_by_size(views: Views) -> Views:
    """Each view's share, times its mean row sum. An outvoted view stays so."""
    shares = views.shares * views.totals
    return views._replace(shares=safe_divide(shares, shares.sum()))


def completed(given: Settings) -> Settings:
    """The settings, with no balance and no Θ unless those are given."""
    return given.completed_by(Settings(thresholds=np.inf, balance=0.0))


def with_shrinkage_by_noise(problem: Problem, rank: int) -> Problem:
    """Below the `vocabulary_rank`, the first eigenvalue left out is signal. Shrink by the one there."""
    _, n = problem.views.shape
    return problem._replace(shrinkage=problem.shrinkage * min(rank / vocabulary_rank(n), 1) ** _DECAY)

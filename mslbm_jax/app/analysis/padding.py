"""Pad small inputs to a few standard shapes, so that one compiled program serves many of them.

XLA compiles a program for each shape, and for small views that takes far longer than the fit. So the views
get absent nodes, the embedding gets zero columns, and the groups get empty ones. The method ignores them all.
"""

from collections.abc import Sequence

import numpy as np

from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.confidence import Grouping
from mslbm_jax.fitting.records import Fit, Groups

_MOST_NODES = 1024  # With more nodes, padding would cost about as much as compiling again.
_LEAST_PADDED_NODES = 128
_LEAST_PADDED_RANK = 64


def can_pad(options: Options, n: int) -> bool:
    """Whether to pad views of n nodes. A caller's own solver or start expects the true shapes."""
    if options.fitting.init is not None or options.chosen_solver() is not None:
        return False
    return n <= _MOST_NODES and not options.directed


def _next_power_of_two(size: int) -> int:
    return 1 << (size - 1).bit_length()


def pad_views(matrices: Sequence[Matrix]) -> list[Matrix]:
    """Dense views, with rows and columns of zeros up to a standard size."""
    n = matrices[0].shape[0]
    size = max(_next_power_of_two(n), _LEAST_PADDED_NODES)
    return [np.pad(matrix, (0, size - n)) for matrix in matrices]


def padded_rank(rank: int) -> int:
    """The number of columns of a padded embedding."""
    return max(_next_power_of_two(rank), _LEAST_PADDED_RANK)


def trim_fit(fit: Fit, n: int, rank: int) -> Fit:
    """The fit of the first n nodes, in the first ``rank`` directions."""
    return fit._replace(
        embedding=fit.embedding[:n, :rank],
        unfiltered=fit.unfiltered[:n, :rank],
        degrees=fit.degrees[:, :n],
        node_weights=fit.node_weights[:, :n],
        filter=fit.filter[:rank, :rank],
    )


def trim_grouping(grouping: Grouping, n: int, rank: int, num_groups: int) -> Grouping:
    """The first ``num_groups`` groups of the first n nodes, in the first ``rank`` directions."""
    groups = Groups(
        labels=grouping.groups.labels[:n],
        centres=grouping.groups.centres[:num_groups, :rank],
        correlation=grouping.groups.correlation[:num_groups, :num_groups],
    )
    return Grouping(
        groups=groups,
        runner_up=np.minimum(grouping.runner_up[:n], num_groups - 1),
        membership=grouping.membership[:n],
        stability=grouping.stability[:num_groups],
    )

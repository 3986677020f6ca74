"""What the other views say about the pairs at which one view deviates."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, special

from mslbm_jax.app.analysis.fitted_view import FittedView, entries_at
from mslbm_jax.app.analysis.result import Deviations
from mslbm_jax.app.inputs.types import Matrix

_FALSE_SUPPORT_RATE = 0.01  # how often noise alone makes some other view seem to say the same


def entries_in_every_view(deviations: Deviations, views: Sequence[FittedView]) -> np.ndarray:
    """Each pair's entry in each view, (m, d); NaN where it is missing, or a node is absent."""
    rows, columns = deviations.node1, deviations.node2
    entries = np.empty((len(views), len(rows)), deviations.value.dtype)
    for s, view in enumerate(views):
        values = entries_at(view.matrix, rows, columns)
        both_present = _has_degree(view.left)[rows] & _has_degree(view.right)[columns]
        entries[s] = np.where(both_present | (values != 0), values, np.nan)
    return entries


def stands_alone(deviations: Deviations, views: Sequence[FittedView], entries: np.ndarray) -> np.ndarray:
    """Whether no other view says the same as each deviation, (d,).

    Another view says the same in any of three cases:

    - It departs from its own fit in the same direction.
    - Its entry is nearer to the deviating entry than to that entry's fitted value, once each view is
      divided by its usual size.
    - The deviation is positive, and the other view has an edge there although it is mostly zeros.
    """
    signs = np.sign(deviations.value)
    usual_sizes = np.array([_usual_size(view.matrix) for view in views])
    own_entries = entries[deviations.view, np.arange(len(signs))]
    halfway = (own_entries - deviations.value / 2) / usual_sizes[deviations.view]
    # The pair is chosen already, so this bar is far lower than the one that picks deviations out of n² pairs.
    critical_value = -special.ndtri(_FALSE_SUPPORT_RATE / max(len(views) - 1, 1))

    supported = np.zeros(len(signs), bool)
    for s, view in enumerate(views):
        residuals = entries[s] - view.fitted_at(deviations.node1, deviations.node2)
        departs_too = signs * residuals > critical_value * view.noise
        past_halfway = signs * (entries[s] / usual_sizes[s] - halfway) > 0
        has_rare_edge = (signs > 0) & (entries[s] > 0) & _is_mostly_zeros(view.matrix)
        supported |= (deviations.view != s) & (departs_too | past_halfway | has_rare_edge)
    return ~supported


def _has_degree(factor: np.ndarray) -> np.ndarray:
    """Whether each node is present in a view, (n,)."""
    return np.count_nonzero(factor, axis=1) > 0


def _usual_size(matrix: Matrix) -> float:
    """The mean size of the entries that are neither zero nor missing."""
    sizes = np.abs(matrix.data if sparse.issparse(matrix) else np.asarray(matrix))
    is_edge = sizes > 0
    return float(sizes.mean(where=is_edge, dtype=float)) if is_edge.any() else 1.0


def _is_mostly_zeros(matrix: Matrix) -> bool:
    return int((matrix != 0).sum()) < matrix.shape[0] ** 2 / 2

"""The largest entries of Θ, found without an n × n array."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.analysis.result import Deviations
from mslbm_jax.model.consensus import deviation_thresholds, view_factors
from mslbm_jax.model.fits import DirectedFit, Fit

MOST_PER_VIEW = 20_000
_CHUNK = 2**22  # numbers held at once


def _beyond(
    matrix: Any, left: np.ndarray, right: np.ndarray, limit: float
) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows, columns and values of the residuals beyond a limit, in chunks. NaN is never beyond it."""
    if sparse.issparse(matrix):
        stored, step = matrix.tocoo(), _CHUNK // left.shape[1]
        for start in range(0, max(stored.nnz, 1), step):
            rows, columns, values = (
                part[start : start + step] for part in (stored.row, stored.col, stored.data)
            )
            residuals = values - np.einsum("ij,ij->i", left[rows], right[columns])
            large = (np.abs(residuals) > limit) & (values != 0)
            yield rows[large], columns[large], residuals[large]
    else:
        step = max(_CHUNK // len(matrix), 1)
        for start in range(0, len(matrix), step):
            residuals = matrix[start : start + step] - left[start : start + step] @ right.T
            rows, columns = np.nonzero(np.abs(residuals) > limit)
            yield rows + start, columns, residuals[rows, columns]


def largest_deviations(matrices: Sequence[Any], fit: Fit | DirectedFit) -> tuple[Deviations, list[int]]:
    """Each view's largest deviations off the diagonal, as `deviations` defines them, and how many it has."""
    parts, counts = [], []
    for view, each in enumerate(zip(matrices, *view_factors(fit), deviation_thresholds(fit), strict=True)):
        rows, columns, values = map(np.concatenate, zip(*_beyond(*each), strict=True))
        listed = np.flatnonzero(rows != columns if isinstance(fit, DirectedFit) else rows < columns)
        kept = listed[np.argsort(-np.abs(values[listed]), kind="stable")[:MOST_PER_VIEW]]
        parts.append(
            (np.full(len(kept), view), rows[kept].astype(int), columns[kept].astype(int), values[kept])
        )
        counts.append(len(listed))
    return Deviations(*map(np.concatenate, zip(*parts, strict=True))), counts

"""The largest entries of Θ, found without an n × n array."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.analysis.result import Deviations
from mslbm_jax.model.consensus import deviation_thresholds, view_factors
from mslbm_jax.model.fits import DirectedFit, Fit

MOST_PER_VIEW = 20_000
_DENSE_CHUNK, _SPARSE_CHUNK = 2**22, 2**17  # numbers held at once; gathered rows should stay in the cache


def _beyond(
    matrix: Any, left: np.ndarray, right: np.ndarray, limit: float, listed: np.ufunc
) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows, columns and values of the residuals beyond a limit, in chunks. NaN is never beyond it."""
    if sparse.issparse(matrix):
        stored, step = matrix.tocoo(copy=False), max(_SPARSE_CHUNK // left.shape[1], 1)
        wanted = np.flatnonzero(listed(stored.row, stored.col) & (stored.data != 0))
        for start in range(0, max(len(wanted), 1), step):
            rows, columns, values = (
                part[wanted[start : start + step]] for part in (stored.row, stored.col, stored.data)
            )
            residuals = values - np.einsum("ij,ij->i", left.take(rows, 0), right.take(columns, 0))
            large = np.abs(residuals) > limit
            yield rows[large], columns[large], residuals[large]
    else:
        step, nodes = max(_DENSE_CHUNK // len(matrix), 1), np.arange(len(matrix))
        for start in range(0, len(matrix), step):
            residuals = matrix[start : start + step] - left[start : start + step] @ right.T
            rows, columns = np.nonzero(
                (np.abs(residuals) > limit) & listed(nodes[start:][:step, None], nodes)
            )
            yield rows + start, columns, residuals[rows, columns]


def _largest(sizes: np.ndarray) -> np.ndarray:
    """The positions of the largest sizes, falling. Only those that can be among them are sorted."""
    cut = np.partition(sizes, -MOST_PER_VIEW)[-MOST_PER_VIEW] if len(sizes) > MOST_PER_VIEW else 0
    near = np.flatnonzero(sizes >= cut)
    return near[np.argsort(-sizes[near], kind="stable")[:MOST_PER_VIEW]]


def largest_deviations(matrices: Sequence[Any], fit: Fit | DirectedFit) -> tuple[Deviations, list[int]]:
    """Each view's largest deviations off the diagonal, as `deviations` defines them, and how many it has."""
    parts, counts, listed = [], [], np.not_equal if isinstance(fit, DirectedFit) else np.less
    lefts, rights, limits = map(np.asarray, (*view_factors(fit), deviation_thresholds(fit)))
    for view, matrix in enumerate(matrices):
        chunks = _beyond(matrix, lefts[view], rights[view], limits[view], listed)
        rows, columns, values = map(np.concatenate, zip(*chunks, strict=True))
        kept = _largest(np.abs(values))
        parts.append(
            (np.full(len(kept), view), rows[kept].astype(int), columns[kept].astype(int), values[kept])
        )
        counts.append(len(values))
    return Deviations(*map(np.concatenate, zip(*parts, strict=True))), counts

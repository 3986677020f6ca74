"""One view beside its fitted values, read at chosen pairs so that no n × n array is made."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.deviations import deviation_thresholds
from mslbm_jax.fitting.fitted_views import view_factors
from mslbm_jax.steps.deviations import threshold_residuals

_DENSE_CHUNK = 2**22  # residuals held at once
_GATHERED_CHUNK = 2**17  # numbers gathered from a factor at once, few enough to stay in the cache


class Residuals(NamedTuple):
    """Some of a view's entries less their fitted values, as three parallel arrays."""

    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def entries_at(matrix: Matrix, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """A matrix's entries at these pairs."""
    indexable = sparse.csr_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
    if len(rows) == 0:  # SciPy would return a sparse array.
        return np.zeros(0, indexable.dtype)
    return indexable[rows, columns]


class FittedView(NamedTuple):
    """A view W_s and its fit ``left @ right.T``.

    Attributes:
        matrix: W_s, dense or sparse.
        left: ``H_s U``, (n, r).
        right: The same, or ``G_s V`` for a directed view.
        noise: The standard deviation of the view's noise, above zero.
        threshold: The size beyond which a residual is a deviation.
    """

    matrix: Matrix
    left: np.ndarray
    right: np.ndarray
    noise: np.floating
    threshold: np.floating

    def fitted_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """The fitted values at these pairs."""
        fitted = np.empty(len(rows), self.left.dtype)
        step = max(_GATHERED_CHUNK // self.left.shape[1], 1)
        for start in range(0, len(rows), step):
            chunk = slice(start, start + step)
            left = self.left.take(rows[chunk], axis=0)
            right = self.right.take(columns[chunk], axis=0)
            fitted[chunk] = np.einsum("ij,ij->i", left, right)
        return fitted

    def deviations(self, directed: bool) -> Residuals:
        """The residuals beyond the threshold, off the diagonal. An undirected pair comes once.

        A sparse view is searched only at its non-zero entries.
        """
        if sparse.issparse(self.matrix):
            return self._sparse_deviations(directed)
        return self._dense_deviations(directed)

    def _is_deviation(self, residuals: np.ndarray) -> np.ndarray:
        return threshold_residuals(residuals, self.threshold, shrink=False) != 0

    def _sparse_deviations(self, directed: bool) -> Residuals:
        stored = sparse.coo_array(self.matrix)
        searched = _is_listed(stored.row, stored.col, directed) & (stored.data != 0)
        rows = stored.row[searched]
        columns = stored.col[searched]
        residuals = stored.data[searched] - self.fitted_at(rows, columns)
        large = self._is_deviation(residuals)
        return Residuals(rows=rows[large], columns=columns[large], values=residuals[large])

    def _dense_deviations(self, directed: bool) -> Residuals:
        nodes = np.arange(len(self.left))
        step = max(_DENSE_CHUNK // len(nodes), 1)
        parts = []
        for start in range(0, len(nodes), step):
            chunk = slice(start, start + step)
            residuals = self.matrix[chunk] - self.left[chunk] @ self.right.T
            listed = _is_listed(nodes[chunk, None], nodes, directed)
            rows, columns = np.nonzero(self._is_deviation(residuals) & listed)
            parts.append(Residuals(rows=rows + start, columns=columns, values=residuals[rows, columns]))
        return Residuals(
            rows=np.concatenate([part.rows for part in parts]),
            columns=np.concatenate([part.columns for part in parts]),
            values=np.concatenate([part.values for part in parts]),
        )


def _is_listed(rows: np.ndarray, columns: np.ndarray, directed: bool) -> np.ndarray:
    return rows != columns if directed else rows < columns


def fitted_views(matrices: Sequence[Matrix], fit: AnyFit) -> list[FittedView]:
    """Each view with its part of the fit."""
    factors = view_factors(fit)
    lefts = np.asarray(factors.left)
    rights = np.asarray(factors.right)
    thresholds = np.asarray(deviation_thresholds(fit))
    noise = np.maximum(np.asarray(fit.noise, float), np.finfo(np.float32).tiny)
    return [
        FittedView(matrix=matrix, left=lefts[s], right=rights[s], noise=noise[s], threshold=thresholds[s])
        for s, matrix in enumerate(matrices)
    ]

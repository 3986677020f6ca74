"""Matrices of distances, in any form that a view can have."""

from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.graphs.files import read_file
from mslbm_jax.inputs.graphs.matrices import View
from mslbm_jax.inputs.graphs.objects import is_path, read_object
from mslbm_jax.inputs.raw.source import Reading, Source, read_bytes

_SAMPLE = 100


def read_distances(data: Any) -> list[View]:
    """Return each matrix of distances in a file, a frame, a graph or an array, with both triangles filled."""
    reading = Reading(directed=True, distances=True)
    if is_path(data):
        source, content = read_bytes(data)
        views = read_file(source, content, reading)
    else:
        source = Source("distances")
        if len(getattr(data, "shape", ())) == 1:
            from scipy.spatial.distance import squareform

            with source.parsing("a condensed matrix of distances"):
                data = squareform(np.asarray(data, float))
        views = read_object(source, data, reading)
    for view in views:
        matrix = view.matrix
        values = matrix.data if sparse.issparse(matrix) else matrix
        if matrix.shape[0] < 3 or not (known := values[np.isfinite(values)]).any():
            raise source.error("needs distances between at least 3 nodes")
        if known.min() < -1e-5 * known.max():
            raise source.error(f"a distance is negative ({known.min():g})")
        if np.all(matrix.diagonal() > known.mean()):
            raise source.error("its diagonal is large, so it holds similarities; give it as an ordinary view")
    source.layout += " of distances"
    return [view._replace(matrix=_both_ways(_without_false_zeros(view))) for view in views]


def _without_false_zeros(view: View) -> Any:
    """Mark zeros as unknown, unless nodes at a distance of zero are as far as each other from the rest."""
    matrix, size = view.matrix, view.matrix.shape[0]
    matrix = matrix.astype(np.result_type(matrix.dtype, np.float32), copy=False)
    if sparse.issparse(matrix):
        entries = matrix.tocoo()
        values, zero = entries.data, (entries.data == 0) & (entries.row != entries.col)
        first, second = entries.row[zero], entries.col[zero]
    else:
        for half in matrix, matrix.T:  # An empty triangle holds no distances at all.
            if not any((row[:k] > 0).any() for k, row in enumerate(half)):
                matrix = np.triu(half) + np.triu(half, 1).T
                break
        values, step = matrix, size // _SAMPLE + 1
        first, second = np.nonzero(matrix[::step] == 0)
        first, second = (ends[first * step != second] for ends in (first * step, second))
    if not len(first):
        return matrix

    def row(node: int) -> np.ndarray:
        if not sparse.issparse(matrix):
            return matrix[node]
        known, full = slice(*matrix.indptr[node : node + 2]), np.full(size, np.nan)
        full[matrix.indices[known]] = matrix.data[known]
        return full

    chosen = np.linspace(0, len(first) - 1, min(len(first), _SAMPLE)).astype(int)
    gaps = [np.nanmax(np.abs(row(first[k]) - row(second[k])), initial=0) for k in chosen]
    rounding = max(
        0.1 * np.max(values, where=np.isfinite(values), initial=0), float(not (values % 1 > 0).any())
    )
    if np.median(gaps) <= rounding:
        return matrix
    view.source.note("took a zero off the diagonal as an unknown distance, since its two nodes' rows differ")
    if sparse.issparse(matrix):
        return sparse.csr_array((values[~zero], (entries.row[~zero], entries.col[~zero])), matrix.shape)
    return np.where(matrix == 0, np.nan, matrix)


def _both_ways(matrix: Any) -> Any:
    """Let a distance that is known one way hold the other way too."""
    if sparse.issparse(matrix):
        rows, columns = (entries := matrix.tocoo()).coords
        keys = np.r_[rows, columns].astype(np.int64) * matrix.shape[0] + np.r_[columns, rows]
        keys, first = np.unique(keys, return_index=True)
        return sparse.csr_array(
            (np.tile(entries.data, 2)[first], divmod(keys, matrix.shape[0])), matrix.shape
        )
    return np.where(np.isnan(matrix), matrix.T, matrix) if np.isnan(matrix).any() else matrix

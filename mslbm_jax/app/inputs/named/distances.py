"""Matrices of distances, in any form that a view can have."""

from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import View, stored
from mslbm_jax.app.inputs.graphs.objects import read_item
from mslbm_jax.app.inputs.raw.source import Reading, Source

_SAMPLE = 100


def read_distances(data: Any) -> list[View]:
    """Return each matrix of distances in a file, a frame, a graph or an array, with both triangles filled."""
    if len(getattr(data, "shape", ())) == 1:
        from scipy.spatial.distance import squareform

        with Source("distances").parsing("a condensed matrix of distances"):
            data = squareform(np.asarray(data, float))
    views = read_item(data, "distances", Reading(directed=True, distances=True))
    source = views[0].source
    for view in views:
        values = stored(view.matrix)
        if view.size < 3 or not (known := values[np.isfinite(values)]).any():
            raise source.error("needs distances between at least 3 nodes")
        if known.min() < -1e-5 * known.max():
            raise source.error(f"a distance is negative ({known.min():g})")
        if np.all(view.matrix.diagonal() > known.mean()):
            raise source.error("its diagonal is large, so it holds similarities; give it as an ordinary view")
    source.layout += " of distances"
    return [view._replace(matrix=_both_ways(_without_false_zeros(view))) for view in views]


def _without_false_zeros(view: View) -> Any:
    """Mark zeros as unknown, unless nodes at a distance of zero are as far as each other from the rest."""
    matrix, size = view.matrix.astype(np.result_type(view.matrix.dtype, np.float32), copy=False), view.size
    if sparse.issparse(matrix):
        ends = np.array(matrix.tocoo().coords)
        zeros = ends[:, matrix.data == 0]
    else:
        for half in matrix, matrix.T:  # An empty triangle holds no distances at all.
            if not any((row[:k] > 0).any() for k, row in enumerate(half)):
                matrix = np.triu(half) + np.triu(half, 1).T
                break
        step = size // _SAMPLE + 1
        zeros = np.nonzero(matrix[::step] == 0) * np.c_[step, 1].T
    if not len(pairs := zeros.T[np.not_equal(*zeros)]):
        return matrix

    def row(node: int) -> np.ndarray:
        if not sparse.issparse(matrix):
            return matrix[node]
        known, full = matrix[[node]], np.full(size, np.nan)
        full[known.indices] = known.data
        return full

    chosen, values = pairs[:: len(pairs) // _SAMPLE + 1], stored(matrix)
    gaps = [np.nanmax(abs(row(one) - row(other)), initial=0) for one, other in chosen]
    if np.median(gaps) <= max(
        0.1 * values[np.isfinite(values)].max(), not (values % 1 > 0).any()
    ):  # as rounding explains
        return matrix
    view.source.note("took a zero off the diagonal as an unknown distance, since its two nodes' rows differ")
    if not sparse.issparse(matrix):
        return np.where(matrix == 0, np.nan, matrix)
    return sparse.csr_array((values[values != 0], tuple(ends[:, values != 0])), matrix.shape)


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

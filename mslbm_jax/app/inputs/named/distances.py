"""Matrices of distances, in any form that a view can have."""

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.objects import read_item
from mslbm_jax.app.inputs.graphs.view import View, stored
from mslbm_jax.app.inputs.raw.source import Reading, Source
from mslbm_jax.app.inputs.types import Matrix, UserData

_SAMPLE = 100


def read_distances(data: UserData) -> list[View]:
    """Return each matrix of distances in a file, a frame, a graph or an array, with both triangles filled."""
    is_condensed = len(getattr(data, "shape", ())) == 1
    if is_condensed:
        from scipy.spatial.distance import squareform

        with Source("distances").parsing("a condensed matrix of distances"):
            data = squareform(np.asarray(data, float))
    views = read_item(data, "distances", Reading(directed=True, distances=True))
    for view in views:
        _check(view)
    views[0].source.layout += " of distances"
    return [view._replace(matrix=_completed(view)) for view in views]


def _check(view: View) -> None:
    values = stored(view.matrix)
    known = values[np.isfinite(values)]
    if view.size < 3 or not known.any():
        raise view.source.error("needs distances between at least 3 nodes")
    if known.min() < -1e-5 * known.max():
        raise view.source.error(f"a distance is negative ({known.min():g})")
    if np.all(view.matrix.diagonal() > known.mean()):
        raise view.source.error(
            "its diagonal is large, so it holds similarities; give it as an ordinary view"
        )


def _completed(view: View) -> Matrix:
    matrix = view.matrix.astype(np.result_type(view.matrix.dtype, np.float32), copy=False)
    if isinstance(matrix, np.ndarray):
        matrix = _mirror_into_empty_triangle(matrix)
    if _zeros_are_unknown(matrix):
        view.source.note(
            "took a zero off the diagonal as an unknown distance, since its two nodes' rows differ"
        )
        matrix = _without_zeros(matrix)
    return _both_ways(matrix)


def _mirror_into_empty_triangle(matrix: np.ndarray) -> np.ndarray:
    """The zeros of an empty triangle are no distances at all."""
    for turned in (matrix, matrix.T):
        lower_is_empty = not any((row[:k] > 0).any() for k, row in enumerate(turned))
        if lower_is_empty:
            return np.triu(turned) + np.triu(turned, 1).T
    return matrix


def _zeros_are_unknown(matrix: Matrix) -> bool:
    """Two nodes at a true distance of zero are copies: each is as far as the other from every third node."""
    pairs = _some_pairs_at_zero(matrix)
    if not len(pairs):
        return False
    gaps = [np.nanmax(abs(_row(matrix, one) - _row(matrix, other)), initial=0) for one, other in pairs]
    values = stored(matrix)
    explained_by_rounding = 0.1 * values[np.isfinite(values)].max()
    are_whole = not (values % 1 > 0).any()
    if are_whole:
        explained_by_rounding = max(explained_by_rounding, 1)
    return bool(np.median(gaps) > explained_by_rounding)


def _some_pairs_at_zero(matrix: Matrix) -> np.ndarray:
    """An even sample of the zeros off the diagonal, shape (pairs, 2)."""
    if isinstance(matrix, np.ndarray):
        step = len(matrix) // _SAMPLE + 1
        sampled_rows, columns = np.nonzero(matrix[::step] == 0)
        rows = sampled_rows * step
    else:
        rows, columns = (ends[matrix.data == 0] for ends in matrix.tocoo().coords)
    pairs = np.column_stack([rows, columns])[rows != columns]
    return pairs[:: len(pairs) // _SAMPLE + 1]


def _row(matrix: Matrix, node: int) -> np.ndarray:
    """A node's distances, with NaN for those that a sparse matrix lacks."""
    if isinstance(matrix, np.ndarray):
        return matrix[node]
    known = matrix[[node]]
    row = np.full(matrix.shape[0], np.nan)
    row[known.indices] = known.data
    return row


def _without_zeros(matrix: Matrix) -> Matrix:
    if isinstance(matrix, np.ndarray):
        return np.where(matrix == 0, np.nan, matrix)
    entries = matrix.tocoo()
    kept = entries.data != 0
    return sparse.csr_array((entries.data[kept], (entries.row[kept], entries.col[kept])), matrix.shape)


def _both_ways(matrix: Matrix) -> Matrix:
    """Let a distance that is known one way hold the other way too."""
    if isinstance(matrix, np.ndarray):
        unknown = np.isnan(matrix)
        return np.where(unknown, matrix.T, matrix) if unknown.any() else matrix
    entries = matrix.tocoo()
    rows = np.r_[entries.row, entries.col]
    columns = np.r_[entries.col, entries.row]
    values = np.r_[entries.data, entries.data]
    _, first = np.unique(rows.astype(np.int64) * matrix.shape[0] + columns, return_index=True)
    return sparse.csr_array((values[first], (rows[first], columns[first])), matrix.shape)

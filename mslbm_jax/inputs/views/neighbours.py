"""Features and distances as a graph of nearest neighbours."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.graphs.matrices import Matrix, View, check
from mslbm_jax.inputs.raw.source import MAX_CELLS, Source
from mslbm_jax.inputs.views.distances import read_distances
from mslbm_jax.inputs.views.features import read_features

_MOST_NEIGHBOURS = 25
_BLOCK_ENTRIES = 1 << 22
_MOST_TREE_FEATURES = 8


@dataclass(frozen=True, eq=False, repr=False)
class Neighbours:
    """A view that joins each sample to its nearest neighbours. `analyse` and `align` take it.

    Attributes:
        matrix: The weights, as a symmetric (n, n) SciPy CSR array.
        nodes: The n names, or None if the samples have none.
    """

    matrix: sparse.csr_array
    nodes: Sequence[str] | None
    source: Source
    part: str = ""

    def __repr__(self) -> str:
        return f"Neighbours({self.matrix.shape[0]:,} nodes, {self.matrix.nnz // 2:,} edges)"


def from_features(table: Any) -> Any:
    """Make one view from a table with a row for each sample: a sparse graph of nearest neighbours.

    Columns are standardised, so their units do not matter, and two samples are compared on the columns that
    both have. Sparse counts, such as words, are compared by the cosine of their tf-idf. A sample with no
    values is absent from the view. The weights are those of `from_distances`. No (n, n) array is made.

    Args:
        table: A frame, a dense or sparse (samples, features) array, or a path. The samples' names are a
            frame's index, or else a column of names. Other columns of text are left out.

    Returns:
        A view for `analyse` or `align`, with its ``matrix`` and its ``nodes``. A file that holds several
        tables gives a list of them.

    Raises:
        ValueError: If there are fewer than 3 samples, a name repeats, or no column tells samples apart.

    Example:
        >>> from_features([[0.0], [1.0], [10.0], [11.0]]).matrix.toarray().argmax(axis=1).tolist()
        [1, 0, 3, 2]
    """
    return _graphs(read_features(table), _nearest_samples)


def from_distances(matrix: Any) -> Any:
    """Make one view from distances: a sparse graph of nearest neighbours.

    Each node gives its k nearest neighbours weights that fall evenly from 1 to 1 / k, and an edge has the
    mean of its two ends' weights. k is n ** 0.6, and at most 25. Only the order of each node's distances
    counts, so tight and loose groups weigh alike, and squaring the distances changes nothing.

    Args:
        matrix: A square frame or array, SciPy's condensed form, a list of pairs with a ``distance``, or a
            path. One triangle is enough. A NaN, or a pair that a list or a sparse matrix lacks, is unknown.

    Returns:
        A view as from `from_features`.

    Raises:
        ValueError: If a distance is negative, or the diagonal shows that these are similarities.

    Example:
        >>> from_distances([[0, 1, 9], [1, 0, 5], [9, 5, 0]]).matrix.toarray().tolist()
        [[0.0, 1.0, 0.5], [1.0, 0.0, 0.75], [0.5, 0.75, 0.0]]
    """
    return _graphs(read_distances(matrix), _nearest_nodes)


def _graphs(views: list[View], nearest: Callable[[View, int], tuple[np.ndarray, np.ndarray]]) -> Any:
    graphs = []
    views[0].source.layout += ", as nearest neighbours"
    for view in views:
        size = view.matrix.shape[0]
        count = min(_MOST_NEIGHBOURS, round(size**0.6))
        others, distances = nearest(view, count)
        # A weight is the share of the neighbours that are no nearer, so equal distances weigh the same.
        weights = np.zeros(distances.shape, np.float32)
        for column in distances.T:
            weights += distances <= column[:, None]
        weights /= 2 * count
        rows, places = np.nonzero(np.isfinite(distances))
        half = sparse.csr_array(
            (weights[rows, places], (rows, others[rows, places])), (size, size), np.float32
        )
        graph = view._replace(matrix=half + half.T)
        check(graph, counts=False)
        if absent := np.count_nonzero(np.diff(graph.matrix.indptr) == 0):
            view.source.note(f"{absent:,} sample(s) have nothing to compare, and are absent from this view")
        graphs.append(Neighbours(graph.matrix, view.nodes and tuple(view.nodes), view.source, view.part))
    return graphs[0] if len(graphs) == 1 else graphs


def _smallest(
    block_of: Callable[[slice], np.ndarray], size: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's nearest other rows and their distances, from a few rows of the matrix at a time."""
    others, distances = np.empty((size, count), np.int32), np.empty((size, count))
    step = max(_BLOCK_ENTRIES // size, 1)
    for start in range(0, size, step):
        rows = slice(start, start + step)
        block = block_of(rows)
        np.fill_diagonal(block[:, rows], np.inf)
        others[rows] = np.argpartition(block, count - 1, axis=1)[:, :count]
        distances[rows] = np.take_along_axis(block, others[rows], axis=1)
    return others, distances


def _nearest_nodes(view: View, count: int) -> tuple[np.ndarray, np.ndarray]:
    matrix, size = view.matrix, view.matrix.shape[0]
    if not sparse.issparse(matrix):
        return _smallest(lambda rows: np.where(np.isnan(matrix[rows]), np.inf, matrix[rows]), size, count)
    entries = matrix.tocoo()
    kept = np.flatnonzero((entries.row != entries.col) & ~np.isnan(entries.data))
    kept = kept[np.lexsort((entries.data[kept], entries.row[kept]))]
    places = np.arange(len(kept)) - np.searchsorted(entries.row[kept], entries.row[kept])
    kept, places = kept[places < count], places[places < count]
    others, distances = np.zeros((size, count), np.int32), np.full((size, count), np.inf)
    others[entries.row[kept], places], distances[entries.row[kept], places] = (
        entries.col[kept],
        entries.data[kept],
    )
    return others, distances


def _nearest_samples(view: View, count: int) -> tuple[np.ndarray, np.ndarray]:
    table, size = view.matrix, view.matrix.shape[0]
    values = table.data if sparse.issparse(table) else table
    filled = np.count_nonzero(values > 0) / max(size * table.shape[1] - np.count_nonzero(np.isnan(values)), 1)
    whole = filled < 0.5 and table.shape[1] >= 20 and not (values % 1 > 0).any()
    if filled > 0 and (filled < 0.2 or whole) and not (values < 0).any():
        return _smallest(_cosine_distances(table), size, count)
    if sparse.issparse(table):
        view.source.limit(size * table.shape[1], MAX_CELLS, "cells, in a table that is not of sparse counts")
        table = table.toarray()
    known = ~np.isnan(table)
    varied = np.fmax.reduce(table, axis=0) > np.fmin.reduce(table, axis=0)
    if not varied.any():
        raise view.source.error("no column tells one sample from another")
    table, known = table[:, varied].astype(float), known[:, varied]
    table = np.nan_to_num((table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0))
    if known.all() and table.shape[1] <= _MOST_TREE_FEATURES:
        from scipy.spatial import KDTree

        distances, others = KDTree(table).query(table, count + 1)
        # A sample is not always first among its own copies.
        kept = np.argsort(others == np.arange(size)[:, None], axis=1, kind="stable")[:, :count]
        return np.take_along_axis(others, kept, axis=1), np.take_along_axis(distances, kept, axis=1)
    return _smallest(_squared_distances(table.astype(np.float32), known), size, count)


def _cosine_distances(counts: Matrix) -> Callable[[slice], np.ndarray]:
    """Compare the rows' tf-idf. Two rows with no column in common are not neighbours at all."""
    table = sparse.csr_array(counts, dtype=np.float32, copy=True)
    table.sum_duplicates()
    table.data = np.log1p(np.nan_to_num(table.data))
    table.eliminate_zeros()
    table.data *= np.log((table.shape[0] + 1) / np.bincount(table.indices)[table.indices])
    table.data /= np.repeat(np.sqrt((table * table).sum(axis=1)), np.diff(table.indptr))
    turned = table.T.tocsr()

    def block_of(rows: slice) -> np.ndarray:
        cosines = (table[rows] @ turned).toarray()
        return np.where(cosines > 0, -cosines, np.inf)

    return block_of


def _squared_distances(table: np.ndarray, known: np.ndarray) -> Callable[[slice], np.ndarray]:
    """Compare standardised rows, whose missing cells are zero, on the columns that both have."""
    squares = table**2
    if known.all():
        lengths = squares.sum(axis=1)
        return lambda rows: lengths - 2 * table[rows] @ table.T
    known = known.astype(np.float32)

    def block_of(rows: slice) -> np.ndarray:
        shared = known[rows] @ known.T
        total = squares[rows] @ known.T + known[rows] @ squares.T - 2 * table[rows] @ table.T
        # One more column, with the mean difference of any two samples, keeps a chance match from winning.
        return np.where(shared > 0, (total + 2) / (shared + 1), np.inf)

    return block_of

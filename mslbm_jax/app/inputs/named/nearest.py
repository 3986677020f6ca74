"""The search for each node's nearest others, among distances, measurements or sparse counts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.named.scaling import Scaling, choose_scaling, scaled
from mslbm_jax.app.inputs.named.variables import one_hot
from mslbm_jax.app.inputs.types import Matrix

_BLOCK_ENTRIES = 1 << 22
_MAX_TREE_FEATURES = 8
_ROUNDING = 1e-11  # A squared distance below this share of the squared lengths is one between copies.


class Nearest(NamedTuple):
    """For each of some nodes, its nearest others in any order, and their distances, which may be infinite."""

    others: np.ndarray
    distances: np.ndarray


# Given some nodes and a count, that many nearest others for each.
Search = Callable[[np.ndarray, int], Nearest]
# Given some nodes, their rows of the matrix of distances.
DistanceRows = Callable[[np.ndarray], np.ndarray]


def among_distances(view: View) -> Search:
    """An unknown distance counts as infinite."""
    matrix = view.matrix
    if sparse.issparse(matrix):
        return _search_sparse(matrix)
    return _search_by_blocks(lambda nodes: np.fmin(matrix[nodes], np.inf), view.size)


def among_samples(view: View, given: Scaling | None = None) -> Search:
    """The distances are squared Euclidean ones, or for sparse counts, one minus the cosine."""
    scaling = choose_scaling(view, given)
    if scaling == "tfidf":
        parts = [view.matrix, *map(one_hot, view.categories)]
        counts = sparse.hstack([sparse.csr_array(part, dtype=float) for part in parts])
        return _search_by_blocks(_cosine_distances(counts), view.size)
    table = scaled(view, scaling)
    known = ~np.isnan(table)
    table = np.nan_to_num(table / np.sqrt(np.nanmean(table**2)))
    if not known.all():
        return _search_by_blocks(_distances_on_shared_columns(table, known), view.size)
    if table.shape[1] > _MAX_TREE_FEATURES:
        return _search_by_blocks(_squared_distances(table), view.size)
    return _search_tree(table)


def _search_by_blocks(distance_rows: DistanceRows, size: int) -> Search:
    """Search a few rows of the matrix of distances at a time."""

    def search(nodes: np.ndarray, count: int) -> Nearest:
        others = np.empty((len(nodes), count), np.int32)
        distances = np.empty((len(nodes), count))
        step = max(_BLOCK_ENTRIES // size, 1)
        for start in range(0, len(nodes), step):
            rows = slice(start, start + step)
            block = distance_rows(nodes[rows])
            block[np.arange(len(block)), nodes[rows]] = np.inf  # A node is not its own neighbour.
            others[rows] = np.argpartition(block, count - 1, axis=1)[:, :count]
            distances[rows] = np.take_along_axis(block, others[rows], axis=1)
        return Nearest(others=others, distances=distances)

    return search


def _search_sparse(matrix: sparse.csr_array) -> Search:
    def search(nodes: np.ndarray, count: int) -> Nearest:
        entries = matrix[nodes].tocoo()
        rows, columns = entries.coords
        values = np.where(nodes[rows] == columns, np.inf, np.fmin(entries.data, np.inf))
        # The entries come row by row, so sorting each row leaves every row where it was.
        nearest_first = np.lexsort((values, rows))
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        kept = places < count
        others = np.zeros((len(nodes), count), np.int32)
        distances = np.full((len(nodes), count), np.inf)
        others[rows[kept], places[kept]] = columns[nearest_first[kept]]
        distances[rows[kept], places[kept]] = values[nearest_first[kept]]
        return Nearest(others=others, distances=distances)

    return search


def _search_tree(table: np.ndarray) -> Search:
    from scipy.spatial import KDTree

    tree = KDTree(table)

    def search(nodes: np.ndarray, count: int) -> Nearest:
        distances, others = tree.query(table[nodes], count + 1)
        # A sample is not always first among its own copies, so move it to the end, and cut that off.
        kept = np.argsort(others == nodes[:, None], axis=1, kind="stable")[:, :count]
        return Nearest(
            others=np.take_along_axis(others, kept, axis=1),
            distances=np.take_along_axis(distances, kept, axis=1) ** 2,
        )

    return search


def _cosine_distances(counts: Matrix) -> DistanceRows:
    """Compare the rows' tf-idf. Two rows with no column in common are not neighbours at all."""
    table = sparse.csr_array(counts, dtype=float, copy=True)
    table.sum_duplicates()
    table.data = np.log1p(np.nan_to_num(table.data))
    table.eliminate_zeros()
    document_frequency = np.bincount(table.indices)
    table.data *= np.log((table.shape[0] + 1) / document_frequency[table.indices])
    lengths = np.sqrt((table * table).sum(axis=1))
    table.data /= np.repeat(lengths, np.diff(table.indptr))
    transposed = table.T.tocsr()

    def distance_rows(rows: np.ndarray) -> np.ndarray:
        cosines = (table[rows] @ transposed).toarray()
        distances = np.where(cosines < 1 - _ROUNDING, 1 - cosines, 0)
        return np.where(cosines > 0, distances, np.inf)

    return distance_rows


def _squared_distances(table: np.ndarray) -> DistanceRows:
    """One product gives the whole of |x|² − 2 x·y + |y|²."""
    squared_lengths = (table**2).sum(axis=1)
    ones = np.ones(len(table))
    left = np.c_[-2 * table, squared_lengths, ones]
    right = np.c_[table, ones, squared_lengths]

    def distance_rows(rows: np.ndarray) -> np.ndarray:
        block = left[rows] @ right.T
        block[block < _ROUNDING * squared_lengths[rows, None]] = 0
        return block

    return distance_rows


def _distances_on_shared_columns(table: np.ndarray, known: np.ndarray) -> DistanceRows:
    """The mean squared difference of two rows where both are known. Missing cells hold zero."""
    squares = table**2
    known = known.astype(float)

    def distance_rows(rows: np.ndarray) -> np.ndarray:
        shared = known[rows] @ known.T
        total = squares[rows] @ known.T + known[rows] @ squares.T - 2 * table[rows] @ table.T
        # One more column, with the mean difference of any two samples, keeps a chance match from winning.
        return np.where(shared > 0, (total + 2) / (shared + 1), np.inf)

    return distance_rows

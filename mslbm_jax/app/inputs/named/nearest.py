"""The search for each node's nearest others, among distances, measurements or sparse counts."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import Matrix, View, stored
from mslbm_jax.app.inputs.named.scaling import scaled
from mslbm_jax.app.inputs.raw.source import MAX_CELLS

# Given some nodes and a count: that many nearest others for each, and their distances, which may be infinite.
Search = Callable[[np.ndarray, int], tuple[np.ndarray, np.ndarray]]

_BLOCK_ENTRIES = 1 << 22
_MOST_TREE_FEATURES = 8
_ROUNDING = 1e-11  # A squared distance below this share of the squared lengths is one between copies.


def _by_blocks(block_of: Callable[[np.ndarray], np.ndarray], size: int) -> Search:
    """Search a few rows of the matrix of distances at a time."""

    def search(nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        others, distances = np.empty((len(nodes), count), np.int32), np.empty((len(nodes), count))
        step = max(_BLOCK_ENTRIES // size, 1)
        for start in range(0, len(nodes), step):
            rows = slice(start, start + step)
            block = block_of(nodes[rows])
            block[np.arange(len(block)), nodes[rows]] = np.inf
            others[rows] = np.argpartition(block, count - 1, axis=1)[:, :count]
            distances[rows] = np.take_along_axis(block, others[rows], axis=1)
        return others, distances

    return search


def among_distances(view: View) -> Search:
    matrix = view.matrix
    if not sparse.issparse(matrix):
        return _by_blocks(lambda nodes: np.fmin(matrix[nodes], np.inf), matrix.shape[0])

    def search(nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = (entries := matrix[nodes].tocoo()).coords
        values = np.where(nodes[rows] == columns, np.inf, np.fmin(entries.data, np.inf))
        places = np.arange(len(rows)) - np.searchsorted(rows, rows)
        nearest, slots = (
            np.lexsort((values, rows))[places < count],
            np.array([rows, places])[:, places < count],
        )
        others, distances = np.zeros((len(nodes), count), np.int32), np.full((len(nodes), count), np.inf)
        others[*slots], distances[*slots] = columns[nearest], values[nearest]
        return others, distances

    return search


def among_samples(view: View) -> Search:
    table, size = view.matrix, view.size
    values = stored(table)
    filled = np.count_nonzero(values > 0) / max(size * table.shape[1] - np.count_nonzero(np.isnan(values)), 1)
    whole = filled < 0.5 and table.shape[1] >= 20 and not (values % 1 > 0).any()
    if filled > 0 and (filled < 0.2 or whole) and not (values < 0).any():
        view.source.columns["scaling"] = "as tf-idf"
        return _by_blocks(_cosine_distances(table), size)
    if sparse.issparse(table):
        view.source.limit(size * table.shape[1], MAX_CELLS, "cells, in a table that is not of sparse counts")
        table = table.toarray()
    table = scaled(view.source, table)
    table, known = np.nan_to_num(table / np.sqrt(np.nanmean(table**2))), ~np.isnan(table)
    if not known.all() or table.shape[1] > _MOST_TREE_FEATURES:
        return _by_blocks(_squared_distances(table, known), size)
    from scipy.spatial import KDTree

    tree = KDTree(table)

    def search(nodes: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        distances, others = tree.query(table[nodes], count + 1)
        # A sample is not always first among its own copies.
        kept = np.argsort(others == nodes[:, None], axis=1, kind="stable")[:, :count]
        return np.take_along_axis(others, kept, axis=1), np.take_along_axis(distances, kept, axis=1) ** 2

    return search


def _cosine_distances(counts: Matrix) -> Callable[[np.ndarray], np.ndarray]:
    """Compare the rows' tf-idf. Two rows with no column in common are not neighbours at all."""
    table = sparse.csr_array(counts, dtype=float, copy=True)
    table.sum_duplicates()
    table.data = np.log1p(np.nan_to_num(table.data))
    table.eliminate_zeros()
    table.data *= np.log((table.shape[0] + 1) / np.bincount(table.indices)[table.indices])
    table.data /= np.repeat(np.sqrt((table * table).sum(axis=1)), np.diff(table.indptr))
    turned = table.T.tocsr()

    def block_of(rows: np.ndarray) -> np.ndarray:
        cosines = (table[rows] @ turned).toarray()
        return np.where(cosines > 0, (1 - cosines) * (cosines < 1 - _ROUNDING), np.inf)

    return block_of


def _squared_distances(table: np.ndarray, known: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Compare standardised rows, whose missing cells are zero, on the columns that both have."""
    squares = table**2
    if known.all():
        lengths = squares.sum(axis=1)
        # One product gives the whole of |x|² - 2 x·y + |y|².
        left, right = (
            np.c_[-2 * table, lengths, np.ones(len(table))],
            np.c_[table, np.ones(len(table)), lengths],
        )

        def whole_block(rows: np.ndarray) -> np.ndarray:
            block = left[rows] @ right.T
            block[block < _ROUNDING * lengths[rows, None]] = 0
            return block

        return whole_block
    known = known.astype(float)

    def block_of(rows: np.ndarray) -> np.ndarray:
        shared = known[rows] @ known.T
        total = squares[rows] @ known.T + known[rows] @ squares.T - 2 * table[rows] @ table.T
        # One more column, with the mean difference of any two samples, keeps a chance match from winning.
        return np.where(shared > 0, (total + 2) / (shared + 1), np.inf)

    return block_of

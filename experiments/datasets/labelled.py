"""Sets of real data with known groups, as symmetric views.

A set is an ``.npz`` file with ``labels`` (n,), from 0 and with −1 for unknown, and ``view_names`` (m,).
View s is a table ``features{s}`` (n, d), or a graph: ``graph{s}_row``, ``graph{s}_col``, ``graph{s}_val``.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from experiments.scoring.cosines import unit_rows

_COUNTS_BELOW = 0.2  # a table without negative entries, and with a smaller share not zero, is of word counts
_FEWEST_NEIGHBOURS = 10
_MOST_NEIGHBOURS = 20


class LabelledSet(NamedTuple):
    """The views of each case, (m, n, n), by the case's name, and the labels that the cases share, (n,)."""

    cases: dict[str, np.ndarray]
    labels: np.ndarray


def files_in(folder: Path) -> list[Path]:
    """The sets in a folder, the largest file first."""
    return sorted(folder.glob("*.npz"), key=lambda path: (-path.stat().st_size, path))


def _cosines(table: np.ndarray) -> np.ndarray:
    """The cosines of rows: after tf-idf for what look like word counts, or else after standardising."""
    used = table != 0
    if used.mean() < _COUNTS_BELOW and (table >= 0).all():
        scaled = np.log1p(table) * np.log(len(table) / used.sum(axis=0).clip(1))
    else:
        scaled = (table - table.mean(axis=0)) / table.std(axis=0).clip(1e-12)
    rows = unit_rows(scaled, shortest=1e-12).astype(np.float32)
    return rows @ rows.T


def neighbour_graph(similarities: np.ndarray, neighbours: int) -> np.ndarray:
    """The unweighted graph that joins each node to its nearest others, where their similarity is positive."""
    n = len(similarities)
    distances = np.where(np.eye(n, dtype=bool), np.inf, -similarities)
    nearest = distances.argpartition(neighbours)[:, :neighbours]
    chosen = np.zeros((n, n), bool)
    np.put_along_axis(chosen, nearest, True, axis=1)
    chosen &= similarities > 0
    return (chosen | chosen.T).astype(np.float32)


def _stored_graph(arrays: Mapping[str, np.ndarray], view: int, n: int) -> np.ndarray:
    """A list of edges as a symmetric matrix without loops."""
    rows, columns, values = (arrays[f"graph{view}_{part}"] for part in ("row", "col", "val"))
    matrix = np.zeros((n, n), np.float32)
    np.add.at(matrix, (rows, columns), values)
    np.fill_diagonal(matrix, 0)
    return np.maximum(matrix, matrix.T)


def _from_arrays(name: str, arrays: Mapping[str, np.ndarray]) -> LabelledSet:
    labels = arrays["labels"]
    n = len(labels)
    m = len(arrays["view_names"])
    order = np.random.default_rng(0).permutation(n)
    shuffled = np.ix_(order, order)
    group_size = n // (labels.max() + 1)
    neighbours = np.clip(group_size // 2, _FEWEST_NEIGHBOURS, _MOST_NEIGHBOURS)

    graphs = []
    dense_views = []
    for view in range(m):
        if f"features{view}" in arrays:
            similarities = _cosines(arrays[f"features{view}"].astype(np.float32))[shuffled]
            graphs.append(neighbour_graph(similarities, neighbours))
            dense_views.append((similarities + similarities.T) / 2)
        else:
            graphs.append(_stored_graph(arrays, view, n)[shuffled])

    cases = {name: np.stack(graphs)}
    if len(dense_views) == m:
        cases[f"{name}, cosines"] = np.stack(dense_views)
    return LabelledSet(cases, labels[order])


def load(path: Path) -> LabelledSet:
    """Read a set, and shuffle its nodes so that their order gives no hint.

    The first case has the file's name, and in it tables become graphs of neighbours. A set that has only
    tables gives their cosines as a second case.
    """
    arrays = dict(np.load(path))
    try:
        return _from_arrays(path.stem, arrays)
    except KeyError as error:
        raise ValueError(f"{path} has no array {error}") from None

"""Sets of real data with known groups, as symmetric views, and the damage that is done to them.

A set is an ``.npz`` file with ``labels`` (n,), from 0 and with −1 for unknown, and ``view_names`` (m,).
View s is a table ``features{s}`` (n, d), or a graph: ``graph{s}_row``, ``graph{s}_col``, ``graph{s}_val``.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from experiments import _peers


def _similarities(table: np.ndarray) -> np.ndarray:
    """The cosines of rows: after tf-idf for what look like word counts, or else after standardising."""
    used = table != 0
    if used.mean() < 0.2 and (table >= 0).all():
        scaled = np.log1p(table) * np.log(len(table) / used.sum(axis=0).clip(1))
    else:
        scaled = (table - table.mean(axis=0)) / table.std(axis=0).clip(1e-12)
    rows = _peers.directions(scaled).astype("f")
    return rows @ rows.T


def nearest(similarities: np.ndarray, count: int) -> np.ndarray:
    """The unweighted graph that joins each node to its nearest others, where their similarity is positive."""
    n = len(similarities)
    distances = np.where(np.eye(n, dtype=bool), np.inf, -similarities)
    chosen = np.zeros((n, n), bool)
    chosen[np.arange(n)[:, None], distances.argpartition(count)[:, :count]] = True
    chosen &= similarities > 0
    return (chosen | chosen.T).astype("f")


def load(path: Path) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A set's cases by name, each (m, n, n), and their labels. Nodes are shuffled, so order gives no hint.

    In the first case, tables become graphs of neighbours. A set without graphs gives its cosines as a second.
    """
    stored, graphs, cosines = dict(np.load(path)), [], []
    try:
        labels, m = stored["labels"], len(stored["view_names"])
        n, order = len(labels), np.random.default_rng(0).permutation(len(labels))
        neighbours, shuffled = min(max(n // (labels.max() + 1) // 2, 10), 20), np.ix_(order, order)
        for view in range(m):
            if (table := stored.get(f"features{view}")) is not None:
                matrix = _similarities(table.astype("f"))[shuffled]
                graphs.append(nearest(matrix, neighbours))
                cosines.append((matrix + matrix.T) / 2)
            else:
                rows, columns, values = (stored[f"graph{view}_{part}"] for part in ("row", "col", "val"))
                np.add.at(matrix := np.zeros((n, n), "f"), (rows, columns), values * (rows != columns))
                graphs.append(np.maximum(matrix, matrix.T)[shuffled])
    except KeyError as error:
        raise ValueError(f"{path} has no array {error}") from None
    cases = {path.stem: graphs} | ({f"{path.stem}, cosines": cosines} if len(cosines) == m else {})
    return {name: np.stack(views) for name, views in cases.items()}, labels[order]


def _outliers(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random pairs get twenty times the mean entry: a tenth as many as there are entries, and 2% at most."""

    def spoil(view: np.ndarray) -> np.ndarray:
        sizes = np.abs(view[view != 0])
        hit = np.triu(rng.random(view.shape) < min(sizes.size / view.size / 10, 0.02), 1)
        return np.where(hit | hit.T, 20 * sizes.mean(), view)

    return np.stack([spoil(view) for view in views])


def _strays(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The first half of the views come a second time, each with its nodes in a random order."""
    copies = [view[np.ix_(*2 * [rng.permutation(len(view))])] for view in views[: (len(views) + 1) // 2]]
    return np.stack([*views, *copies])


def _absent(views: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each node keeps one view, and leaves each other with a chance of a quarter."""
    m, n = views.shape[:2]
    gone = rng.random((m, n)) <= 0.25
    gone[rng.integers(m, size=n), np.arange(n)] = False
    return np.where(gone[:, :, None] | gone[:, None], 0, views)


DAMAGES: dict[str, Callable[[np.ndarray, np.random.Generator], np.ndarray]] = {
    "clean": lambda views, rng: views,
    "outliers": _outliers,
    "strays": _strays,
    "absent": _absent,
}

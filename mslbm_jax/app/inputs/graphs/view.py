"""One view as it was read, and the checks on its values."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.types import Matrix


class View(NamedTuple):
    """A matrix and where it came from. It is square, unless it holds features or the rows of new nodes.

    Attributes:
        source: The file or the object.
        nodes: The names of its rows, if they have any.
        matrix: The values. NaN is missing.
        part: Its name within a file of several views.
        is_layer: Whether that name is a layer's, which can stand without the file's.
        counts: The counts, once the matrix is their SPPMI.
        columns: The names of its columns, where they are not those of its rows.
        pseudocount: What was taken off every entry.
        categories: Beside features, each column of repeated words, as codes from 0 or NaN.
    """

    source: Source
    nodes: Sequence[str] | None
    matrix: Matrix
    part: str = ""
    is_layer: bool = False
    counts: Matrix | None = None
    columns: Sequence[str] | None = None
    pseudocount: float = 0.0
    categories: tuple[np.ndarray, ...] = ()

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    @property
    def names(self) -> Sequence[str]:
        """Nodes without names are numbered from 0."""
        return self.nodes or [str(k) for k in range(self.size)]

    def describe_pair(self, i: int, j: int) -> str:
        pair = f"{self.names[i]!r} to {self.names[j]!r}"
        return f"{pair} (in {self.part!r})" if self.part else pair


def stored(matrix: Matrix) -> np.ndarray:
    """The entries of a dense matrix, or those that a sparse one holds."""
    return matrix if isinstance(matrix, np.ndarray) else matrix.data


def as_dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def locate(matrix: Matrix, position: int | np.integer) -> tuple[int, int]:
    """The row and the column of a position among the `stored` entries."""
    if isinstance(matrix, np.ndarray):
        return divmod(int(position), matrix.shape[1])
    entries = matrix.tocoo()
    return entries.row[position], entries.col[position]


def finite_diagonal(view: View) -> View:
    """Mark an infinite diagonal, such as the Fisher transform of a correlation of 1, as missing."""
    infinite = np.flatnonzero(np.isinf(view.matrix.diagonal()))
    if not len(infinite):
        return view
    view.source.note("took the infinite values on the diagonal as missing")
    matrix = view.matrix.copy()
    matrix[infinite, infinite] = np.nan
    return view._replace(matrix=matrix)


def check(view: View, counts: bool) -> None:
    """Refuse names that repeat or do not fit, infinite values and negative counts."""
    source = view.source
    if view.nodes is not None and len(view.nodes) != view.size:
        raise source.error(f"{view.part or 'it'} has {view.size} rows, but there are {len(view.nodes)} names")
    if view.nodes:
        ((commonest, count),) = Counter(view.nodes).most_common(1)
        if count > 1:
            raise source.error(f"{count} nodes are named {commonest!r}")
    values = stored(view.matrix)
    largest = np.finfo(np.float32).max
    least = 0 if counts else -largest
    wrong = (values > largest) | (values < least)
    if wrong.any():
        value = values.flat[wrong.argmax()]
        pair = view.describe_pair(*locate(view.matrix, wrong.argmax()))
        cause = "a negative count" if counts and value < 0 else "infinite or too large"
        raise source.error(f"the value from {pair} is {cause} ({value:g})")

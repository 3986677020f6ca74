"""One view as a matrix: built from edges, checked, and made symmetric."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.raw.source import MAX_CELLS, Reading, Source
from mslbm_jax.app.inputs.tables.edges import Edges

# A NumPy array or a SciPy sparse array.
Matrix = Any

_DIRECTED = "pass --directed if the direction matters"


class View(NamedTuple):
    """A square matrix with its nodes' names, if it has any, and its name within a file of several.

    A layer's name can stand alone, where another part's follows its file's. `margins` are the sums of the
    columns of counts, once the matrix is their SPPMI. The rows of new nodes have `columns` with other names.
    """

    source: Source
    nodes: Sequence[str] | None
    matrix: Matrix
    part: str = ""
    is_layer: bool = False
    margins: np.ndarray | None = None
    columns: Sequence[str] | None = None

    @property
    def size(self) -> int:
        return self.matrix.shape[0]

    @property
    def names(self) -> Sequence[str]:
        """Nodes without names are numbered from 0."""
        return self.nodes or [*map(str, range(self.size))]

    def pair(self, i: Any, j: Any) -> str:
        return f"{self.names[i]!r} to {self.names[j]!r}" + (f" (in {self.part!r})" if self.part else "")


def stored(matrix: Matrix) -> np.ndarray:
    """The entries of a dense matrix, or those that a sparse one holds."""
    return matrix.data if sparse.issparse(matrix) else matrix


def finite_diagonal(view: View) -> View:
    """Mark an infinite diagonal, such as the Fisher transform of a correlation of 1, as missing."""
    if not (infinite := np.flatnonzero(np.isinf(view.matrix.diagonal()))).size:
        return view
    view.source.note("took the infinite values on the diagonal as missing")
    matrix = view.matrix.copy()
    matrix[infinite, infinite] = np.nan
    return view._replace(matrix=matrix)


def check(view: View, counts: bool) -> None:
    """Refuse names that repeat or do not fit, infinite values and negative counts."""
    if view.nodes is not None and len(view.nodes) != view.size:
        raise view.source.error(
            f"{view.part or 'it'} has {view.size} rows, but there are {len(view.nodes)} names"
        )
    for name, count in Counter(view.nodes or ()).most_common(1):
        if count > 1:
            raise view.source.error(f"{count} nodes are named {name!r}")
    values = stored(view.matrix)
    most = np.finfo(np.float32).max
    wrong = (values > most) | (values < (0 if counts else -most))
    if wrong.any():
        k = wrong.argmax()
        i, j = [ends[k] for ends in view.matrix.tocoo().coords] if wrong.ndim == 1 else divmod(k, len(wrong))
        cause = "a negative count" if counts and values.flat[k] < 0 else "infinite or too large"
        raise view.source.error(f"the value from {view.pair(i, j)} is {cause} ({values.flat[k]:g})")


def _differ(a: np.ndarray, b: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Flag differences beyond rounding, given all of a view's values. NaN differs from nothing."""
    scale = np.sum(np.abs(values), dtype=np.float64, where=np.isfinite(values)) / max(values.size, 1)
    return np.abs(a - b) > 1e-5 * (np.abs(a) + np.abs(b)) + 1e-6 * float(scale)


def _merge(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Average two values that agree, or take the one that is not missing."""
    return np.fmin(a, b) / 2 + np.fmax(a, b) / 2


def from_layers(source: Source, edges: Edges, reading: Reading) -> list[View]:
    """Build a sparse view from each layer of a list."""
    layers = {name: edges.take(rows) for name, rows in edges.layers.items()} if edges.layers else {"": edges}
    source.limit(len(layers) * len(edges.nodes), MAX_CELLS, "layers times nodes")
    views = []
    source.flags.add("no rows")
    for name, own in layers.items():
        if (directed := reading.directed and not np.all(own.mutual)) and own.mutual is not None:
            count, back = len(own.first), np.flatnonzero(own.mutual & (own.first != own.second))
            own = own.take(np.r_[:count, back])
            own.first[count:], own.second[count:] = own.second[back], own.first[back]
        view = from_edges(source, own, reading.counts, directed)
        views.append(view._replace(part=name, is_layer=True) if len(layers) > 1 else view)
    return views


def from_edges(source: Source, edges: Edges, counts: bool = False, directed: bool = False) -> View:
    """Build a sparse view, with one value for each pair."""
    size = len(edges.nodes)
    weights = np.ones(len(edges.first)) if edges.weights is None else edges.weights
    view = View(source, edges.nodes, sparse.csr_array((size, size)))

    def error(edge: Any, cause: str) -> Exception:
        pair = view.pair(edges.first[edge], edges.second[edge])
        line = None if edges.lines is None else edges.lines[edge]
        return source.error(f"the value from {pair} is {weights[edge]:g}{cause}", line)

    def clash(rows: np.ndarray, how: str, advice: str) -> Exception:
        other, one = sorted(rows)
        where = "" if edges.lines is None or not edges.lines[other] else f" on line {edges.lines[other]}"
        return error(one, f", but {weights[other]:g}{how}{where}; {advice}")

    if counts and (weights < 0).any():
        raise error(np.argmax(weights < 0), ", a negative count")
    if not len(weights):
        return view
    # One sort brings a pair's repeats together, followed by those of its reverse.
    low, high = np.minimum(edges.first, edges.second), np.maximum(edges.first, edges.second)
    keys = (low.astype(np.int64) * size + high) * 2 + (edges.first > edges.second)
    order = np.argsort(keys)
    keys, values = keys[order], weights[order]
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    if repeats := len(keys) - len(starts):
        largest = np.fmax.reduceat(values, starts)
        if counts:
            source.note(f"summed the counts of {repeats:,} repeated row(s)")
            largest = np.where(np.isnan(largest), np.nan, np.add.reduceat(np.nan_to_num(values), starts))
        elif (wrong := _differ(np.fmin.reduceat(values, starts), largest, values)).any():
            rows = order[keys == keys[starts[wrong.argmax()]]]
            rows = rows[[np.nanargmin(weights[rows]), np.nanargmax(weights[rows])]]
            raise clash(rows, "", "keep one, pass --counts to add them, or --layer COLUMN to part them")
        else:
            source.drop(repeats, "row(s) that repeat an earlier one")
        keys, values, order = keys[starts], largest, order[starts]
    ends = np.array([edges.first[order], edges.second[order]])
    if not directed:
        back = np.flatnonzero(keys[1:] // 2 == keys[:-1] // 2) + 1
        one, other = values[back - 1], values[back]
        wrong = _differ(one, other, values)
        if not wrong.any():
            values[back - 1] = _merge(one, other)
            if 0 < 2 * len(back) < np.not_equal(*ends).sum():
                source.note(f"only {len(back):,} pair(s) are listed both ways, each one edge; {_DIRECTED}")
        elif counts and repeats:  # A log of events, in which the order within a pair is chance.
            source.note(f"summed the two directions of {len(back):,} pair(s); {_DIRECTED}")
            values[back - 1] = np.where(np.isnan(one + other), np.fmax(one, other), one + other)
        else:
            raise clash(order[back[wrong.argmax()] - [0, 1]], " the other way", _DIRECTED)
        ends, values = np.delete(ends, back, 1), np.delete(values, back)
        off = np.not_equal(*ends)
        ends, values = np.c_[ends, ends[::-1, off]], np.r_[values, values[off]]
    return view._replace(matrix=sparse.csr_array((values, tuple(ends)), (size, size)))


def symmetric(view: View) -> View:
    """Mirror a matrix with one triangle filled, or even out rounding. Refuse other asymmetry."""
    matrix, is_sparse = view.matrix, sparse.issparse(view.matrix)
    module: Any = sparse if is_sparse else np
    lower, upper = module.tril(matrix, -1), module.triu(matrix, 1)
    has_lower, has_upper = ((abs(stored(half)) > 0).any() for half in (lower, upper))
    if has_lower != has_upper:
        view.source.note(f"only one triangle is filled, so it was mirrored; {_DIRECTED}")
        half, diagonal = lower if has_lower else upper, matrix.diagonal()
        matrix = half + half.T + (sparse.diags_array(diagonal) if is_sparse else np.diag(diagonal))
        return view._replace(matrix=sparse.csr_array(matrix) if is_sparse else matrix)
    del lower, upper
    if is_sparse:
        # As real and imaginary parts, the matrix and its transpose come to share one pattern.
        turned = matrix.T.astype(complex)
        turned.data.imag, turned.data.real = turned.data.real.copy(), 0
        both = sparse.coo_array(matrix + turned)
        forward, backward = both.data.real, both.data.imag
    else:
        forward, backward = matrix, matrix.T
    if (wrong := _differ(forward, backward, forward)).any():
        k = wrong.argmax()
        i, j = (both.row[k], both.col[k]) if is_sparse else divmod(k, len(matrix))
        raise view.source.error(
            f"not symmetric: the value from {view.pair(i, j)} is {matrix[i, j]:g}, "
            f"but {matrix[j, i]:g} the other way; {_DIRECTED}"
        )
    merged = _merge(forward, backward)
    return view._replace(matrix=sparse.csr_array((merged, both.coords), both.shape) if is_sparse else merged)

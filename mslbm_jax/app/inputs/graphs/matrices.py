"""From a list of edges to sparse views, with one value for each pair of nodes."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.symmetry import DIRECTED_ADVICE, differ, merge
from mslbm_jax.app.inputs.graphs.view import View
from mslbm_jax.app.inputs.raw.limits import MAX_CELLS
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source
from mslbm_jax.app.inputs.tables.edges import Edges


class _Sorted(NamedTuple):
    """Edges in an order that brings a pair's repeats together, followed by those of its reverse.

    Attributes:
        keys: Twice a number for the unordered pair, plus 1 for the reverse.
        values: The weights.
        rows: Each one's position in the list as it was given.
    """

    keys: np.ndarray
    values: np.ndarray
    rows: np.ndarray


def from_layers(source: Source, edges: Edges, reading: Reading) -> list[View]:
    """Build a view from each layer of a list."""
    layers = {name: edges.take(rows) for name, rows in edges.layers.items()} if edges.layers else {"": edges}
    source.limit(len(layers) * len(edges.nodes), MAX_CELLS, "layers times nodes")
    source.has_rows = False
    views = []
    for name, layer in layers.items():
        all_undirected = layer.undirected is not None and layer.undirected.all()
        directed = reading.directed and not all_undirected
        if directed:
            layer = _undirected_both_ways(layer)
        view = from_edges(source, layer, reading.counts, directed)
        views.append(view._replace(part=name, is_layer=True) if len(layers) > 1 else view)
    return views


def _undirected_both_ways(edges: Edges) -> Edges:
    """Add the reverse of each edge that is declared to have no direction."""
    if edges.undirected is None:
        return edges
    reversible = np.flatnonzero(edges.undirected & (edges.first != edges.second))
    extended = edges.take(np.r_[np.arange(len(edges.first)), reversible])
    return extended._replace(
        first=np.r_[edges.first, edges.second[reversible]],
        second=np.r_[edges.second, edges.first[reversible]],
    )


def from_edges(source: Source, edges: Edges, counts: bool = False, directed: bool = False) -> View:
    """Build one view. The manual has a table of what becomes of a pair that is listed again."""
    size = len(edges.nodes)
    weights = np.ones(len(edges.first)) if edges.weights is None else edges.weights
    if counts and (weights < 0).any():
        row = np.argmax(weights < 0)
        raise _edge_error(source, edges, row, f"{weights[row]:g}, a negative count")
    if not len(weights):
        return View(source, edges.nodes, sparse.csr_array((size, size)))

    distinct = _without_repeats(source, edges, _sort(edges, weights), counts)
    if not directed:
        # Counts that repeat are a log of events, in which the order within a pair is chance.
        is_log = counts and len(distinct.rows) < len(weights)
        distinct = _without_reverses(source, edges, distinct, is_log)
    rows = edges.first[distinct.rows]
    columns = edges.second[distinct.rows]
    values = distinct.values
    if not directed:
        off_diagonal = rows != columns
        rows, columns = np.r_[rows, columns[off_diagonal]], np.r_[columns, rows[off_diagonal]]
        values = np.r_[values, values[off_diagonal]]
    return View(source, edges.nodes, sparse.csr_array((values, (rows, columns)), (size, size)))


def _sort(edges: Edges, weights: np.ndarray) -> _Sorted:
    low = np.minimum(edges.first, edges.second).astype(np.int64)
    high = np.maximum(edges.first, edges.second)
    keys = 2 * (low * len(edges.nodes) + high) + (edges.first > edges.second)
    rows = np.argsort(keys)
    return _Sorted(keys=keys[rows], values=weights[rows], rows=rows)


def _without_repeats(source: Source, edges: Edges, listed: _Sorted, counts: bool) -> _Sorted:
    """Sum the counts of a pair that is listed again the same way. Other weights must agree."""
    starts = np.flatnonzero(np.r_[True, listed.keys[1:] != listed.keys[:-1]])
    repeats = len(listed.keys) - len(starts)
    if not repeats:
        return listed
    largest = np.fmax.reduceat(listed.values, starts)
    if counts:
        source.note(f"summed the counts of {repeats:,} repeated row(s)")
        sums = np.add.reduceat(np.nan_to_num(listed.values), starts)
        values = np.where(np.isnan(largest), np.nan, sums)
    else:
        wrong = differ(np.fmin.reduceat(listed.values, starts), largest, listed.values)
        if wrong.any():
            same_pair = np.flatnonzero(listed.keys == listed.keys[starts[wrong.argmax()]])
            weights = listed.values[same_pair]
            extremes = same_pair[[np.nanargmin(weights), np.nanargmax(weights)]]
            advice = "keep one, pass --counts to add them, or --layer COLUMN to part them"
            raise _conflict(source, edges, listed.rows[extremes], "", advice)
        source.drop(repeats, "row(s) that repeat an earlier one")
        values = largest
    return _Sorted(keys=listed.keys[starts], values=values, rows=listed.rows[starts])


def _without_reverses(source: Source, edges: Edges, listed: _Sorted, is_log: bool) -> _Sorted:
    """Make one edge of a pair that is listed both ways. Its two values must agree, except in a log."""
    pairs = listed.keys // 2
    forward = np.flatnonzero(pairs[1:] == pairs[:-1])
    backward = forward + 1
    one, other = listed.values[forward], listed.values[backward]
    wrong = differ(one, other, listed.values)
    values = listed.values.copy()
    if not wrong.any():
        values[forward] = merge(one, other)
        off_diagonal = np.count_nonzero((edges.first != edges.second)[listed.rows])
        if 0 < 2 * len(forward) < off_diagonal:
            source.note(
                f"only {len(forward):,} pair(s) are listed both ways, each one edge; {DIRECTED_ADVICE}"
            )
    elif is_log:
        source.note(f"summed the two directions of {len(forward):,} pair(s); {DIRECTED_ADVICE}")
        values[forward] = np.where(np.isnan(one + other), np.fmax(one, other), one + other)
    else:
        rows = listed.rows[[forward[wrong.argmax()], backward[wrong.argmax()]]]
        raise _conflict(source, edges, rows, " the other way", DIRECTED_ADVICE)
    return _Sorted(
        keys=np.delete(listed.keys, backward),
        values=np.delete(values, backward),
        rows=np.delete(listed.rows, backward),
    )


def _conflict(source: Source, edges: Edges, rows: np.ndarray, how: str, advice: str) -> InputError:
    """The error for two rows that give one pair different weights."""
    assert edges.weights is not None
    earlier, later = sorted(rows)
    where = f" on line {edges.lines[earlier]}" if edges.lines is not None and edges.lines[earlier] else ""
    cause = f"{edges.weights[later]:g}, but {edges.weights[earlier]:g}{how}{where}; {advice}"
    return _edge_error(source, edges, later, cause)


def _edge_error(source: Source, edges: Edges, row: int | np.integer, value: str) -> InputError:
    first = edges.nodes[edges.first[row]]
    second = edges.nodes[edges.second[row]]
    line = None if edges.lines is None else edges.lines[row]
    return source.error(f"the value from {first!r} to {second!r} is {value}", line)

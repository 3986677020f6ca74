"""The entries of new nodes against known ones, view by view, matched by name."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.files import read_file
from mslbm_jax.app.inputs.graphs.matrices import Matrix, View
from mslbm_jax.app.inputs.graphs.objects import (
    as_matrix,
    frame_table,
    is_frame,
    is_numeric,
    is_path,
    read_object,
)
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source, read_bytes
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.tables.table import Table, is_number, read_table

Positions = dict[str, int]


class NewRows(NamedTuple):
    """The new nodes, and by position of view their places among these and their (rows, n) entries."""

    nodes: tuple[str, ...]
    blocks: dict[int, tuple[np.ndarray, Matrix]]
    notes: list[str]

    def dense(self, start: int, shape: tuple[int, int, int], dtype: Any) -> np.ndarray:
        """The rows from `start` on, as an array (m, k, n). A node that a view lacks has zeros there."""
        rows = np.zeros(shape, dtype)
        for view, (places, matrix) in self.blocks.items():
            wanted = np.flatnonzero((places >= start) & (places < start + shape[1]))
            entries = matrix[wanted]
            rows[view, places[wanted] - start] = entries.toarray() if sparse.issparse(entries) else entries
        return rows


def read_rows(data: Any, nodes: Sequence[str], views: Sequence[str], reading: Reading) -> NewRows:
    """Read whatever `extend` takes. The new nodes come in the order in which they first appear."""
    known = {node: position for position, node in enumerate(nodes)}
    new: Positions = {}
    blocks, notes = {}, []
    for key, item in _items(data, views):
        for block in _read(item, key, known, reading):
            if (view := _view_of(block, key, views)) in blocks:
                raise block.source.error(f"the view {views[view]!r} is given twice")
            places = np.array([new.setdefault(name, len(new)) for name in block.names], int)
            if len(set(places)) < len(places):
                raise block.source.error("two rows have the same name")
            blocks[view] = places, _on_known(block, known)
            notes += block.source.notes
    if not new:
        raise InputError("there are no new nodes: these rows name none that the result lacks")
    return NewRows(tuple(new), blocks, list(dict.fromkeys(notes)))


def _items(data: Any, views: Sequence[str]) -> Iterator[tuple[str, Any]]:
    """Each thing to read with its view's name, or with "" if it is to name its own."""
    if isinstance(data, Mapping):
        items = [(str(key), item) for key, item in data.items()]
    elif not isinstance(data, list | tuple):
        items = [("", data)]
    elif all(is_path(item) or isinstance(item, Mapping) for item in data):
        items = [pair for item in data for pair in _items(item, views)]
    elif len(data) == len(views):
        items = list(zip(views, data, strict=True))
    else:
        raise InputError(f"a list of rows needs an item, or None, for each of the {len(views)} views")
    return ((key, item) for key, item in items if item is not None)


def _view_of(block: View, key: str, views: Sequence[str]) -> int:
    """Find a view under the name that `gather` would have given it."""
    stem = key or block.source.stem
    names = [f"{stem}-{block.part}", block.part] if block.part else [stem]
    if found := [views.index(name) for name in names if name in views]:
        return found[0]
    if len(views) == 1 and not key:
        return 0
    listed = ", ".join(map(repr, views[:8])) + (", ..." if views[8:] else "")
    cause = f"the result has no view {names[-1]!r}" if names[-1] else "these rows do not name their view"
    raise block.source.error(f"{cause}; name one of {listed}, by a dict's key or as VIEW=FILE")


def _read(item: Any, key: str, known: Positions, reading: Reading) -> list[View]:
    if is_path(item):
        source, content = read_bytes(item)
        try:
            table = read_table(Source(source.name, source.checksum), content)
        except InputError:  # The reader of views knows more formats, and says what is wrong.
            table = None
        if table is not None and (block := _from_table(table, known)):
            return [block]
        views = read_file(source, content, reading)
    else:
        source = Source(f"the rows of {key!r}" if key else "the rows")
        if not is_frame(item) and not hasattr(item, "nodes"):
            return [View(source, None, as_matrix(source, item))]
        if is_frame(item) and (block := _from_frame(source, item, known)):
            return [block]
        views = read_object(source, item, reading)
    return [_new_in(view, known) for view in views]


def _headed_by_nodes(columns: Sequence[str], known: Positions, named_rows: bool) -> bool:
    """Tell a row for each new node from an edge list, a few of whose headings could be nodes by chance."""
    return sum(name in known for name in columns) > (0 if named_rows else 3)


def _from_table(table: Table, known: Positions) -> View | None:
    corner, *columns = map(clean, table.head)
    if is_number(corner) or not _headed_by_nodes(columns, known, named_rows=not corner):
        return None
    rows = [*map(clean, table.below(0))]
    if set(rows) <= {corner, *columns} and len(rows) == len(columns):
        return None
    return View(table.source, rows, table.body().numbers(*range(1, table.width)), columns=columns)


def _from_frame(source: Source, frame: Any, known: Positions) -> View | None:
    if not is_numeric(frame):
        return _from_table(frame_table(source, frame), known)
    rows, columns = ([*map(str, axis)] for axis in frame.axes)
    if set(rows) == set(columns) or not _headed_by_nodes(columns, known, frame.index.dtype.kind not in "iu"):
        return None
    return View(source, rows, frame.to_numpy(float, na_value=np.nan), columns=columns)


def _new_in(view: View, known: Positions) -> View:
    """The rows of a square view that belong to nodes which are not known."""
    new = np.array([name not in known for name in view.names], bool)
    return view._replace(nodes=[*compress(view.names, new)], matrix=view.matrix[new], columns=view.names)


def _on_known(block: View, known: Positions) -> Matrix:
    """Order the columns as the known nodes. What a table lacks is missing; what a graph lacks is zero."""
    matrix, n = block.matrix, len(known)
    if block.columns is None:
        if matrix.ndim != 2 or matrix.shape[1] != n:
            raise block.source.error(f"must have shape (new nodes, {n}), not {matrix.shape}")
        return matrix
    places = np.array([known.get(name, -1) for name in block.columns], int)
    kept = np.flatnonzero(places >= 0)
    if not len(kept):
        raise block.source.error(f"names none of the result's nodes, such as {next(iter(known))!r}")
    if len(set(places[kept])) < len(kept):
        raise block.source.error("two columns have the same name")
    if strangers := set(block.columns) - known.keys() - set(block.names):
        block.source.note(f"left out {len(strangers):,} unknown column(s), such as {min(strangers)!r}")
    if sparse.issparse(matrix):
        entries = matrix[:, kept].tocoo()
        return sparse.csr_array(
            (entries.data, (entries.row, places[kept][entries.col])), (matrix.shape[0], n)
        )
    rows = np.full((len(matrix), n), np.nan, np.result_type(matrix, np.float32))
    rows[:, places[kept]] = matrix[:, kept]
    return rows

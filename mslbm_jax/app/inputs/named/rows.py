"""The entries of new nodes against known ones, view by view, matched by name."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from mslbm_jax.app.inputs.graphs.files import read_file
from mslbm_jax.app.inputs.graphs.objects import (
    as_matrix,
    frame_table,
    has_nodes,
    is_frame,
    is_numeric_pandas,
    is_path,
    read_object,
)
from mslbm_jax.app.inputs.graphs.view import View, as_dense
from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source, StrPath, read_bytes
from mslbm_jax.app.inputs.tables.cells import is_number
from mslbm_jax.app.inputs.tables.names import clean
from mslbm_jax.app.inputs.tables.table import Table, read_table
from mslbm_jax.app.inputs.tables.values import read_numbers
from mslbm_jax.app.inputs.types import Matrix, UserData

Positions = dict[str, int]

_MAX_LISTED_VIEWS = 8


class Block(NamedTuple):
    """What one view says of the new nodes: their places among all new nodes, and their entries, (rows, n)."""

    places: np.ndarray
    entries: Matrix


class NewRows(NamedTuple):
    """The new nodes, a block for each view that has some (by the view's position), and the notes."""

    nodes: tuple[str, ...]
    blocks: dict[int, Block]
    notes: list[str]

    def dense(self, start: int, shape: tuple[int, int, int], dtype: DTypeLike) -> np.ndarray:
        """The rows from `start` on, as an array (m, k, n). A node that a view lacks has zeros there."""
        _, count, _ = shape
        rows = np.zeros(shape, dtype)
        for view, block in self.blocks.items():
            wanted = np.flatnonzero((block.places >= start) & (block.places < start + count))
            rows[view, block.places[wanted] - start] = as_dense(block.entries[wanted])
        return rows


def read_rows(data: UserData, nodes: Sequence[str], views: Sequence[str], reading: Reading) -> NewRows:
    """Read whatever `extend` takes. The new nodes come in the order in which they first appear."""
    known = {node: position for position, node in enumerate(nodes)}
    new: Positions = {}
    blocks: dict[int, Block] = {}
    notes = []
    for key, item in _items(data, views):
        found = _from_file(item, known, reading) if is_path(item) else _from_object(item, key, known, reading)
        for rows in found:
            view = _find_view(rows, key, views)
            if view in blocks:
                raise rows.source.error(f"the view {views[view]!r} is given twice")
            places = np.array([new.setdefault(name, len(new)) for name in rows.names], int)
            if len(set(places)) < len(places):
                raise rows.source.error("two rows have the same name")
            blocks[view] = Block(places=places, entries=_against_known(rows, known))
            notes += rows.source.notes
    if not new:
        raise InputError("there are no new nodes: these rows name none that the result lacks")
    return NewRows(nodes=tuple(new), blocks=blocks, notes=list(dict.fromkeys(notes)))


def _items(data: UserData, views: Sequence[str]) -> list[tuple[str, UserData]]:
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
    return [(key, item) for key, item in items if item is not None]


def _find_view(rows: View, key: str, views: Sequence[str]) -> int:
    """Find a view under the name that `gather` would have given it."""
    stem = key or rows.source.stem
    names = [f"{stem}-{rows.part}", rows.part] if rows.part else [stem]
    for name in names:
        if name in views:
            return views.index(name)
    if len(views) == 1 and not key:
        return 0
    listed = ", ".join(map(repr, views[:_MAX_LISTED_VIEWS]))
    if len(views) > _MAX_LISTED_VIEWS:
        listed += ", ..."
    cause = f"the result has no view {names[-1]!r}" if names[-1] else "these rows do not name their view"
    raise rows.source.error(f"{cause}; name one of {listed}, by a dict's key or as VIEW=FILE")


def _from_file(path: StrPath, known: Positions, reading: Reading) -> list[View]:
    """Read a table with a row for each new node, or else any file of views."""
    source, content = read_bytes(path)
    try:
        table = read_table(Source(source.name, source.checksum), content)
    except InputError:  # The reader of views knows more formats, and says what is wrong.
        pass
    else:
        if rows := _from_table(table, known):
            return [rows]
    return [_new_rows_of(view, known) for view in read_file(source, content, reading)]


def _from_object(item: UserData, key: str, known: Positions, reading: Reading) -> list[View]:
    source = Source(f"the rows of {key!r}" if key else "the rows")
    if is_frame(item):
        if rows := _from_frame(source, item, known):
            return [rows]
    elif not has_nodes(item):
        return [View(source, None, as_matrix(source, item))]
    return [_new_rows_of(view, known) for view in read_object(source, item, reading)]


def _is_headed_by_nodes(columns: Sequence[str], known: Positions, has_row_names: bool) -> bool:
    """Tell a row for each new node from an edge list, three of whose headings could be nodes by chance."""
    by_chance = 0 if has_row_names else 3
    return sum(name in known for name in columns) > by_chance


def _from_table(table: Table, known: Positions) -> View | None:
    corner, *columns = map(clean, table.first_row)
    if is_number(corner) or not _is_headed_by_nodes(columns, known, has_row_names=not corner):
        return None
    rows = [clean(cell) for cell in table.column(0)[1:]]
    is_square = set(rows) <= {corner, *columns} and len(rows) == len(columns)
    if is_square:
        return None
    values = read_numbers(table.without_first_row(), range(1, table.width))
    return View(table.source, rows, values, columns=columns)


def _from_frame(source: Source, frame: UserData, known: Positions) -> View | None:
    if not is_numeric_pandas(frame):
        return _from_table(frame_table(source, frame), known)
    rows = [str(label) for label in frame.index]
    columns = [str(label) for label in frame.columns]
    has_row_names = frame.index.dtype.kind not in "iu"
    if set(rows) == set(columns) or not _is_headed_by_nodes(columns, known, has_row_names):
        return None
    return View(source, rows, frame.to_numpy(float, na_value=np.nan), columns=columns)


def _new_rows_of(view: View, known: Positions) -> View:
    """The rows of a square view that belong to nodes which are not known."""
    is_new = np.array([name not in known for name in view.names], bool)
    new_nodes = list(compress(view.names, is_new))
    return view._replace(nodes=new_nodes, matrix=view.matrix[is_new], columns=view.names)


def _against_known(rows: View, known: Positions) -> Matrix:
    """Order the columns as the known nodes. What a table lacks is missing; what a graph lacks is zero."""
    source = rows.source
    matrix = rows.matrix
    if rows.columns is None:
        if matrix.ndim != 2 or matrix.shape[1] != len(known):
            raise source.error(f"must have shape (new nodes, {len(known)}), not {matrix.shape}")
        return matrix
    kept = [j for j, name in enumerate(rows.columns) if name in known]
    places = np.array([known[rows.columns[j]] for j in kept], int)
    if not kept:
        raise source.error(f"names none of the result's nodes, such as {next(iter(known))!r}")
    if len(set(places)) < len(places):
        raise source.error("two columns have the same name")
    unknown = set(rows.columns) - known.keys() - set(rows.names)
    if unknown:
        source.note(f"left out {len(unknown):,} unknown column(s), such as {min(unknown)!r}")
    shape = (rows.size, len(known))
    if sparse.issparse(matrix):
        entries = sparse.coo_array(matrix[:, kept])
        return sparse.csr_array((entries.data, (entries.row, places[entries.col])), shape)
    ordered = np.full(shape, np.nan, np.result_type(matrix, np.float32))
    ordered[:, places] = matrix[:, kept]
    return ordered

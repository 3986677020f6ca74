"""Arrays, frames and graphs in memory as views."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
import polars as pl
from scipy import sparse

from mslbm_jax.app.inputs.graphs.arrays import REAL_KINDS, not_square, unstack
from mslbm_jax.app.inputs.graphs.attributed import from_networkx
from mslbm_jax.app.inputs.graphs.files import from_table, read_file
from mslbm_jax.app.inputs.graphs.symmetry import checked
from mslbm_jax.app.inputs.graphs.view import View, finite_diagonal
from mslbm_jax.app.inputs.raw.frames import as_cells
from mslbm_jax.app.inputs.raw.grid import Grid
from mslbm_jax.app.inputs.raw.source import Reading, Source, read_bytes
from mslbm_jax.app.inputs.tables.profile import Profile
from mslbm_jax.app.inputs.tables.table import Table, as_table
from mslbm_jax.app.inputs.types import Matrix, UserData

if TYPE_CHECKING:
    import pandas as pd


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def is_frame(data: object) -> bool:
    """Tell whether this is a frame of pandas or Polars, or an Arrow table."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def is_pandas(frame: object) -> bool:
    return hasattr(frame, "iloc")


def is_numeric_pandas(frame: UserData, kinds: str = REAL_KINDS) -> bool:
    return is_pandas(frame) and all(dtype.kind in kinds for dtype in frame.dtypes)


def has_nodes(data: object) -> bool:
    """Tell whether this is a NetworkX graph, or what `align` or `from_features` returns."""
    return hasattr(data, "nodes")


def is_collection(data: object) -> bool:
    """Tell a list of views from one thing that holds views, such as a matrix written as nested lists."""
    if is_path(data) or isinstance(data, bytes) or hasattr(data, "shape") or has_nodes(data):
        return False
    if isinstance(data, list | tuple) and data:
        first = data[0]
        if isinstance(first, list | tuple) and first:
            return not isinstance(first[0], int | float | np.number)
    return isinstance(data, Iterable)


def read_item(item: UserData, name: str, reading: Reading) -> list[View]:
    """Return the views in a file; or in memory, where messages call them by this name."""
    if is_path(item):
        source, data = read_bytes(item)
        return read_file(source, data, reading._replace(loose=False))
    return read_object(Source(name), item, reading)


def read_object(source: Source, data: UserData, reading: Reading) -> list[View]:
    """Return the views in a graph, a frame, what `align` gives, or an array."""
    if hasattr(data, "is_directed"):
        source.layout = "NetworkX graph"
        return from_networkx(source, data, reading)
    source.layout = "matrix"
    if is_frame(data):
        if square := _from_square_frame(source, data):
            return [checked(square, reading)]
        return from_table(Profile(frame_table(source, data)), reading)
    if hasattr(data, "views") and has_nodes(data):
        nodes = [str(node) for node in data.nodes]
        return [checked(View(source, nodes, _as_square(source, matrix)), reading) for matrix in data.views]
    array = data if hasattr(data, "shape") else as_matrix(source, data)
    is_stack = len(array.shape) == 3 and all(array.shape)
    layers = unstack(array) if is_stack else [array]
    return [finite_diagonal(View(source, None, _as_square(source, layer, array.shape))) for layer in layers]


def _as_square(source: Source, data: UserData, shape_given: tuple[int, ...] | None = None) -> Matrix:
    matrix = as_matrix(source, data)
    if matrix.shape != matrix.shape[:1] * 2:
        raise source.error(not_square(shape_given or matrix.shape))
    return matrix


def as_matrix(source: Source, data: UserData) -> Matrix:
    """Return a NumPy or CSR array, which shares the data's memory where it can. Masked entries are NaN."""
    if hasattr(data, "nse"):
        return _from_jax_sparse(source, data)
    if np.ma.isMaskedArray(data) and data.dtype.kind in REAL_KINDS:
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    if not hasattr(data, "shape") and not isinstance(data, list | tuple):
        raise source.error(f"expected a matrix, a frame, a graph or a path, not {type(data).__name__}")
    with source.parsing("a matrix"):
        matrix = sparse.csr_array(data) if sparse.issparse(data) else np.asarray(data)
    if "float" in matrix.dtype.name and matrix.dtype.itemsize < 4:  # SciPy has no narrower floats.
        return matrix.astype(np.float32)
    if matrix.dtype.kind not in REAL_KINDS:
        raise source.error(f"must hold real numbers, not {matrix.dtype}")
    return matrix


def _from_jax_sparse(source: Source, data: UserData) -> sparse.csr_array:
    bcoo = data.to_bcoo() if hasattr(data, "to_bcoo") else data
    bcoo = bcoo.update_layout(n_batch=0, n_dense=0)
    indices = np.asarray(bcoo.indices)
    values = as_matrix(source, bcoo.data)
    kept = (indices < bcoo.shape).all(axis=1)  # JAX pads with indices that are out of range.
    return sparse.csr_array((values[kept], tuple(indices[kept].T)), bcoo.shape)


def _from_square_frame(source: Source, frame: UserData) -> View | None:
    """Read a pandas frame with the same labels on its rows and its columns, without the way through text."""
    if not is_numeric_pandas(frame, REAL_KINDS + "O"):
        return None
    rows = [str(label) for label in frame.index]
    columns = [str(label) for label in frame.columns]
    if sorted(rows) != sorted(columns):
        return None
    if rows[:1] == ["0"] and isinstance(frame.iat[0, 0], str):  # An edge list with as many rows as columns.
        return None
    position = {name: j for j, name in enumerate(columns)}
    with source.parsing("a frame of numbers"):
        values = frame.to_numpy(float, na_value=np.nan)
    return View(source, rows, values[:, [position[row] for row in rows]])


def frame_table(source: Source, frame: UserData) -> Table:
    """Return a frame as the table that its file would give."""
    with source.parsing("a frame of names and numbers"):
        columns = _pandas_columns(frame) if is_pandas(frame) else pl.DataFrame(frame).get_columns()
        cells = as_cells(source, columns)
    source.layout = "frame"
    return as_table(source, Grid(cells=cells, lines=np.zeros(cells.height, int), headed=True))


def _pandas_columns(frame: pd.DataFrame) -> list[pl.Series]:
    """The index and then the columns. An index that only numbers the rows is left out."""
    index = frame.index
    only_numbers_rows = index.dtype.kind in "iu" and index.name is None
    levels = [] if only_numbers_rows else [index.get_level_values(level) for level in range(index.nlevels)]
    columns = levels + [column for _, column in frame.items()]
    return [_as_polars(column).alias("" if column.name is None else str(column.name)) for column in columns]


def _as_polars(column: pd.Series | pd.Index) -> pl.Series:
    if column.dtype.kind in "bf":
        return pl.Series(column.to_numpy(float, na_value=np.nan))
    holds_durations = column.dtype.kind == "m"
    if holds_durations or not {list, dict, set, np.ndarray}.isdisjoint(map(type, column)):
        return pl.Series(dtype=pl.Object)  # `as_cells` leaves such a column out, with a note.
    cells = zip(column.tolist(), column.isna(), strict=True)
    return pl.Series([None if is_missing else str(cell) for cell, is_missing in cells], dtype=pl.String)

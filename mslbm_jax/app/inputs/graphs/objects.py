"""Arrays, frames and graphs in memory as views."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from mslbm_jax.app.inputs.graphs.arrays import not_square, unstack
from mslbm_jax.app.inputs.graphs.attributed import from_graph
from mslbm_jax.app.inputs.graphs.files import from_table, read_file, settle
from mslbm_jax.app.inputs.graphs.matrices import Matrix, View, finite_diagonal
from mslbm_jax.app.inputs.raw.frames import as_grid
from mslbm_jax.app.inputs.raw.source import Reading, Source, read_bytes
from mslbm_jax.app.inputs.tables.table import Table, as_table


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_frame(data: Any) -> bool:
    """Tell whether this is a frame of pandas or Polars, or an Arrow table."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def is_numeric(frame: Any, kinds: str = "biuf") -> bool:
    """Tell whether this is a pandas frame of numbers alone."""
    return hasattr(frame, "iloc") and all(dtype.kind in kinds for dtype in frame.dtypes)


def is_collection(data: Any) -> bool:
    """Tell a list of views from one thing that holds views, such as a matrix written as nested lists."""
    if is_path(data) or isinstance(data, bytes) or hasattr(data, "shape") or hasattr(data, "nodes"):
        return False
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple) and data[0]:
        return not isinstance(data[0][0], int | float | np.number)
    return isinstance(data, Iterable)


def read_item(item: Any, name: str, reading: Reading) -> list[View]:
    """Return the views in a file; or in memory, where they go by this name."""
    if is_path(item):
        return read_file(*read_bytes(item), reading._replace(loose=False))
    return read_object(Source(name), item, reading)


def read_object(source: Source, data: Any, reading: Reading) -> list[View]:
    """Return the views in a graph, a frame, what `align` gives, or an array."""
    if hasattr(data, "is_directed"):
        source.layout = "NetworkX graph"
        return from_graph(source, data, reading)
    source.layout = "matrix"
    if is_frame(data):
        square = _square_frame(source, data)
        return [settle(square, reading)] if square else from_table(frame_table(source, data), reading)
    if hasattr(data, "views") and hasattr(data, "nodes"):
        nodes = [*map(str, data.nodes)]
        return [settle(View(source, nodes, _square(source, matrix)), reading) for matrix in data.views]
    data = data if hasattr(data, "shape") else as_matrix(source, data)
    layers = unstack(data) if len(data.shape) == 3 and all(data.shape) else [data]
    return [finite_diagonal(View(source, None, _square(source, layer, data))) for layer in layers]


def _square(source: Source, data: Any, whole: Any = None) -> Matrix:
    if (matrix := as_matrix(source, data)).shape != matrix.shape[:1] * 2:
        raise source.error(not_square(matrix if whole is None else whole))
    return matrix


def as_matrix(source: Source, data: Any) -> Matrix:
    """Return a NumPy or CSR array, which shares the data's memory where it can. Masked entries are NaN."""
    if hasattr(data, "nse"):  # JAX's BCOO, which pads with indices out of range.
        data = (data.to_bcoo() if hasattr(data, "to_bcoo") else data).update_layout(n_batch=0, n_dense=0)
        indices, values = np.asarray(data.indices), as_matrix(source, data.data)
        kept = (indices < data.shape).all(axis=1)
        return sparse.csr_array((values[kept], tuple(indices[kept].T)), data.shape)
    if np.ma.isMaskedArray(data) and data.dtype.kind in "biuf":
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    if not hasattr(data, "shape") and not isinstance(data, list | tuple):
        raise source.error(f"expected a matrix, a frame, a graph or a path, not {type(data).__name__}")
    with source.parsing("a matrix"):
        matrix = sparse.csr_array(data) if sparse.issparse(data) else np.asarray(data)
    if "float" in matrix.dtype.name and matrix.dtype.itemsize < 4:  # SciPy has no narrower floats.
        return matrix.astype(np.float32)
    if matrix.dtype.kind not in "biuf":
        raise source.error(f"must hold real numbers, not {matrix.dtype}")
    return matrix


def _square_frame(source: Source, frame: Any) -> View | None:
    """Read a pandas frame with the same labels on its rows and its columns, without the way through text."""
    if not is_numeric(frame, "biufO"):
        return None
    rows, columns = ([*map(str, axis)] for axis in frame.axes)
    if sorted(rows) != sorted(columns) or (rows[:1] == ["0"] and isinstance(frame.iat[0, 0], str)):
        return None
    place = {name: j for j, name in enumerate(columns)}
    with source.parsing("a frame of numbers"):
        return View(source, rows, frame.to_numpy(float, na_value=np.nan)[:, [place[row] for row in rows]])


def frame_table(source: Source, frame: Any) -> Table:
    """Return a frame as the table that its file would give. An index that only numbers rows is left out."""
    with source.parsing("a frame of names and numbers"):
        if hasattr(frame, "iloc"):
            index = frame.index
            levels = [] if index.dtype.kind in "iu" and index.name is None else range(index.nlevels)
            parts = [*map(index.get_level_values, levels), *(column for _, column in frame.items())]
            columns = [
                _from_pandas(part).alias("" if part.name is None else str(part.name)) for part in parts
            ]
        else:
            columns = pl.DataFrame(frame).get_columns()
        cells = as_grid(source, columns)
    source.layout = "frame"
    return as_table(source, cells, np.zeros(cells.height, int), headed=True)


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.kind in "bf":
        return pl.Series(column.to_numpy(float, na_value=np.nan))
    if column.dtype.kind == "m" or {list, dict, set, np.ndarray} & {*map(type, column)}:
        return pl.Series(dtype=pl.Object)
    cells = zip(column.tolist(), column.isna(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)

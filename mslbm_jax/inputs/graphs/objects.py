"""Arrays, frames and graphs in memory as views."""

import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from mslbm_jax.inputs.graphs.arrays import unstack
from mslbm_jax.inputs.graphs.attributed import from_graph
from mslbm_jax.inputs.graphs.files import from_table, settle
from mslbm_jax.inputs.graphs.matrices import Matrix, View, check, finite_diagonal
from mslbm_jax.inputs.raw.frames import as_grid
from mslbm_jax.inputs.raw.source import FEATURES, Reading, Source
from mslbm_jax.inputs.tables.table import Table, as_table


def is_path(data: Any) -> bool:
    return isinstance(data, str | os.PathLike)


def is_frame(data: Any) -> bool:
    """Tell whether this is a frame of pandas or Polars, or an Arrow table."""
    return hasattr(data, "columns") and hasattr(data, "shape")


def is_collection(data: Any) -> bool:
    """Tell a list of views from one thing that holds views, such as a matrix written as nested lists."""
    if is_path(data) or isinstance(data, bytes) or hasattr(data, "shape") or hasattr(data, "nodes"):
        return False
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple) and data[0]:
        return not isinstance(data[0][0], int | float | np.number)
    return isinstance(data, Iterable)


def read_object(source: Source, data: Any, reading: Reading) -> list[View]:
    """Return the views in a graph, a frame, what `align` gives, or an array."""
    if hasattr(data, "is_directed"):
        source.layout = "NetworkX graph"
        views = from_graph(source, data, [str(node) for node in data], reading)
        for view in views:
            check(view, reading.counts)
        return views
    source.layout = "matrix"
    if is_frame(data):
        square = _square_frame(source, data)
        return [settle(square, reading)] if square else from_table(frame_table(source, data), reading)
    if hasattr(data, "views") and hasattr(data, "nodes"):
        nodes = [str(node) for node in data.nodes]
        views = [View(source, nodes, as_matrix(source, matrix)) for matrix in data.views]
        if any(view.matrix.shape != (len(nodes),) * 2 for view in views):
            raise source.error(f"has {len(nodes)} names, but a matrix of another size")
        return [settle(view, reading) for view in views]
    data = data if hasattr(data, "shape") else as_matrix(source, data)
    shape = data.shape
    layers = unstack(data) if len(shape) == 3 else [data]
    if not layers or len(layers[0].shape) != 2 or layers[0].shape[0] != layers[0].shape[1]:
        raise source.error(f"has shape {shape}, not (n, n) or (views, n, n); {FEATURES}")
    return [finite_diagonal(View(source, None, as_matrix(source, layer))) for layer in layers]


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
    """Read a pandas frame that has the same labels on its rows and its columns."""
    if not hasattr(frame, "iloc") or not all(dtype.kind in "biufO" for dtype in frame.dtypes):
        return None
    numeric = all(dtype.kind != "O" for dtype in frame.dtypes)
    named = numeric and frame.index.dtype.kind not in "iu" and frame.index.nlevels == 1
    if not named and frame.shape[0] != frame.shape[1]:
        return None
    rows, columns = [str(name) for name in frame.index], [str(name) for name in frame.columns]
    if odd := (Counter(rows) - Counter(columns)) + (Counter(columns) - Counter(rows)):
        if not named or (len(rows) == len(columns) and not {*rows} & {*columns}):
            return None
        raise source.error(
            f"rows and columns must have the same labels, but differ in {min(odd)!r}; {FEATURES}"
        )
    if not numeric and rows == [str(k) for k in range(len(rows))] and isinstance(frame.iat[0, 0], str):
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
    return as_table(source, cells, np.zeros(cells.height, int), "", headed=True)


def _from_pandas(column: Any) -> pl.Series:
    if column.dtype.kind in "bf":
        return pl.Series(column.to_numpy(float, na_value=np.nan))
    cells = [
        None if absent else cell for cell, absent in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    if column.dtype.kind == "m" or {list, dict, set, np.ndarray} & {*map(type, cells)}:
        return pl.Series(dtype=pl.Object)
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)

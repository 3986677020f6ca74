"""Arrays, frames and graphs in memory as views."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.align import _labelled
from mslbm_jax.inputs.matrices import View
from mslbm_jax.inputs.source import Reading, Source
from mslbm_jax.inputs.sppmi import Matrix


def is_collection(data: Any) -> bool:
    """Tell a list of views from one thing that holds views, such as a matrix written as nested lists."""
    if isinstance(data, str | bytes | os.PathLike) or hasattr(data, "shape") or hasattr(data, "nodes"):
        return False
    if isinstance(data, list | tuple) and data and isinstance(data[0], list | tuple) and data[0]:
        return not isinstance(data[0][0], int | float | np.number)
    return isinstance(data, Iterable)


def read_object(source: Source, data: Any, reading: Reading) -> list[View]:
    if hasattr(data, "is_directed") or hasattr(data, "columns"):
        return [_labelled(source, data)]
    if hasattr(data, "views") and hasattr(data, "nodes"):
        return [View(source, data.nodes, matrix) for matrix in data.views]
    if not hasattr(data, "shape") and not isinstance(data, list | tuple):
        raise source.error(f"expected a matrix, a frame, a graph or a path, not {type(data).__name__}")
    data = data if hasattr(data, "shape") else np.asarray(data)
    shape = data.shape
    if len(shape) == 3 and shape[0] == shape[1] != shape[2]:
        layers = [data[:, :, k] for k in range(shape[2])]
    elif len(shape) in (2, 3) and shape[-1] == shape[-2]:
        layers = [data] if len(shape) == 2 else [data[k] for k in range(shape[0])]
    else:
        raise source.error(f"has shape {shape}, not (n, n) or (views, n, n)")
    return [View(source, None, as_matrix(layer)) for layer in layers]


def as_matrix(data: Any) -> Matrix:
    """Return a NumPy or CSR array, which shares the data's memory where it can. Masked entries are NaN."""
    if hasattr(data, "nse"):  # JAX's BCOO, which pads with indices out of range.
        data = data.update_layout(n_batch=0, n_dense=0)
        indices, values = np.asarray(data.indices), np.asarray(data.data)
        kept = (indices < data.shape).all(axis=1)
        return sparse.csr_array((values[kept], tuple(indices[kept].T)), data.shape)
    if sparse.issparse(data):
        return sparse.csr_array(data)
    if np.ma.isMaskedArray(data) and data.dtype.kind in "biuf":
        data = np.ma.filled(data.astype(np.result_type(data.dtype, np.float32)), np.nan)
    return np.asarray(data)

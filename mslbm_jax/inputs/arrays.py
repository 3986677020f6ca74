"""Formats that hold matrices: NumPy, SciPy sparse and Matrix Market."""

import io
import re

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.matrices import View
from mslbm_jax.inputs.names import clean
from mslbm_jax.inputs.source import MAX_CELLS, MAX_NODES, Source
from mslbm_jax.inputs.sppmi import Matrix


def read_numpy(source: Source, data: bytes) -> list[View]:
    """Read ``.npy`` or ``.npz``. In an archive, one array of text names the nodes."""
    with source.parsing("a NumPy file of numbers"):
        loaded = np.load(io.BytesIO(data), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return _views(source, None, loaded, "")
        if {"format", "shape", "data"} <= set(loaded):
            source.limit(int(loaded["shape"].max()), MAX_NODES, "nodes")
            matrix = sparse.load_npz(io.BytesIO(data))
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)  # SciPy trusts the indices, and crashes on bad ones.
            return _views(source, None, matrix, "")
        arrays = dict(loaded)
        texts = [key for key, array in arrays.items() if array.dtype.kind in "US" and array.ndim == 1]
        nodes = [clean(name) for name in arrays.pop(texts[0]).astype(str)] if len(texts) == 1 else None
    if not arrays:
        raise source.error("holds no matrix")
    several = len(arrays) > 1
    return [view for key in arrays for view in _views(source, nodes, arrays[key], key if several else "")]


def read_matrix_market(source: Source, text: bytes) -> list[View]:
    from scipy.io import mminfo, mmread

    # SciPy stops reading a number at the first odd character, and says nothing.
    text += b"\n"
    start = re.match(rb"(?:\s*%.*\n)*", text).end()  # type: ignore[union-attr]
    if odd := text[start:].translate(None, b"0123456789+-.eEnNaAiIfF \t\n")[:1]:
        line = text.count(b"\n", 0, text.index(odd, start)) + 1
        raise source.error(f"{odd.decode('latin-1')!r} cannot be part of a Matrix Market number", line)
    with source.parsing("a Matrix Market file"):
        rows, columns, entries, _, kind, _ = mminfo(io.BytesIO(text))
        source.limit(max(rows, columns), MAX_NODES, "nodes")
        source.limit(entries, MAX_CELLS, "cells")
        if kind == "integer" and text.find(b".", start) >= 0:
            text = text.replace(b"integer", b"real", 1)
        return _views(source, None, mmread(io.BytesIO(text)), "")


def _views(source: Source, nodes: list[str] | None, array: Matrix, part: str) -> list[View]:
    what = f"the array {part!r}" if part else "the array"
    if array.dtype.kind not in "biuf":
        raise source.error(f"{what} holds {array.dtype}, not real numbers")
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2] or 0 in array.shape:
        raise source.error(f"{what} has shape {array.shape}, not (n, n) or (views, n, n)")
    if nodes is not None and len(nodes) != array.shape[-1]:
        raise source.error(f"{what} has {array.shape[-1]} nodes, but there are {len(nodes)} names")
    if array.ndim == 3:
        source.limit(array.shape[0], 10_000, "views")
        return [view for k, one in enumerate(array) for view in _views(source, nodes, one, f"{part}{k + 1}")]
    array = array.astype(np.float64 if array.dtype.kind == "f" and array.dtype.itemsize > 4 else np.float32)
    return [View(source, nodes, sparse.csr_array(array) if sparse.issparse(array) else array, part)]

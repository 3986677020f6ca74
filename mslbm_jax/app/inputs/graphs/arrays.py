"""Formats that hold matrices: NumPy, SciPy sparse, Matrix Market and MATLAB. They need not be square yet."""

import io
import re
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import Matrix, View, from_edges
from mslbm_jax.app.inputs.raw.apart import parse_apart
from mslbm_jax.app.inputs.raw.source import (
    FEATURES,
    MAX_CELLS,
    MAX_NODES,
    MAX_VIEWS,
    Source,
    most_unpacked,
    to_utf8,
)
from mslbm_jax.app.inputs.raw.text import as_text
from mslbm_jax.app.inputs.tables.edges import Edges
from mslbm_jax.app.inputs.tables.names import clean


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
        nodes = [*map(clean, arrays.pop(texts[0]).astype(str))] if len(texts) == 1 else None
    return _matrices(source, nodes, arrays)


def read_matrix_market(source: Source, text: bytes) -> list[View]:
    from scipy.io import mminfo, mmread

    # SciPy stops reading a number at the first odd character, and says nothing.
    text = to_utf8(source, text).lstrip() + b"\n"
    start = re.match(rb"(?:\s*%.*\n)*", text).end()  # type: ignore[union-attr]
    if odd := text[start:].translate(None, b"0123456789+-.eEnNaAiIfFtTyY \t\n")[:1]:
        line = text.count(b"\n", 0, text.index(odd, start)) + 1
        raise source.error(f"{odd.decode('latin-1')!r} cannot be part of a Matrix Market number", line)
    with source.parsing("a Matrix Market file"):
        rows, columns, entries, layout, kind, symmetry = mminfo(io.BytesIO(text))
        source.limit(max(rows, columns), MAX_NODES, "nodes")
        source.limit(entries, MAX_CELLS, "cells")
        due = 3 + entries * (2 if kind == "pattern" else 3)
        body = as_text(text[start:])
        if layout == "coordinate" and kind != "complex" and body.count_matches(r"\S+").item() != due:
            raise source.error(f"does not hold the {entries:,} {kind} entries that it declares")
        if odd := body.extract(r"(\S*(?:[\d.][+-]|\.\d*\.)\S*)").item():
            raise source.error(f"{odd[:40]!r} is not a number")
        # SciPy would read the whole number 1e+05 as 1, and add up a pair that is listed both ways.
        mirrored = layout == "coordinate" and symmetry == "symmetric" and rows == columns
        banner = f"%%MatrixMarket matrix {layout} {re.sub('.*integer', 'real', kind)} "
        banner += "general" if mirrored else symmetry
        matrix = mmread(io.BytesIO(banner.encode() + text[text.index(b"\n") :]))
    views = _views(source, None, matrix, "")
    source.flags.add("from one")
    if mirrored:
        entries = views[0].matrix.tocoo()
        edges = Edges(views[0].names, entries.row, entries.col, entries.data)
        return [from_edges(source, edges)._replace(nodes=None)]
    return views


def read_matlab(source: Source, data: bytes) -> list[View]:
    """Read every matrix, in variables, cell arrays and structs. One list of text names the nodes."""
    _check_packing(source, data)
    with source.parsing("a MATLAB file"):
        variables = dict(_variables(parse_apart(source, "a MATLAB file", data)))
    sizes = {size for value in variables.values() if _is_matrix(value) for size in value.shape[:2]}
    texts = {name: value for name, value in variables.items() if isinstance(value, list)}
    fitting = [name for name, value in texts.items() if len({*value}) == len(value) and len(value) in sizes]
    return _matrices(source, variables.pop(fitting[0]) if len(fitting) == 1 else None, variables, last=True)


def _is_matrix(value: Any) -> bool:
    """Tell whether a variable is a real matrix or a stack of square ones, and not a vector."""
    shape: tuple[int, ...] = getattr(value, "shape", ())
    return (
        (len(shape) == 2 or _is_stack(shape))
        and sum(size > 1 for size in shape) > 1
        and value.dtype.kind in "biuf"
    )


def _is_stack(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and shape[1] in shape[::2]


def _matrices(
    source: Source, nodes: list[str] | None, variables: dict[str, Any], last: bool = False
) -> list[View]:
    """Return the views among a file's variables."""
    arrays = {name: value for name, value in variables.items() if _is_matrix(value)}
    if [*map(np.ndim, variables.values())] == [
        2
    ]:  # It may be a single feature, or a fault that `_views` names.
        arrays = variables
    if not arrays:
        raise source.error("holds no matrix of real numbers")
    if unused := [name for name in variables if name not in arrays]:
        source.note(f"did not use {', '.join(map(repr, unused[:6]))}, which hold no matrix")
    source.limit(len(arrays), MAX_VIEWS, "views")
    several = len(arrays) > 1
    return [view for name in arrays for view in _views(source, nodes, arrays[name], name * several, last)]


def _check_packing(source: Source, data: bytes) -> None:
    """Measure what a MATLAB file's compressed variables unpack to, before SciPy holds them all."""
    most, total, start = most_unpacked(len(data)), 0, 128
    with source.parsing("a MATLAB file"):
        while data.startswith(b"MATLAB 5") and start + 8 <= len(data):
            kind, size = struct.unpack_from("<II" if data[126:128] == b"IM" else ">II", data, start)
            stream, end = zlib.decompressobj(), min(start + 8 + size, len(data))
            for chunk in range(start + 8, end, 1 << 16) if kind == 15 else ():
                total += len(stream.decompress(data[chunk : min(chunk + (1 << 16), end)]))
                source.limit(total, most, "bytes unpacked")
            start = end


def _variables(values: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Open cell arrays and structs, down to arrays of numbers and lists of text."""
    for name, value in values.items():
        if value.dtype.kind == "U":
            yield name, [*map(clean, value.flat)]
        elif value.dtype.names:
            for k, item in enumerate(value.ravel("F"), 1):
                prefix = f"{name}{k if value.size > 1 else ''}"
                yield from _variables({f"{prefix}.{field}": item[field] for field in value.dtype.names})
        elif value.dtype.kind != "O":
            yield name, value
        elif all(cell.dtype.kind == "U" and cell.size == 1 for cell in value.flat):
            yield name, [clean(cell.item()) for cell in value.ravel("F")]
        else:
            yield from _variables({f"{name}{k}": cell for k, cell in enumerate(value.ravel("F"), 1)})


def unstack(array: Any, last: bool = False) -> list[Any]:
    """Split a stack along the axis that leaves square matrices. `last` decides for a cube."""
    rows, middle, columns = array.shape
    if rows == middle and (last or middle != columns):
        return [array[:, :, k] for k in range(columns)]
    return [array[k] for k in range(rows)]


def not_square(array: Matrix, part: str = "") -> str:
    what = f"the array {part!r}" if part else "the array"
    return f"{what} has shape {array.shape}, not (n, n) or (views, n, n); {FEATURES}"


def _views(
    source: Source, nodes: list[str] | None, array: Matrix, part: str, last: bool = False
) -> list[View]:
    if array.dtype.kind not in "biuf":
        raise source.error(f"{part or 'the array'} holds {array.dtype}, not real numbers")
    if 0 in array.shape or not (array.ndim == 2 or _is_stack(array.shape)):
        raise source.error(not_square(array, part))
    if array.ndim == 3:
        source.limit(array.size // array.shape[1] ** 2, MAX_VIEWS, "views")
        layers = enumerate(unstack(array, last), 1)
        return [view for k, one in layers for view in _views(source, nodes, one, f"{part}{k}")]
    source.limit(max(array.shape), MAX_NODES, "nodes")
    array = array.astype(np.float64 if array.dtype.kind == "f" and array.dtype.itemsize > 4 else np.float32)
    return [View(source, nodes, sparse.csr_array(array) if sparse.issparse(array) else array, part)]

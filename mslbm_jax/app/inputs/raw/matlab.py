"""From a MATLAB file to its variables, within the limits on size."""

import io
import math
import struct
import zlib

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.raw.limits import MAX_CELLS, MAX_NODES, max_unpacked_bytes
from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.types import Matrix

_VERSION_5 = b"MATLAB 5"  # Versions 6 and 7 begin so too.
_HEADER_BYTES = 128
_TAG_BYTES = 8
_COMPRESSED = 15  # The type of a compressed variable, in its tag.
_CHUNK_BYTES = 1 << 16


def load_variables(source: Source, data: bytes) -> dict[str, Matrix]:
    """Return the variables by name. Cell arrays and structs are NumPy arrays of objects, as in SciPy."""
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise source.error("is of version 7.3, which cannot be read; save it in MATLAB with the option -v7")
    file = io.BytesIO(data)
    parts = varmats_from_mat(file) if data.startswith(_VERSION_5) else [("", file)]
    variables = {}
    for name, part in parts:
        if name == "None":  # A string, a table or another object, whose content SciPy cannot reach.
            source.note("did not use its strings, tables and objects; cellstr makes names readable")
            continue
        for _, shape, kind in whosmat(part):
            if name:
                source.limit(max(shape, default=0), MAX_NODES, "nodes")
            if kind not in ("sparse", "logical"):
                source.limit(math.prod(shape), MAX_CELLS, "cells")
        for key, value in loadmat(part).items():
            if not key.startswith("__"):
                variables[key] = _arrays_only(value)
    return variables


def _arrays_only(value: Matrix) -> Matrix:
    """Empty all that is no array, and check sparse indices: SciPy trusts them, and crashes on bad ones."""
    if sparse.issparse(value):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
        return value
    if type(value) is not np.ndarray:
        return np.empty(0)
    if value.dtype.hasobject:
        fields = [value[name] for name in value.dtype.names] if value.dtype.names else [value]
        for cells in fields:
            for place in np.ndindex(cells.shape):
                cells[place] = _arrays_only(cells[place])
    return value


def check_unpacked_size(source: Source, data: bytes) -> None:
    """Measure what the compressed variables unpack to, before SciPy holds them all."""
    if not data.startswith(_VERSION_5):
        return
    max_bytes = max_unpacked_bytes(len(data))
    tag_format = "<II" if data[126:128] == b"IM" else ">II"
    unpacked_bytes = 0
    start = _HEADER_BYTES
    with source.parsing("a MATLAB file"):
        while start + _TAG_BYTES <= len(data):
            kind, size = struct.unpack_from(tag_format, data, start)
            content = memoryview(data)[start + _TAG_BYTES : start + _TAG_BYTES + size]
            if kind == _COMPRESSED:
                stream = zlib.decompressobj()
                for offset in range(0, len(content), _CHUNK_BYTES):
                    unpacked_bytes += len(stream.decompress(content[offset : offset + _CHUNK_BYTES]))
                    source.limit(unpacked_bytes, max_bytes, "bytes unpacked")
            start += _TAG_BYTES + size

"""Parquet and MATLAB files, parsed in a process of their own.

A damaged one can make the compiled code of Polars or SciPy panic or crash, which no `except` would hide.
"""

import io
import math
import os
import pickle
import subprocess
import sys
import warnings
from typing import Any

import numpy as np

from mslbm_jax.app.inputs.raw.frames import read_parquet
from mslbm_jax.app.inputs.raw.source import MAX_CELLS, MAX_NODES, InputError, Source


def parse_apart(source: Source, kind: str, data: bytes) -> Any:
    """Return what `read_parquet` does, or a MATLAB file as a dictionary of its variables."""
    command = [sys.executable, "-P", "-m", __name__, kind]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run(command, input=data, capture_output=True, env=environment)
    if done.returncode:
        raise source.error(f"damaged, or not {kind} (its reader crashed)")
    parsed, notes = pickle.loads(done.stdout)
    if isinstance(parsed, str):
        raise source.error(parsed)
    source.notes += [source.name + note for note in notes]
    return parsed


def _matlab(source: Source, data: bytes) -> dict[str, Any]:
    from scipy.io.matlab import loadmat, varmats_from_mat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise source.error("is of version 7.3, which cannot be read; save it in MATLAB with the option -v7")
    file = io.BytesIO(data)
    variables: dict[str, Any] = {}
    for name, part in varmats_from_mat(file) if data.startswith(b"MATLAB 5") else [("", file)]:
        if name == "None":  # A string, a table or another object, whose content SciPy cannot reach.
            source.note("did not use its strings, tables and objects; cellstr makes names readable")
            continue
        for _, shape, kind in whosmat(part):
            source.limit(max(shape, default=0) if name else 0, MAX_NODES, "nodes")
            source.limit(0 if kind in ("sparse", "logical") else math.prod(shape), MAX_CELLS, "cells")
        variables |= {key: _plain(value) for key, value in loadmat(part).items() if key[:2] != "__"}
    return variables


def _plain(value: Any) -> Any:
    """Empty all that is no array, and check sparse indices: SciPy trusts them, and crashes on bad ones."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    elif type(value) is not np.ndarray and not hasattr(value, "nnz"):
        return np.empty(0)
    elif value.dtype.hasobject:
        for cells in [value[field] for field in value.dtype.names] if value.dtype.names else [value]:
            for place in np.ndindex(cells.shape):
                cells[place] = _plain(cells[place])
    return value


def _main(kind: str) -> None:
    source = Source("")
    parsed: Any
    try:
        with source.parsing(kind), warnings.catch_warnings(action="ignore"):
            parsed = (read_parquet if "Parquet" in kind else _matlab)(source, sys.stdin.buffer.read())
    except InputError as error:
        parsed = str(error).removeprefix(": ")
    pickle.dump((parsed, source.notes), sys.stdout.buffer)


if __name__ == "__main__":
    _main(sys.argv[1])

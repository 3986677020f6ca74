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

from mslbm_jax.inputs.raw.source import MAX_CELLS, MAX_COLUMNS, MAX_NODES, InputError, Source


def parse_apart(source: Source, kind: str, data: bytes) -> Any:
    """Return a Parquet file as a frame of text, or a MATLAB file as a dictionary of its variables."""
    command = [sys.executable, "-P", "-m", __name__, kind]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    done = subprocess.run(command, input=data, capture_output=True, env=environment)
    parsed = f"damaged, or not {kind} (its reader crashed)" if done.returncode else pickle.loads(done.stdout)
    if isinstance(parsed, str):
        raise source.error(parsed)
    return parsed


def _parquet(source: Source, data: bytes) -> Any:
    import polars as pl

    scan = pl.scan_parquet(io.BytesIO(data))
    width = len(scan.collect_schema())
    source.limit(width, MAX_COLUMNS, "columns")
    source.limit(scan.select(pl.len()).collect().item() * width, MAX_CELLS, "cells")
    if not width:
        raise source.error("is empty")
    return scan.collect().cast({pl.Boolean: pl.Int8}).cast(pl.String)


def _matlab(source: Source, data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise source.error("is of version 7.3, which cannot be read; save it in MATLAB with the option -v7")
    for _, shape, kind in whosmat(io.BytesIO(data)):
        source.limit(max(shape, default=0), MAX_NODES, "nodes")
        source.limit(0 if kind in ("sparse", "logical") else math.prod(shape), MAX_CELLS, "cells")
    variables = {name: value for name, value in loadmat(io.BytesIO(data)).items() if name[:2] != "__"}
    for value in variables.values():
        _check_indices(value)
    return variables


def _check_indices(value: Any) -> None:
    """SciPy trusts a sparse matrix's indices, and crashes later on bad ones."""
    if hasattr(value, "check_format"):
        value.check_format(full_check=True)
    elif value.dtype.hasobject:
        for item in value.flat:
            for inner in item if value.dtype.names else [item]:
                _check_indices(inner)


def _main(kind: str) -> None:
    source = Source("")
    try:
        with source.parsing(kind), warnings.catch_warnings(action="ignore"):
            parsed = (_parquet if "Parquet" in kind else _matlab)(source, sys.stdin.buffer.read())
    except InputError as error:
        parsed = str(error).removeprefix(": ")
    pickle.dump(parsed, sys.stdout.buffer)


if __name__ == "__main__":
    _main(sys.argv[1])

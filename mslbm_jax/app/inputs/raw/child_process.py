"""Parsing in a process of its own, for Parquet and MATLAB files.

A damaged one can make the compiled code of Polars or SciPy panic or crash, which no `except` would catch.
"""

import os
import pickle
import subprocess
import sys
import warnings
from collections.abc import Callable
from typing import TypeVar

from mslbm_jax.app.inputs.raw.source import InputError, Source

Parsed = TypeVar("Parsed")


def parse_in_child(
    source: Source, data: bytes, parse: Callable[[Source, bytes], Parsed], kind: str
) -> Parsed:
    """Return ``parse(source, data)``. `kind` names the format in messages, as "a Parquet table" does."""
    command = [sys.executable, "-P", "-m", __name__]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    request = pickle.dumps((parse, data, kind))
    child = subprocess.run(command, input=request, capture_output=True, env=environment)
    if child.returncode:
        raise source.error(f"damaged, or not {kind} (its reader crashed)")
    outcome, notes = pickle.loads(child.stdout)
    # The child's source has no name, so its messages begin with the colon that would follow one.
    if isinstance(outcome, InputError):
        raise source.error(str(outcome).removeprefix(": "))
    source.notes += [source.name + note for note in notes]
    return outcome


def _answer_parent() -> None:
    parse, data, kind = pickle.load(sys.stdin.buffer)
    source = Source("")
    try:
        with source.parsing(kind), warnings.catch_warnings(action="ignore"):
            outcome = parse(source, data)
    except InputError as error:
        outcome = error
    pickle.dump((outcome, source.notes), sys.stdout.buffer)


if __name__ == "__main__":
    _answer_parent()

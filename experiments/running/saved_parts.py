"""Keep each finished part in a file, so that an interrupted run resumes."""

import hashlib
import os
import pickle
import time
from pathlib import Path
from typing import NamedTuple

import polars as pl

from experiments.running import versions
from experiments.running.study import Part


class Outcome(NamedTuple):
    """A part's table, the CPU time that it took, and whether it came from an earlier run."""

    table: pl.DataFrame
    cpu_seconds: float
    resumed: bool


def file_for(part: Part, store: Path) -> Path:
    """Where a part is kept. The name changes with the part's arguments, its code and its data."""
    call = hashlib.sha256(pickle.dumps(part)).hexdigest()[:16]
    return store / "parts" / f"{call}-{versions.version(part, store)}.parquet"


def _read(file: Path) -> Outcome:
    cpu_seconds = float(pl.read_parquet_metadata(file)["cpu_seconds"])
    return Outcome(pl.read_parquet(file, glob=False), cpu_seconds, resumed=True)


def _write(outcome: Outcome, file: Path) -> None:
    """Write the file whole or not at all."""
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_suffix(f".{os.getpid()}.draft")
    outcome.table.write_parquet(draft, metadata={"cpu_seconds": str(outcome.cpu_seconds)})
    draft.replace(file)


def read_or_compute(part: Part, file: Path) -> Outcome:
    """Read a part's outcome. If its file is missing or damaged, do the part and save it."""
    try:
        return _read(file)
    except (FileNotFoundError, pl.exceptions.ComputeError):
        pass
    started = time.process_time()
    table = part()
    outcome = Outcome(table, cpu_seconds=time.process_time() - started, resumed=False)
    _write(outcome, file)
    return outcome

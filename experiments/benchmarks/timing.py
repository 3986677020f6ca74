"""What every benchmark is given, and ways to measure time, memory and error."""

import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Generic, NamedTuple, TypeAlias, TypeVar

import jax
import numpy as np
from numpy.typing import ArrayLike

Value = TypeVar("Value")
Measures: TypeAlias = dict[str, float]
"""What a benchmark returns: its rows of ``benchmark.csv``, by name. A name ends with its unit."""


class Setup(NamedTuple):
    """A folder to work in, whether the run is tiny, and the checkouts: "msLBM", and perhaps "release"."""

    folder: Path
    quick: bool
    checkouts: dict[str, Path]


class Timed(NamedTuple, Generic[Value]):
    seconds: float
    value: Value


def time_once(work: Callable[[], Value]) -> Timed[Value]:
    """Time one call, with any compilation that it needs."""
    start = time.perf_counter()
    value = jax.block_until_ready(work())
    return Timed(time.perf_counter() - start, value)


def median_seconds(work: Callable[[], object], repeats: int, compiled: bool = False) -> float:
    """The median time of a call. Unless it is ``compiled`` already, a first call is not counted."""
    if not compiled:
        time_once(work)
    return float(np.median([time_once(work).seconds for _ in range(repeats)]))


def peak_gib() -> float:
    """The most memory that this process has held."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    units_in_gib = 2**30 if sys.platform == "darwin" else 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_in_gib


def consensus_error(embedding: ArrayLike, true_embedding: ArrayLike) -> float:
    """The relative error of ``C = U Uᵀ`` in the Frobenius norm, without forming an n × n matrix."""
    found = np.asarray(embedding, float)
    true = np.asarray(true_embedding, float)
    found_size = np.sum((found.T @ found) ** 2)
    overlap = np.sum((found.T @ true) ** 2)
    true_size = np.sum((true.T @ true) ** 2)
    return float(np.sqrt((found_size - 2 * overlap + true_size) / true_size))


def side_by_side(contenders: Mapping[str, Measures]) -> Measures:
    """The measures of several methods or checkouts, each under its owner's name."""
    return {
        f"{name}, {measure}": value
        for name, measures in contenders.items()
        for measure, value in measures.items()
    }


def against_release(checkouts: Mapping[str, Measures]) -> Measures:
    """Each checkout's measures, and our times over the release's if it was timed."""
    rows = side_by_side(checkouts)
    for measure, theirs in checkouts.get("release", {}).items():
        if measure.endswith(", s"):
            ratio = checkouts["msLBM"][measure] / theirs
            rows[f"{measure.removesuffix(', s')}, time over the release's"] = ratio
    return rows

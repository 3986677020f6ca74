"""Ways to time work, and to run it in a process of its own."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import mslbm_jax as ms
from mslbm_jax.solvers.minimise import descend

Rows = Iterator[tuple[str, float]]


class Setup(NamedTuple):
    """A folder to work in, whether the run is tiny, and the checkouts to compare, by name."""

    folder: Path
    quick: bool
    checkouts: dict[str, Path]


def once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def median(work: Callable[[], Any], repeats: int) -> float:
    """The time of a call, once it is compiled."""
    return float(np.median([once(work)[0] for _ in range(1 + repeats)][1:]))


def error(embedding: Any, truth: Any) -> float:
    """The relative error of C, from r × r matrices."""
    ours, true = np.asarray(embedding, float), np.asarray(truth, float)
    own, mixed, size = (np.sum((a.T @ b) ** 2) for a, b in ((ours, ours), (ours, true), (true, true)))
    return float(np.sqrt((own - 2 * mixed + size) / size))


def peak_gib() -> float:
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def apart(work: Callable[..., Any], setup: Setup, *arguments: Any) -> Any:
    """Work in a new process, so that its peak memory and compilation are its own. A tiny run does without."""
    if setup.quick:
        return work(setup, *arguments)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, setup, *arguments).result()


def run_python(folder: Path, *words: Any, python: str = sys.executable, **variables: Path) -> str:
    """The output of a Python that starts in ``folder``, away from any checkout and any earlier cache."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [python, *map(str, words)], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{python} failed:\n{done.stderr}")
    return done.stdout


def passes_by_stage(views: Any, rank: int, count: int, one_pass: float, repeats: int) -> Rows:
    """The time of each stage of a compiled fit, over that of one product with every view."""
    blank = partial(ms.solvers.make_problem, views, 1.0, 1.0)
    problem, start = ms.prepare(views, rank)
    solution = descend(problem, start)
    fit = ms.finish(problem, solution)
    stages: dict[str, Callable[[], Any]] = {
        "checks": blank,
        "start": partial(ms.starts.spectral, problem, rank),
        "defaults": partial(ms.prepare, problem.views, rank),
        "loop": partial(descend, problem, start),
        "last step": partial(ms.finish, problem, solution),
        "groups": partial(ms.cluster, fit, count),
    }
    for name in "start", "groups":  # not compiled yet
        once(stages[name])
    times = {name: np.median([once(work)[0] for _ in range(repeats)]) for name, work in stages.items()}
    times["defaults"] = max(times["defaults"] - times["start"], 0)
    yield from ((f"passes, {name}", float(seconds / one_pass)) for name, seconds in times.items())

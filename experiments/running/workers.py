"""Run parts in this process, or in one process for each core."""

import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from multiprocessing.queues import SimpleQueue
from pathlib import Path

import jax
import scipy.linalg  # noqa: F401  # loads the BLAS that `_start_worker` limits
from threadpoolctl import threadpool_limits

from experiments.running.saved_parts import Outcome, file_for, read_or_compute
from experiments.running.study import Part

_MOST_JOBS = 8


def device() -> str:
    """The kind of device that JAX runs on, and how many there are."""
    return f"{jax.local_device_count()} × {jax.devices()[0].device_kind}"


def _cores() -> list[int]:
    if sys.platform == "linux":
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def default_jobs(num_parts: int, quick: bool) -> int:
    """One process for each core of a CPU. A quick run is faster in one, and an accelerator is not shared."""
    if quick or jax.default_backend() != "cpu":
        return 1
    return min(len(_cores()), _MOST_JOBS, num_parts)


def _cache_compiled_programs(store: Path) -> None:
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR", str(store / "compiled"))
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _start_worker(free_cores: "SimpleQueue[int]", store: Path) -> None:
    """Keep a worker to one core and one thread, and let it share what it compiles."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or an interrupted worker would begin the next part
    if sys.platform == "linux":
        os.sched_setaffinity(0, {free_cores.get()})
    threadpool_limits(1, "blas")
    _cache_compiled_programs(store)


def as_they_end(
    parts: Mapping[str, Part], store: Path, jobs: int
) -> Iterator[tuple[str, Callable[[], Outcome]]]:
    """Yield each part's name, with a call that returns its outcome or raises its error."""
    calls = {name: partial(read_or_compute, part, file_for(part, store)) for name, part in parts.items()}
    if jobs == 1:
        _cache_compiled_programs(store)
        yield from calls.items()
        return

    context = multiprocessing.get_context("spawn")
    free_cores = context.SimpleQueue()
    cores = _cores()
    for job in range(jobs):
        free_cores.put(cores[job % len(cores)])
    pool = ProcessPoolExecutor(jobs, context, initializer=_start_worker, initargs=(free_cores, store))
    try:
        names = {pool.submit(call): name for name, call in calls.items()}
        for future in as_completed(names):
            yield names[future], future.result
    finally:
        pool.shutdown(cancel_futures=True)

"""Which thread does which batch of runs, and which runs need no doing."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any

from mslbm_jax.sweeps.grid import Outputs
from mslbm_jax.sweeps.programs import Plain
from mslbm_jax.sweeps.progress import Progress
from mslbm_jax.sweeps.store import Store

Done = dict[int, Outputs | Exception]


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _in_threads(tasks: Iterable[Callable[[], None]], threads: int) -> None:
    """Take each task when a thread is free, so that an interruption waits only for those under way."""
    if threads == 1:
        for task in tasks:
            task()
        return
    with ThreadPoolExecutor(threads) as pool:
        running: set[Future[None]] = set()
        for task in tasks:
            if len(running) == threads:
                ended, running = wait(running, return_when=FIRST_COMPLETED)
                for future in ended:
                    future.result()
            running.add(pool.submit(task))
        for future in running:
            future.result()


def run_all(
    programs: Iterable[Plain], store: Store | None, threads: int, progress: Progress
) -> list[Outputs | Exception]:
    """The outputs of every run of every program, in order."""
    cells: list[tuple[Done, int]] = []
    put_off: list[Callable[[], None]] = []
    unchecked: set[str] = set()

    def batch(program: Plain, names: list[str], done: Done, places: list[int], patient: bool = False) -> None:
        if store is None:
            done.update(zip(places, program(places), strict=True))
            return progress.add(len(places))
        with store.claim([names[place] for place in places], patient) as mine:
            kept = {place: run for place in places if (run := store.read(names[place])) is not None}
            due = [place for place in places if place not in kept and names[place] in mine]
            for place, outcome in zip(due, program(due) if due else [], strict=True):
                if not isinstance(outcome, Exception):
                    store.write(names[place], outcome)
                done[place] = outcome
        done.update(kept)
        progress.add(len(due), reused=len(kept))
        # Another process has the rest. One at a time, so that no two processes wait for each other.
        others = (place for place in places if place not in done)
        return put_off.extend(partial(batch, program, names, done, [place], True) for place in others)

    def tasks() -> Iterator[Callable[[], Any]]:
        waiting: list[Callable[[], None]] = []
        for program in programs:
            count, done = len(program.runs.replicates), dict[int, Any]()
            cells.append((done, count))
            names = [] if store is None else program.names()
            if store is not None:
                done |= {place: run for place, run in enumerate(map(store.read, names)) if run is not None}
                progress.add(0, reused=len(done))
                unchecked.update([program.unchecked] if done else [])
            due = [place for place in range(count) if place not in done]
            if due:
                # One cell compiles while the cell before it runs.
                yield program.prepare()
                yield from waiting
                batches = (due[first : first + program.size] for first in range(0, len(due), program.size))
                waiting = [partial(batch, program, names, done, places) for places in batches]
        yield from waiting

    _in_threads(tasks(), threads)
    _in_threads(put_off, 1)
    for what in filter(None, unchecked):
        warnings.warn(f"Runs came from the store. Not checked for changes: {what}.", stacklevel=3)
    return [done[place] for done, count in cells for place in range(count)]

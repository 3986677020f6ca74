"""Find the runs that the store lacks, and do them in batches on several threads."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from mslbm_jax.sweeps.cells import Cell
from mslbm_jax.sweeps.outputs import Outcome
from mslbm_jax.sweeps.progress import Progress
from mslbm_jax.sweeps.store import Store

_Task: TypeAlias = Callable[[], None]


@dataclass
class _Work:
    """A cell that is under way. The outcomes so far, and the names in the store, go by the runs' indices."""

    cell: Cell
    outcomes: dict[int, Outcome]
    names: list[str] = field(default_factory=list)


class Schedule:
    """The work of one sweep.

    Attributes:
        unchecked: What the runs that came from the store may depend on, although their names do not.
    """

    def __init__(self, runs_per_cell: int, store: Store | None, progress: Progress) -> None:
        self.unchecked: set[str] = set()
        self._indices = range(runs_per_cell)
        self._store = store
        self._progress = progress
        self._outcomes_by_cell: list[dict[int, Outcome]] = []
        self._postponed: list[_Task] = []

    def run(self, cells: Iterable[Cell], threads: int) -> list[Outcome]:
        """The outcome of every run of every cell, in order."""
        _do_in_threads(self._tasks(cells), threads)
        for task in self._postponed:
            task()
        return [outcomes[index] for outcomes in self._outcomes_by_cell for index in self._indices]

    def _tasks(self, cells: Iterable[Cell]) -> Iterator[_Task]:
        """Compilations and batches, in an order that lets a cell compile while the cell before it runs."""
        previous_batches: list[_Task] = []
        for cell in cells:
            work = self._begin(cell)
            missing = [index for index in self._indices if index not in work.outcomes]
            if not missing:
                continue
            cell.prepare()
            yield cell.compile
            yield from previous_batches
            previous_batches = [
                partial(self._do_batch, work, missing[first : first + cell.batch_size])
                for first in range(0, len(missing), cell.batch_size)
            ]
        yield from previous_batches

    def _begin(self, cell: Cell) -> _Work:
        """Start a cell's work with the runs that the store has."""
        work = _Work(cell=cell, outcomes={})
        self._outcomes_by_cell.append(work.outcomes)
        if self._store is not None:
            work.names = cell.run_names()
            self._reuse(self._store, work, self._indices)
            if work.outcomes and cell.unchecked is not None:
                self.unchecked.add(cell.unchecked)
        return work

    def _reuse(self, store: Store, work: _Work, indices: Iterable[int]) -> None:
        stored = {index: store.read(work.names[index]) for index in indices}
        found = {index: outputs for index, outputs in stored.items() if outputs is not None}
        work.outcomes.update(found)
        self._progress.add(reused=len(found))

    def _compute(self, work: _Work, indices: list[int]) -> None:
        if not indices:
            return
        for index, outcome in zip(indices, work.cell.run(indices), strict=True):
            work.outcomes[index] = outcome
            if self._store is not None and not isinstance(outcome, Exception):
                self._store.write(work.names[index], outcome)
        self._progress.add(computed=len(indices))

    def _do_batch(self, work: _Work, indices: list[int], wait_for_others: bool = False) -> None:
        """Do a batch, less the runs that another process has finished by now or is still doing."""
        if self._store is None:
            self._compute(work, indices)
            return
        with self._store.claim([work.names[index] for index in indices], wait_for_others) as claimed:
            self._reuse(self._store, work, indices)
            missing = [index for index in indices if index not in work.outcomes]
            self._compute(work, [index for index in missing if work.names[index] in claimed])

        # Wait for the rest at the end, and one at a time, so that no two processes wait for each other.
        for index in missing:
            if index not in work.outcomes:
                self._postponed.append(partial(self._do_batch, work, [index], wait_for_others=True))


def _do_in_threads(tasks: Iterable[_Task], threads: int) -> None:
    """Start each task only when a thread is free, so that Ctrl-C has to wait only for those under way."""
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
                    future.result()  # raises the task's error, if it had one
            running.add(pool.submit(task))
        for future in running:
            future.result()

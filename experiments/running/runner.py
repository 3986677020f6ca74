"""Run studies: do their parts, and write and draw each study as soon as its last part ends."""

import argparse
import sys
import time
import traceback
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import polars as pl

from experiments.output import folders
from experiments.running import workers
from experiments.running.saved_parts import Outcome
from experiments.running.study import Part, Setup, Study


class _Plan(NamedTuple):
    """The work of one command. A part that several studies list is done once.

    Attributes:
        parts: Each part, by a name of its own.
        owners: For each part, the first study that lists it.
        needed: For each study, the names of its parts.
    """

    parts: dict[str, Part]
    owners: dict[str, str]
    needed: dict[str, list[str]]


def _plan(studies: Mapping[str, Study], setup: Setup, data_folders: Mapping[str, Path | None]) -> _Plan:
    plan = _Plan(parts={}, owners={}, needed={})
    for study_name, study in studies.items():
        own_setup = setup._replace(folder=data_folders.get(study_name))
        parts = {repr(part): part for part in study.parts(own_setup)}
        plan.parts.update(parts)
        plan.needed[study_name] = list(parts)
        for part_name in parts:
            plan.owners.setdefault(part_name, study_name)
    return plan


def _report(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def _errors_reported() -> Iterator[None]:
    """Print an error and carry on, so that one study's failure does not stop the others."""
    try:
        yield
    except (ValueError, OSError) as error:
        _report(f"error: {error}")
    except Exception:
        traceback.print_exc()


def _redraw(studies: Mapping[str, Study], out: Path) -> None:
    undrawn = set(studies)
    for name, study in studies.items():
        with _errors_reported():
            study.draw(out)
            undrawn.remove(name)
    if undrawn:
        sys.exit("error: not every figure could be drawn")


def _write_and_draw(study: Study, outcomes: Sequence[Outcome], out: Path) -> None:
    runs = pl.concat([outcome.table for outcome in outcomes], how="diagonal_relaxed")
    study.write(runs, out)
    study.draw(out)


def _timings(plan: _Plan, done: Mapping[str, Outcome]) -> pl.DataFrame:
    """The CPU time of each study. A part that several share counts for the first."""
    parts = pl.DataFrame(
        {"study": plan.owners[name], "resumed": outcome.resumed, "minutes": outcome.cpu_seconds / 60}
        for name, outcome in done.items()
    )
    totals = parts.group_by("study").agg(
        parts=pl.len(), resumed_parts=pl.sum("resumed"), cpu_minutes=pl.sum("minutes")
    )
    return totals.sort("study").with_columns(device=pl.lit(workers.device()))


def run(
    studies: Mapping[str, Study],
    arguments: argparse.Namespace,
    data_folders: Mapping[str, Path | None] | None = None,
) -> pl.DataFrame:
    """Do the parts that are not yet on disk, write and draw the studies, and return their CPU times.

    Args:
        studies: The studies, by name.
        arguments: The flags of `flags.study_parser`.
        data_folders: The folder of each study that needs one.
    """
    if arguments.redraw:
        _redraw(studies, arguments.out)
        return pl.DataFrame()

    started = time.time()
    store = folders.store_for(arguments.out)
    setup = Setup(quick=arguments.quick, store=store, replicates=arguments.replicates, vmap=arguments.vmap)
    plan = _plan(studies, setup, data_folders or {})
    jobs = arguments.jobs or workers.default_jobs(len(plan.parts), arguments.quick)
    _report(f"{len(plan.parts)} parts, in {jobs} process(es) on {workers.device()}, into {arguments.out}")

    done: dict[str, Outcome] = {}
    unwritten = set(studies)
    for number, (part_name, get_outcome) in enumerate(workers.as_they_end(plan.parts, store, jobs), 1):
        with _errors_reported():
            done[part_name] = get_outcome()

        minutes = (time.time() - started) / 60
        title = f"{plan.owners[part_name]}: {plan.parts[part_name].func.__name__}"
        state = "done" if part_name in done else "FAILED"
        _report(f"[{number}/{len(plan.parts)}, {minutes:.1f} min] {title} {state}")

        for study_name, needed in plan.needed.items():
            if part_name in needed and all(name in done for name in needed):
                with _errors_reported():
                    _write_and_draw(studies[study_name], [done[name] for name in needed], arguments.out)
                    unwritten.remove(study_name)

    if unwritten:
        failed = ", ".join(sorted(unwritten))
        sys.exit(f"error: {failed} failed. The same command resumes from the finished parts.")
    return _timings(plan, done)

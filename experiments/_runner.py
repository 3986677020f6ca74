"""Run the parts of studies, in one process for each core. Finished parts are kept, so that a run resumes."""

import argparse
import io
import multiprocessing
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import polars as pl
import scipy.linalg  # noqa: F401  # loads the BLAS that `_settle` limits
from threadpoolctl import threadpool_limits

from experiments import _shared, _versions
from experiments._shared import Part
from mslbm_jax.sweeps.naming import digest, settings
from mslbm_jax.sweeps.store import Store


class Outcome(NamedTuple):
    """A part's table, the CPU time that it took, and when it ended."""

    table: pl.DataFrame
    cpu_seconds: float
    ended: float


def _compute(part: Part, store: Path) -> Outcome:
    """Do a part, unless the store has it."""
    kept, name = Store(store / "parts"), digest((repr(part), _versions.version(part, store), settings()))
    if (run := kept.read(name)) is None:
        started, file = time.process_time(), io.BytesIO()
        part().write_parquet(file)
        times = np.array([time.process_time() - started, time.time()])
        kept.write(name, run := {"table": np.frombuffer(file.getvalue(), np.uint8), "times": times})
    return Outcome(pl.read_parquet(run["table"].tobytes()), *run["times"].tolist())


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else list(range(os.cpu_count() or 1))


def _keep_programs(cache: str) -> None:
    jax.config.update("jax_compilation_cache_dir", os.environ.get("JAX_COMPILATION_CACHE_DIR", cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)


def _settle(cores: Any, cache: str) -> None:
    """Keep a worker to one core, where threads only get in the way, and share what it compiles."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or an interrupted worker would begin the next part
    if sys.platform == "linux":
        os.sched_setaffinity(0, {cores.get()})
    threadpool_limits(1, "blas")
    _keep_programs(cache)


def _outcomes(
    work: Mapping[str, Part], store: Path, jobs: int
) -> Iterator[tuple[str, Callable[[], Outcome]]]:
    """Each part's name as it ends, with a call that returns its outcome or raises its error."""
    if jobs == 1:
        _keep_programs(str(store / "compiled"))
        yield from ((name, partial(_compute, part, store)) for name, part in work.items())
        return
    context = multiprocessing.get_context("spawn")
    cores = context.SimpleQueue()
    for core in (_cores() * jobs)[:jobs]:
        cores.put(core)
    pool = ProcessPoolExecutor(jobs, context, _settle, (cores, str(store / "compiled")))
    try:
        futures = {pool.submit(_compute, part, store): name for name, part in work.items()}
        yield from ((futures[future], future.result) for future in as_completed(futures))
    finally:
        pool.shutdown(cancel_futures=True)


def _succeeds(action: Callable[[], None]) -> bool:
    """One study's failure should not cost the others their run."""
    try:
        action()
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
    except Exception:
        traceback.print_exc()
    else:
        return True
    return False


def _finish(study: _shared.Study, outcomes: Sequence[Outcome], out: Path) -> None:
    study.write(pl.concat((each.table for each in outcomes), how="diagonal_relaxed"), out)
    study.draw(out)


def _times(owners: Mapping[str, str], done: Mapping[str, Outcome], started: float) -> pl.DataFrame:
    """The CPU time of each study's parts. One that several share counts for the first."""
    rows = [(owners[name], each.ended < started, each.cpu_seconds / 60) for name, each in done.items()]
    parts = pl.DataFrame(sorted(rows), ["study", "resumed", "minutes"], orient="row")
    sums = {"parts": pl.len(), "resumed_parts": pl.sum("resumed"), "cpu_minutes": pl.sum("minutes")}
    return (
        parts.group_by("study", maintain_order=True).agg(**sums).with_columns(device=pl.lit(_shared.device()))
    )


def run(
    studies: Mapping[str, _shared.Study], folders: Mapping[str, Any], options: argparse.Namespace, **grid: Any
) -> pl.DataFrame:
    """Do what is not yet on disk, and write each study when its last part ends. Return the times taken."""
    started = time.time()
    if options.redraw:
        if not all([_succeeds(partial(study.draw, options.out)) for study in studies.values()]):  # noqa: C419
            sys.exit("error: not every figure could be drawn")
        return pl.DataFrame()
    store = (
        _shared.ROOT / "build" if options.out.resolve() == _shared.FIGURES.resolve() else options.out
    ) / "runs"
    setup = _shared.Setup(
        options.quick, store.resolve(), options.replicates, options.vmap, grid=tuple(grid.items())
    )
    plans = {
        name: {
            repr(part): part
            for part in study.parts(
                setup._replace(folder=folders.get(name), asked=tuple(studies) * study.shares)
            )
        }
        for name, study in studies.items()
    }
    work = {title: part for plan in plans.values() for title, part in plan.items()}
    owners = {title: name for name, plan in reversed(plans.items()) for title in plan}
    jobs = options.jobs or (
        1 if options.quick or jax.default_backend() != "cpu" else min(len(_cores()), 8, len(work))
    )
    done: dict[str, Outcome] = {}
    failed = set(plans)

    print(
        f"{len(work)} parts, in {jobs} process(es) on {_shared.device()}, into {options.out}", file=sys.stderr
    )
    for number, (title, outcome) in enumerate(_outcomes(work, setup.store, jobs), 1):
        state = "done" if _succeeds(lambda: done.update({title: outcome()})) else "FAILED"  # noqa: B023
        label = f"{owners[title]}: {work[title].func.__name__} {state}"
        print(
            f"[{number}/{len(work)}, {(time.time() - started) / 60:.1f} min] {label}",
            file=sys.stderr,
            flush=True,
        )
        for name, plan in plans.items():
            whole = title in plan and plan.keys() <= done.keys()
            if whole and _succeeds(
                partial(_finish, studies[name], [done[each] for each in plan], options.out)
            ):
                failed.remove(name)
    if failed:
        sys.exit(
            f"error: {', '.join(sorted(failed))} failed. The same command resumes from the finished parts."
        )
    return _times(owners, done, started)


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options of `run`."""
    options = _shared.parser(description)
    options.add_argument(
        "--jobs",
        type=_shared.positive,
        help="how many processes (default: one for each core of a CPU, up to 8)",
    )
    options.add_argument("--replicates", type=_shared.positive, help="how many for each cell of a simulation")
    options.add_argument(
        "--vmap",
        type=_shared.positive,
        metavar="N",
        help="vmap each trial over N runs (default: by the size of a run)",
    )
    options.add_argument("--redraw", action="store_true", help="only draw the figures, from the CSVs")
    return options

"""Run studies in parts, one process for each core, and keep finished parts so that a run can resume."""

import argparse
import hashlib
import inspect
import multiprocessing
import os
import signal
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any

import jax
import polars as pl
import scipy.linalg  # noqa: F401  # loads the BLAS that `_settle` limits
from threadpoolctl import threadpool_limits

import mslbm_jax as ms
from experiments import _shared

Part = partial[pl.DataFrame]
_NO_NUMBERS = {"command", "outputs", "plots.py"}  # the parts of the package that no result depends on


def _sources(part: Part) -> list[Path]:
    """The code that a part's result may depend on: the package, its own module and the private ones here."""
    package = Path(ms.__file__).parent
    library = [
        path for path in package.rglob("*.py") if path.relative_to(package).parts[0] not in _NO_NUMBERS
    ]
    return [
        *sorted(library),
        *sorted(Path(__file__).parent.rglob("_[!_]*.py")),
        Path(inspect.getfile(part.func)),
    ]


def fingerprint(part: Part) -> str:
    """A name that changes with a part's code, its arguments, the files that they name, and JAX."""
    digest = hashlib.sha256(repr((part.func.__name__, part.args, part.keywords, jax.__version__)).encode())
    for path in _sources(part):
        digest.update(path.read_bytes())
    for given in jax.tree.leaves((part.args, part.keywords)):
        if isinstance(given, Path):
            files = [path for path in [given, *sorted(given.rglob("*"))] if path.is_file()]
            digest.update(
                repr([(path, path.stat().st_size, path.stat().st_mtime) for path in files]).encode()
            )
    return digest.hexdigest()[:20]


def _cores() -> list[int]:
    return sorted(os.sched_getaffinity(0)) if sys.platform == "linux" else list(range(os.cpu_count() or 1))


def _settle(cores: Any, cache: str) -> None:
    """Keep a worker to one core, where threads only get in the way, and share what it compiles."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # or an interrupted worker would begin the next part
    if sys.platform == "linux":
        os.sched_setaffinity(0, {cores.get()})
    threadpool_limits(1, "blas")
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def _compute(part: Part, path: Path) -> None:
    started = time.process_time()
    table = part()
    seconds = str(time.process_time() - started)
    table.write_parquet(path.with_suffix(".tmp"), metadata={"cpu_seconds": seconds})
    path.with_suffix(".tmp").replace(path)


def _outcomes(work: Mapping[Path, Part], jobs: int) -> Iterator[tuple[Path, Callable[[], None]]]:
    """Each part as it ends, with a call that raises its error if it had one."""
    if jobs == 1:
        yield from ((path, partial(_compute, part, path)) for path, part in work.items())
        return
    context = multiprocessing.get_context("spawn")
    cores = context.SimpleQueue()
    for core in (_cores() * jobs)[:jobs]:
        cores.put(core)
    with tempfile.TemporaryDirectory() as cache:
        pool = ProcessPoolExecutor(jobs, context, _settle, (cores, cache))
        try:
            futures = {pool.submit(_compute, part, path): path for path, part in work.items()}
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


def _finish(study: _shared.Study, paths: list[Path], out: Path) -> None:
    study.write(pl.concat(map(pl.read_parquet, paths), how="diagonal_relaxed"), out)
    study.draw(out)


def run(
    studies: Mapping[str, _shared.Study], folders: Mapping[str, Any], options: argparse.Namespace
) -> pl.DataFrame:
    """Do what is not yet on disk, and write each study when its last part ends. Return the times taken."""
    started, store = time.monotonic(), options.out / ".parts"
    if options.redraw:
        if not all([_succeeds(partial(study.draw, options.out)) for study in studies.values()]):  # noqa: C419
            sys.exit("error: not every figure could be drawn")
        return pl.DataFrame()
    plans = {
        name: {
            store / f"{fingerprint(part)}.parquet": part
            for part in study.parts(options.quick, folders.get(name))
        }
        for name, study in studies.items()
    }
    store.mkdir(parents=True, exist_ok=True)
    owners = {path: name for name, plan in plans.items() for path in plan}
    work = {path: plans[name][path] for path, name in owners.items() if not path.exists()}
    jobs, written = options.jobs or (1 if options.quick else min(len(_cores()), 8)), {}

    def write_if_whole(name: str) -> None:
        if all(path.exists() for path in plans[name]):
            written[name] = _succeeds(partial(_finish, studies[name], list(plans[name]), options.out))

    print(f"{len(work)} of {len(owners)} parts to do, on {jobs} core(s), into {options.out}", file=sys.stderr)
    for name in plans:
        write_if_whole(name)
    for number, (path, outcome) in enumerate(_outcomes(work, jobs), 1):
        state = "done" if _succeeds(outcome) else "FAILED"
        minutes, title = (time.monotonic() - started) / 60, f"{owners[path]}: {work[path].func.__name__}"
        print(f"[{number}/{len(work)}, {minutes:.1f} min] {title} {state}", file=sys.stderr, flush=True)
        write_if_whole(owners[path])
    if failed := [name for name in plans if not written.get(name)]:
        sys.exit(f"error: {', '.join(failed)} failed. Finished parts are kept, so the same command resumes.")

    cpu = {path: float(pl.read_parquet_metadata(path)["cpu_seconds"]) / 60 for path in owners}
    wall = (time.monotonic() - started) / 60
    rows = [
        (name, len(paths), len(paths - work.keys()), sum(map(cpu.__getitem__, paths)), None, None)
        for name, paths in ((name, plan.keys()) for name, plan in plans.items())
    ]
    whole = "all", len(owners), len(owners) - len(work), sum(cpu.values()), wall, jobs
    if not options.keep_parts:
        for path in owners:
            path.unlink()
        if not any(store.iterdir()):
            store.rmdir()
    columns = ["study", "parts", "resumed_parts", "cpu_minutes", "wall_minutes", "cores"]
    return pl.DataFrame([*rows, whole], columns, orient="row")


def parser(description: str | None) -> argparse.ArgumentParser:
    """The options of `run`."""
    options = _shared.parser(description)
    options.add_argument("--jobs", type=int, help="how many processes (default: one for each core, up to 8)")
    options.add_argument("--redraw", action="store_true", help="only draw the figures, from the CSVs")
    options.add_argument("--keep-parts", action="store_true", help="keep the replicates, in OUT/.parts")
    return options

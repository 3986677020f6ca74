"""The paper's simulated views: first calls, compiled calls, commands and sweeps."""

import json
import os
from functools import partial
from typing import Any

import jax
import numpy as np
import polars as pl

import mslbm_jax as ms
from experiments import _peers, _shared
from experiments.benchmarks import plain_numpy
from experiments.benchmarks.sweeping import time_sweep
from experiments.benchmarks.timing import (
    Rows,
    Setup,
    error,
    median,
    once,
    passes_by_stage,
    run_python,
)

_FIRST_FIT = """
import json, sys, time, jax, numpy as np
import mslbm_jax as ms
views, rank, fit, programs = jax.device_put(np.load("views.npy")), int(sys.argv[1]), ms.fit, []
listen = jax.monitoring.register_event_duration_secs_listener
listen(lambda event, *_, **__: programs.append("backend_compile" in event))

def once(work):
    start = time.perf_counter()
    return jax.block_until_ready(work()), time.perf_counter() - start

def median(work):
    return float(np.median([once(work)[1] for _ in range(int(sys.argv[2]))]))

result, seconds = once(lambda: fit(views, rank))
np.save("points.npy", result.embedding)
found = {"first fit, s": seconds, "programs": sum(programs), "later fit, s": median(lambda: fit(views, rank))}
given = {name: getattr(result, name) for name in ("weights", "thresholds", "pooling", "balance", "filtering")}
again = median(lambda: fit(views, rank, init=result, **given))
found["all given, share of a fit"] = again / found["later fit, s"]
if sys.argv[3] == "0":
    whole = jax.jit(lambda views: fit(views, rank))
    found["compiling jit(fit), s"] = once(lambda: whole.lower(views).compile())[1]
    if hasattr(ms, "minimise"):
        posed = ms.prepare(views, rank)
        found["compiling jit(minimise), s"] = once(lambda: jax.jit(ms.minimise).lower(*posed).compile())[1]
        slope = jax.jit(jax.grad(lambda views: ms.consensus(fit(views, rank, **given))[0, 1]))
        found["compiling jit(grad), s"] = once(lambda: slope.lower(views).compile())[1]
print(json.dumps(found))
"""
_MASE = """
import sys, time, numpy as np
from graspologic.embed import MultipleASE
views, times = list(np.load("views.npy").astype(float)), []
for _ in range(9):
    start = time.perf_counter()
    points = MultipleASE(n_components=int(sys.argv[1]), scaled=False).fit(views).latent_left_
    times.append(time.perf_counter() - start)
print(np.median(times))
np.save("points.npy", points)
"""


def _small_truth(setup: Setup, setting: int = 1) -> tuple[Any, int, int]:
    """The paper's simulated views, which are also saved for other processes, and r and K."""
    n, rank, count = (_shared.QUICK_NODES, 4, 6) if setup.quick else (500, 25, 100)
    truth = ms.simulate(jax.random.key(0), setting, 1.5 if setting == 1 else 1.0, count, n=n, rank=rank)
    np.save(setup.folder / "views.npy", truth.views)
    return truth, rank, count


def _beside(found: dict[str, dict[str, float]]) -> Rows:
    """Each checkout's measures, and our times over the release's."""
    for name, measures in found.items():
        yield from ((f"{name}, {measure}", value) for measure, value in measures.items())
    for measure, value in found.get("release", {}).items():
        if measure.endswith(", s"):
            yield f"{measure.removesuffix(', s')}, time over the release's", found["msLBM"][measure] / value


def first_fit(setup: Setup) -> Rows:
    """The first `ms.fit` of a new process at n = 500, later ones, and the compilation of whole programs."""
    truth, rank, _ = _small_truth(setup)
    runs: dict[str, list[dict[str, float]]] = {name: [] for name in setup.checkouts}
    for turn in range(1 if setup.quick else 3):
        for name, checkout in setup.checkouts.items():
            words = rank, 1 if setup.quick else 21, turn + setup.quick
            runs[name].append(
                json.loads(run_python(setup.folder, "-c", _FIRST_FIT, *words, PYTHONPATH=checkout))
            )
            runs[name][-1]["error of C"] = error(np.load(setup.folder / "points.npy"), truth.embedding)
    yield from _beside(
        {
            name: {key: float(np.median([run[key] for run in each if key in run])) for key in each[0]}
            for name, each in runs.items()
        }
    )


def sweep(setup: Setup) -> Rows:
    """A sweep in a new process."""
    yield from _beside(
        {name: time_sweep(checkout, setup.quick) for name, checkout in setup.checkouts.items()}
    )


def command(setup: Setup) -> Rows:
    """Whole runs of ``mslbm fit`` with nothing given: on 100 nodes with an empty cache, and then on 110."""
    times = {}
    for n in 100, 110:
        views = np.asarray(ms.simulate(jax.random.key(0), num_groups=8, n=n, rank=4).views)
        (rows, columns), files = np.triu_indices(n), [f"view{index}.csv" for index in range(3)]
        for file, view in zip(files, views, strict=True):
            edges = pl.DataFrame({"node1": rows, "node2": columns, "weight": view[rows, columns]})
            edges.write_csv(setup.folder / file)
        for name, checkout in setup.checkouts.items():
            cache, words = (
                setup.folder / f"cache of {name}",
                ["-m", "mslbm_jax", "fit", *files, "--out", f"{name}{n}"],
            )
            before = set(cache.rglob("*-cache"))
            run = partial(run_python, setup.folder, *words, PYTHONPATH=checkout, XDG_CACHE_HOME=cache)
            times[name, n] = once(run)[0]
            yield f"{name}, {n} nodes, s", times[name, n]
            yield f"{name}, {n} nodes, programs compiled", len(set(cache.rglob("*-cache")) - before)
        if "release" in setup.checkouts:
            yield f"{n} nodes, time over the release's", times["msLBM", n] / times["release", n]


def _against_mase(setup: Setup, python: str, setting: int) -> Rows:
    """Setting 2 is MASE's own model: only there do the views share an eigenspace."""
    truth, rank, count = _small_truth(setup, setting)
    theirs = float(run_python(setup.folder, "-c", _MASE, rank, python=python))
    fit = partial(ms.fit, truth.views, rank)
    yield f"setting {setting}, MASE, s", theirs
    yield f"setting {setting}, times as fast as MASE", theirs / median(fit, 31)
    for name, points in (
        ("msLBM", np.asarray(fit().embedding)),
        ("MASE", np.load(setup.folder / "points.npy")),
    ):
        yield (
            f"setting {setting}, {name}, MCE",
            ms.metrics.mce(_peers.groups(points, count), np.asarray(truth.labels)),
        )
        if setting == 2:
            yield (
                f"setting 2, {name}, eigenspace",
                ms.metrics.subspace_distance(points, np.asarray(truth.embedding)),
            )


def small(setup: Setup) -> Rows:
    """A compiled `ms.fit` at n = 500, against the paper's algorithms in NumPy and graspologic's MASE."""
    truth, rank, count = _small_truth(setup)
    ours = median(partial(ms.fit, truth.views, rank), 31)
    runs = [
        once(partial(plain_numpy.fit, np.asarray(truth.views), rank)) for _ in range(1 if setup.quick else 3)
    ]
    theirs = float(np.median([seconds for seconds, _ in runs]))
    yield from {"msLBM, s": ours, "NumPy, s": theirs, "times as fast as NumPy": theirs / ours}.items()
    yield "msLBM, error of C", error(ms.fit(truth.views, rank).embedding, truth.embedding)
    yield "NumPy, error of C", error(runs[0][1][0], truth.embedding)
    one_pass = partial(
        jax.jit(lambda each, x: [view @ x for view in each]), list(truth.views), truth.embedding
    )
    yield from passes_by_stage(truth.views, rank, count, median(one_pass, 31), 1 if setup.quick else 15)
    if python := os.environ.get("GRASPOLOGIC_PYTHON"):
        for setting in 1, 2:
            yield from _against_mase(setup, os.path.abspath(python) if os.sep in python else python, setting)

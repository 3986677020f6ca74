"""What a new process pays, in this checkout and in a release: a first `ms.fit`, and a whole ``mslbm fit``."""

import json
from functools import partial
from pathlib import Path

import jax
import numpy as np
import polars as pl

import mslbm_jax as ms
from experiments.benchmarks import dense
from experiments.benchmarks.processes import SCRIPTS, run_python
from experiments.benchmarks.timing import Measures, Setup, against_release, consensus_error, time_once
from experiments.running.study import QUICK_SIZE

PROCESSES = 3  # for each checkout
LATER_FITS = 21  # in each process
COMMAND_NODES = 100, 110


def _medians(runs: list[Measures]) -> Measures:
    """Each measure's median over the runs that have it. The first run has them all."""
    return {name: float(np.median([run[name] for run in runs if name in run])) for name in runs[0]}


def first_fit(setup: Setup) -> Measures:
    """The first `ms.fit` of a new process at n = 500, later ones, and the compilation of whole programs."""
    size = QUICK_SIZE if setup.quick else dense.SMALL
    truth = dense.simulate(size)
    np.save(setup.folder / "views.npy", truth.views)

    runs: dict[str, list[Measures]] = {name: [] for name in setup.checkouts}
    for turn in range(1 if setup.quick else PROCESSES):
        arguments = [SCRIPTS / "time_first_fit.py", size.rank, 1 if setup.quick else LATER_FITS]
        if turn == 0 and not setup.quick:
            arguments.append("--whole-programs")
        for name, checkout in setup.checkouts.items():
            run = json.loads(run_python(setup.folder, *arguments, PYTHONPATH=checkout))
            run["error of C"] = consensus_error(np.load(setup.folder / "points.npy"), truth.embedding)
            runs[name].append(run)
    return against_release({name: _medians(own) for name, own in runs.items()})


def _write_edge_lists(folder: Path, n: int) -> list[str]:
    """Write the paper's views as CSVs, and return the files' names."""
    views = np.asarray(ms.simulate(jax.random.key(0), num_groups=8, n=n, rank=4).views)
    rows, columns = np.triu_indices(n)
    files = [f"view{index}.csv" for index in range(len(views))]
    for file, view in zip(files, views, strict=True):
        edges = pl.DataFrame({"node1": rows, "node2": columns, "weight": view[rows, columns]})
        edges.write_csv(folder / file)
    return files


def command(setup: Setup) -> Measures:
    """Whole runs of ``mslbm fit`` with nothing given: with an empty cache, and then on a few more nodes."""
    rows = {}
    for n in COMMAND_NODES:
        files = _write_edge_lists(setup.folder, n)
        seconds = {}
        for name, checkout in setup.checkouts.items():
            cache = setup.folder / f"cache of {name}"
            cached_before = set(cache.rglob("*-cache"))
            arguments = ["-m", "mslbm_jax", "fit", *files, "--out", f"{name}{n}"]
            run = partial(run_python, setup.folder, *arguments, PYTHONPATH=checkout, XDG_CACHE_HOME=cache)
            seconds[name] = time_once(run).seconds
            rows[f"{name}, {n} nodes, s"] = seconds[name]
            rows[f"{name}, {n} nodes, programs compiled"] = len(set(cache.rglob("*-cache")) - cached_before)
        if "release" in seconds:
            rows[f"{n} nodes, time over the release's"] = seconds["msLBM"] / seconds["release"]
    return rows

"""Compiled fits of the paper's dense views: at n = 500 against peers, and at the size of its real data."""

import os
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import mslbm_jax as ms
from experiments.benchmarks import plain_numpy
from experiments.benchmarks.processes import SCRIPTS, in_new_process, run_python
from experiments.benchmarks.stages import dense_pass, passes_by_stage
from experiments.benchmarks.timing import (
    Measures,
    Setup,
    consensus_error,
    median_seconds,
    peak_gib,
    time_once,
)
from experiments.internals import Truth
from experiments.peers import spectral
from experiments.running.study import QUICK_SIZE, Size

SMALL = Size(n=500, rank=25, groups=100)
LARGE = Size(n=7217, rank=250, groups=1000)
SIGNALS = {1: 1.5, 2: 1.0}  # λ, by setting
REPEATS = 31  # of a small fit


def simulate(size: Size, setting: int = 1) -> Truth:
    return ms.simulate(jax.random.key(0), setting, SIGNALS[setting], size.groups, n=size.n, rank=size.rank)


def _against_mase(setup: Setup, size: Size, python: str, setting: int) -> Measures:
    """graspologic's MASE, in an interpreter of its own. Both embeddings go through the same k-means."""
    truth = simulate(size, setting)
    np.save(setup.folder / "views.npy", truth.views)
    mase_seconds = float(run_python(setup.folder, SCRIPTS / "time_mase.py", size.rank, python=python))
    fit = partial(ms.fit, truth.views, size.rank)
    rows = {"MASE, s": mase_seconds, "times as fast as MASE": mase_seconds / median_seconds(fit, REPEATS)}
    embeddings = {"msLBM": np.asarray(fit().embedding), "MASE": np.load(setup.folder / "points.npy")}
    for name, points in embeddings.items():
        labels = spectral.kmeans(points, size.groups)
        rows[f"{name}, MCE"] = float(ms.metrics.mce(labels, np.asarray(truth.labels)))
        if setting == 2:  # MASE's own model: only there do the views share an eigenspace
            distance = ms.metrics.subspace_distance(points, np.asarray(truth.embedding))
            rows[f"{name}, eigenspace"] = float(distance)
    return {f"setting {setting}, {measure}": value for measure, value in rows.items()}


def small(setup: Setup) -> Measures:
    """A compiled `ms.fit` at n = 500, against the paper's algorithms in NumPy and graspologic's MASE."""
    size = QUICK_SIZE if setup.quick else SMALL
    truth = simulate(size)
    fit = partial(ms.fit, truth.views, size.rank)
    our_seconds = median_seconds(fit, REPEATS)

    numpy_fit = partial(plain_numpy.fit, np.asarray(truth.views), size.rank)
    numpy_runs = [time_once(numpy_fit) for _ in range(1 if setup.quick else 3)]
    numpy_seconds = float(np.median([run.seconds for run in numpy_runs]))
    rows = {
        "msLBM, s": our_seconds,
        "NumPy, s": numpy_seconds,
        "times as fast as NumPy": numpy_seconds / our_seconds,
        "msLBM, error of C": consensus_error(fit().embedding, truth.embedding),
        "NumPy, error of C": consensus_error(numpy_runs[0].value.embedding, truth.embedding),
    }

    pass_seconds = median_seconds(partial(dense_pass, list(truth.views), truth.embedding), REPEATS)
    rows |= passes_by_stage(
        truth.views, size.rank, size.groups, pass_seconds, repeats=1 if setup.quick else 15
    )

    python = os.environ.get("GRASPOLOGIC_PYTHON")
    if python:
        if os.sep in python:  # a path, which must hold from another folder
            python = os.path.abspath(python)
        for setting in SIGNALS:
            rows |= _against_mase(setup, size, python, setting)
    return rows


def _save_draw(setup: Setup, size: Size) -> None:
    truth = simulate(size)
    np.savez(setup.folder / "large.npz", views=truth.views, embedding=truth.embedding)


def large(setup: Setup) -> Measures:
    """The size of the paper's real data. Another process draws it, so that the peak memory is the fit's."""
    size = QUICK_SIZE if setup.quick else LARGE
    in_new_process(partial(_save_draw, setup, size), setup.quick)
    with np.load(setup.folder / "large.npz") as stored:
        views = jnp.asarray(stored["views"])
        true_embedding = jnp.asarray(stored["embedding"])
    fit = partial(ms.fit, views, size.rank)
    first = time_once(fit)
    peak = peak_gib()

    one_pass = partial(dense_pass, list(views), true_embedding)
    pass_before = median_seconds(one_pass, repeats=3)
    compiled_seconds = time_once(fit).seconds
    pass_after = median_seconds(one_pass, repeats=3)
    pass_seconds = (pass_before + pass_after) / 2
    rows = {
        "peak memory, GiB": peak,
        "input, GiB": views.nbytes / 2**30,
        "first, s": first.seconds,
        "compiled, s": compiled_seconds,
        "passes": compiled_seconds / pass_seconds,
        "error of C": consensus_error(first.value.embedding, true_embedding),
    }
    return rows | passes_by_stage(views, size.rank, size.groups, pass_seconds, repeats=1)

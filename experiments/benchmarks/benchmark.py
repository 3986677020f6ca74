"""Speed and memory, next to an earlier release and the peers. Run it on an idle machine.

graspologic needs an environment of its own: name its interpreter in GRASPOLOGIC_PYTHON.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from scipy import sparse

import mslbm_jax as ms
from experiments import _peers, _shared
from experiments.benchmarks import plain_numpy

Rows = Iterator[tuple[str, float]]
_COLUMNS: dict[str, Any] = {"part": str, "measure": str, "value": float}
_FIRST_FIT = """
import sys, time, jax, numpy as np
from mslbm_jax import fit
views = jax.device_put(np.load("views.npy"))
start = time.perf_counter()
result = jax.block_until_ready(fit(views, int(sys.argv[1])))
print(time.perf_counter() - start)
np.save("points.npy", result.embedding)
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


class Setup(NamedTuple):
    """A folder to work in, whether the run is tiny, and the checkouts to compare, by name."""

    folder: Path
    quick: bool
    checkouts: dict[str, Path]


def _once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def _median(work: Callable[[], Any], repeats: int) -> float:
    """The time of a call, once it is compiled."""
    return float(np.median([_once(work)[0] for _ in range(1 + repeats)][1:]))


def _error(embedding: Any, truth: Any) -> float:
    """The relative error of C, from r × r matrices."""
    ours, true = np.asarray(embedding, float), np.asarray(truth, float)
    own, mixed, size = (np.sum((a.T @ b) ** 2) for a, b in ((ours, ours), (ours, true), (true, true)))
    return float(np.sqrt((own - 2 * mixed + size) / size))


def _peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def _apart(work: Callable[..., Any], setup: Setup, *arguments: Any) -> Any:
    """Work in a new process, so that its peak memory and compilation are its own. A tiny run does without."""
    if setup.quick:
        return work(setup, *arguments)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, setup, *arguments).result()


def _python(folder: Path, *words: Any, python: str = sys.executable, **variables: Path) -> str:
    """The output of a Python that starts in ``folder``, away from any checkout and any earlier cache."""
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(
        [python, *map(str, words)], cwd=folder, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{python} failed:\n{done.stderr}")
    return done.stdout


def _small_truth(setup: Setup, setting: int = 1) -> tuple[Any, int, int]:
    """The paper's simulated views, which are also saved for other processes, and r and K."""
    n, rank, count = (_shared.QUICK_NODES, 4, 6) if setup.quick else (500, 25, 100)
    truth = ms.simulate(jax.random.key(0), setting, 1.5 if setting == 1 else 1.0, count, n=n, rank=rank)
    np.save(setup.folder / "views.npy", truth.views)
    return truth, rank, count


def first_fit(setup: Setup) -> Rows:
    """The first `ms.fit` of a new process, at n = 500."""
    truth, rank, _ = _small_truth(setup)
    times: dict[str, list[float]] = {name: [] for name in setup.checkouts}
    for turn in range(1 if setup.quick else 3):
        for name, checkout in setup.checkouts.items():
            times[name].append(float(_python(setup.folder, "-c", _FIRST_FIT, rank, PYTHONPATH=checkout)))
            if turn == 0:
                yield f"{name}, error of C", _error(np.load(setup.folder / "points.npy"), truth.embedding)
    yield from ((f"{name}, s", float(np.median(each))) for name, each in times.items())
    if "release" in times:
        yield "time over the release's", float(np.median(times["msLBM"]) / np.median(times["release"]))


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
            run = partial(_python, setup.folder, *words, PYTHONPATH=checkout, XDG_CACHE_HOME=cache)
            times[name, n] = _once(run)[0]
            yield f"{name}, {n} nodes, s", times[name, n]
            yield f"{name}, {n} nodes, programs compiled", len(set(cache.rglob("*-cache")) - before)
        if "release" in setup.checkouts:
            yield f"{n} nodes, time over the release's", times["msLBM", n] / times["release", n]


def _against_mase(setup: Setup, python: str, setting: int) -> Rows:
    """Setting 2 is MASE's own model: only there do the views share an eigenspace."""
    truth, rank, count = _small_truth(setup, setting)
    theirs = float(_python(setup.folder, "-c", _MASE, rank, python=python))
    fit = partial(ms.fit, truth.views, rank)
    yield f"setting {setting}, MASE, s", theirs
    yield f"setting {setting}, times as fast as MASE", theirs / _median(fit, 31)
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
    truth, rank, _ = _small_truth(setup)
    ours = _median(partial(ms.fit, truth.views, rank), 31)
    runs = [
        _once(partial(plain_numpy.fit, np.asarray(truth.views), rank)) for _ in range(1 if setup.quick else 3)
    ]
    theirs = float(np.median([seconds for seconds, _ in runs]))
    yield from {"msLBM, s": ours, "NumPy, s": theirs, "times as fast as NumPy": theirs / ours}.items()
    yield "msLBM, error of C", _error(ms.fit(truth.views, rank).embedding, truth.embedding)
    yield "NumPy, error of C", _error(runs[0][1][0], truth.embedding)
    if python := os.environ.get("GRASPOLOGIC_PYTHON"):
        for setting in 1, 2:
            yield from _against_mase(setup, os.path.abspath(python) if os.sep in python else python, setting)


def _save_large(setup: Setup) -> None:
    n, rank, count = (_shared.QUICK_NODES, 4, 6) if setup.quick else (7217, 250, 1000)
    truth = ms.simulate(jax.random.key(0), 1, 1.5, count, n=n, rank=rank)
    np.savez(setup.folder / "large.npz", views=truth.views, embedding=truth.embedding)


def large(setup: Setup) -> Rows:
    """The size of the paper's real data, in units of one product with every view."""
    _apart(_save_large, setup)
    with np.load(setup.folder / "large.npz") as stored:
        views, embedding = jnp.asarray(stored["views"]), jnp.asarray(stored["embedding"])
    fit = partial(ms.fit, views, embedding.shape[1])
    first, result = _once(fit)
    yield from {"peak memory, GiB": _peak_gib(), "input, GiB": views.nbytes / 2**30}.items()
    one_pass = partial(jax.jit(lambda each, x: [view @ x for view in each]), list(views), embedding)
    before, seconds, after = _median(one_pass, 3), _once(fit)[0], _median(one_pass, 3)
    yield from {"first, s": first, "compiled, s": seconds, "passes": 2 * seconds / (before + after)}.items()
    yield "error of C", _error(result.embedding, embedding)


def _sparse_run(setup: Setup, n: int, method: str) -> dict[str, float]:
    """Three layers with 20 entries a row. A quarter are drawn within the row's group, the rest anywhere."""
    n, count = (_shared.QUICK_NODES, 4) if setup.quick else (n, 16)
    rng, views = np.random.default_rng(0), []
    names = rng.permutation(n).astype(np.int32)  # so that a node's position says nothing of its group
    for _ in range(3):
        first, second = rng.integers(n, size=(2, 10 * n), dtype=np.int32)
        second = np.where(rng.random(10 * n) < 0.25, second // count * count + first % count, second)
        half = sparse.csr_array((np.float32(first != second), (names[first], names[second])), shape=(n, n))
        views.append((half + half.T).sign())
    if method == "msLBM":
        seconds, labels = _once(lambda: ms.analyse(views, groups=count).groups.labels)
    else:
        seconds, labels = _once(lambda: _peers.groups(_peers.diffusion(views, count), count))
    return {
        "s": seconds,
        "peak memory, GiB": _peak_gib(),
        "NMI": ms.metrics.nmi(labels[names], np.arange(n) % count),
    }


def sparse_views(setup: Setup) -> Rows:
    """From sparse views of 200,000 nodes to labels, compilation included, against the diffusion peer."""
    runs = {method: _apart(_sparse_run, setup, 200_000, method) for method in ("msLBM", "diffusion")}
    yield from ((f"{method}, {name}", value) for method, run in runs.items() for name, value in run.items())
    yield "time over diffusion's", runs["msLBM"]["s"] / runs["diffusion"]["s"]


def million(setup: Setup) -> Rows:
    """The same at 100,000 nodes and at ten times as many."""
    runs = {n: _apart(_sparse_run, setup, n, "msLBM") for n in (100_000, 1_000_000)}
    yield from ((f"{n} nodes, {name}", value) for n, run in runs.items() for name, value in run.items())
    for title, name in ("time", "s"), ("memory", "peak memory, GiB"):
        yield f"growth of {title}", runs[1_000_000][name] / runs[100_000][name]


PARTS = {part.__name__: part for part in (first_fit, command, small, large, sparse_views, million)}


def _measure(setup: Setup, part: str) -> pl.DataFrame:
    rows = []
    for measure, value in PARTS[part](setup):
        print(f"{part:<13} {measure:<42} {value:.4g}", flush=True)
        rows.append((part, measure, float(value)))
    return pl.DataFrame(rows, _COLUMNS, orient="row")


def main(words: Sequence[str] | None = None) -> None:
    options = _shared.parser(__doc__)
    options.add_argument(
        "--only", nargs="+", choices=PARTS, help="run these parts, and keep the others' rows"
    )
    options.add_argument(
        "--release", type=Path, metavar="DIR", help="a checkout of an earlier release to compare with"
    )
    arguments = options.parse_args(words)
    checkouts, path = {"msLBM": Path(ms.__file__).parents[1]}, arguments.out / "benchmark.csv"
    if arguments.release:
        if not (arguments.release / "mslbm_jax" / "__init__.py").is_file():
            options.error(f"--release: {arguments.release} holds no mslbm_jax")
        checkouts["release"] = arguments.release.resolve()
    table = pl.DataFrame(schema=_COLUMNS)
    if arguments.only and path.exists():
        table = pl.read_csv(path, schema_overrides=_COLUMNS)
    for part in arguments.only or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            rows = _apart(_measure, Setup(Path(folder), arguments.quick, checkouts), part)
        table = pl.concat([table.filter(pl.col("part") != part), rows]).sort("part", maintain_order=True)
        _shared.write_table(table, arguments.out, "benchmark")


if __name__ == "__main__":
    main()

"""Speed and memory next to the peers and the matrix-product limit. Run it on an idle machine.

graspologic needs an environment of its own: name its interpreter in GRASPOLOGIC_PYTHON.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import sparse

import mslbm_jax as ms
from experiments import _shared, plain_numpy
from mslbm_jax.fitting.clustering import weighted_points

Row = tuple[str, float]
_MASE = """
import sys, time, numpy as np
from graspologic.embed import MultipleASE
views, times = list(np.load(sys.argv[1]).astype(float)), []
for _ in range(7):
    start = time.perf_counter()
    points = MultipleASE(n_components=25, scaled=False).fit(views).latent_left_
    times.append(time.perf_counter() - start)
np.save(sys.argv[1], points)
print(np.median(times))
"""


def _once(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def _median(work: Callable[[], Any], repeats: int) -> float:
    return float(np.median([_once(work)[0] for _ in range(repeats)]))


def _compiled(work: Callable[[], Any], repeats: int) -> tuple[float, float, Any]:
    """The median time once compiled, the time to compile, and the result."""
    first, result = _once(work)
    seconds = _median(work, repeats)
    return seconds, max(first - seconds, 0), result


def _error(embedding: Any, truth: Any) -> float:
    """The relative error of C, from r × r matrices."""
    ours, true = np.asarray(embedding, float), np.asarray(truth, float)
    ours = ours / np.linalg.norm(ours, axis=1, keepdims=True)
    own, mixed, size = (np.sum((a.T @ b) ** 2) for a, b in ((ours, ours), (ours, true), (true, true)))
    return float(np.sqrt((own - 2 * mixed + size) / size))


def _peak_gib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)


def _clustering(fit: ms.Fit, count: int, starts: int, repeats: int) -> Iterator[Row]:
    from sklearn.cluster import KMeans

    points, weights = np.asarray(fit.embedding), np.asarray(weighted_points(fit)[1])

    def cost(labels: np.ndarray) -> float:
        sums = np.zeros((count, points.shape[1]))
        np.add.at(sums, labels, weights[:, None] * points)
        centres = sums[labels] / np.bincount(labels, weights)[labels, None]
        return float(weights @ np.sum((points - centres) ** 2, axis=1))

    seconds, compiling, groups = _compiled(lambda: ms.cluster(fit, count), repeats)
    peer = KMeans(count, n_init=starts, random_state=0)
    peer_seconds = _median(lambda: peer.fit(points, sample_weight=weights), min(repeats, 3))
    yield from {
        "cluster, s": seconds,
        "cluster, compilation, s": compiling,
        "scikit-learn, s": peer_seconds,
    }.items()
    yield "cluster, times scikit-learn", peer_seconds / seconds
    yield "cluster, cost over scikit-learn's", cost(np.asarray(groups.labels)) / cost(peer.labels_)


def small(folder: Path, quick: bool) -> Iterator[Row]:
    """n = 500, r = 25, K = 100, λ = 1.5."""
    truth = ms.simulate(jax.random.key(0), 1, 1.5, 100)
    views = np.asarray(truth.views)
    seconds, compiling, fit = _compiled(lambda: ms.fit(truth.views, 25), 31)
    yield from {"fit, s": seconds, "fit, compilation, s": compiling}.items()
    yield "fit, error of C", _error(fit.embedding, truth.embedding)
    plain_seconds, plain = _once(lambda: plain_numpy.fit(views, 25))
    yield from {"NumPy, s": plain_seconds, "NumPy, error of C": _error(plain[0], truth.embedding)}.items()
    yield "fit, times NumPy", plain_seconds / seconds
    if python := os.environ.get("GRASPOLOGIC_PYTHON"):
        np.save(folder / "mase.npy", views)
        peer = float(
            subprocess.run([python, "-c", _MASE, folder / "mase.npy"], capture_output=True, check=True).stdout
        )
        yield from {
            "MASE, s": peer,
            "MASE, error of C": _error(np.load(folder / "mase.npy"), truth.embedding),
        }.items()
        yield "fit, times MASE", peer / seconds
    yield from _clustering(fit, 100, 10, 31)

    stack = jax.lax.map(
        lambda key: ms.simulate(key, 1, 1.5, 100).views,
        jax.random.split(jax.random.key(0), 4 if quick else 50),
    )
    each, batched = list(stack), jax.jit(jax.vmap(lambda views: ms.fit(views, 25))).lower(stack).compile()
    rounds = [
        (_once(lambda: batched(stack))[0], _once(lambda: [ms.fit(one, 25) for one in each])[0])
        for _ in range(3)
    ]
    yield (
        "vmap, time over a Python loop's",
        float(np.median([vmapped / looped for vmapped, looped in rounds])),
    )


def _save_large(folder: Path, quick: bool) -> Iterator[Row]:
    n, rank, count = (1500, 50, 200) if quick else (7217, 250, 1000)
    truth = ms.simulate(jax.random.key(0), 1, 1.5, count, n=n, rank=rank)
    np.save(folder / "views.npy", truth.views)
    np.savez(folder / "truth.npz", embedding=truth.embedding, count=count)
    yield from ()


def large(folder: Path, quick: bool) -> Iterator[Row]:
    """The paper's real size."""
    _in_new_process(_save_large, folder, quick)
    views, truth = jnp.asarray(np.load(folder / "views.npy")), np.load(folder / "truth.npz")
    embedding = jnp.asarray(truth["embedding"])
    first, fit = _once(lambda: ms.fit(views, embedding.shape[1]))
    yield from {"peak memory, GiB": _peak_gib(), "input, GiB": views.nbytes / 2**30}.items()
    one_pass = partial(jax.jit(lambda each, x: [view @ x for view in each]), list(views), embedding)
    before = _compiled(one_pass, 3)[0]
    seconds = _once(lambda: ms.fit(views, embedding.shape[1]))[0]
    unit = (before + _median(one_pass, 3)) / 2
    yield from {"fit, s": seconds, "fit, compilation, s": first - seconds, "one pass, s": unit}.items()
    yield from {"fit, passes": seconds / unit, "fit, error of C": _error(fit.embedding, embedding)}.items()
    yield from _clustering(fit, int(truth["count"]), 1, 1)


def sparse_views(folder: Path, quick: bool) -> Iterator[Row]:
    """Three layers of 32 groups with 100 entries a row, half of them within the row's group."""
    n, rng = 4992 if quick else 50_000, np.random.default_rng(0)
    views = []
    for _ in range(3):
        rows, columns = rng.integers(n, size=(2, 50 * n), dtype=np.int32)
        columns = np.where(rng.random(len(rows)) < 0.5, (columns // 32 * 32 + rows % 32) % n, columns)
        half = sparse.csr_array((np.float32(rows != columns), (rows, columns)), shape=(n, n))
        views.append((half + half.T).sign())
    seconds, fit = _once(lambda: ms.fit(views, 32))
    yield from {"fit with compilation, s": seconds, "peak memory, GiB": _peak_gib()}.items()
    yield "MCE", float(ms.metrics.mce(np.asarray(ms.cluster(fit, 32).labels), np.arange(n) % 32))


def command(folder: Path, quick: bool) -> Iterator[Row]:
    """Whole processes, on three edge lists of 100 nodes."""
    rows, columns = np.triu_indices(100)
    paths = [folder / f"view{index}.csv" for index in range(3)]
    for path, view in zip(
        paths, np.asarray(ms.simulate(jax.random.key(0), num_groups=8, n=100, rank=4).views), strict=True
    ):
        pl.DataFrame({"node1": rows, "node2": columns, "weight": view[rows, columns]}).write_csv(path)

    def run(*arguments: Any) -> Callable[[], Any]:
        environment = os.environ | {"XDG_CACHE_HOME": str(folder / f"cache{len(arguments)}")}
        return partial(
            subprocess.run,
            [sys.executable, "-m", "mslbm_jax", *arguments],
            env=environment,
            capture_output=True,
            check=True,
        )

    yield "--help, s", _median(run("--help"), 5)
    for name, options in ("fit", ["--rank", "4", "--groups", "8"]), ("fit, choosing r and K", []):
        work = run("fit", *paths, "--out", folder / "result", *options)
        yield from {f"{name}, first, s": _once(work)[0], f"{name}, later, s": _median(work, 3)}.items()


def growth(folder: Path, quick: bool) -> Iterator[Row]:
    """The time of a default fit as n, r and m vary around n = 800, r = 25, m = 3."""
    for axis, values in {"n": (250, 800, 2500), "rank": (10, 25, 75), "m": (1, 3, 10)}.items():
        for value in values[1:2] if quick else values:
            size = {"n": 800, "rank": 25, "m": 3} | {axis: value}
            views = ms.simulate(jax.random.key(0), 1, 1.5, 4 * size["rank"], **size).views
            yield f"{axis} = {value}", _compiled(partial(ms.fit, views, size["rank"]), 3)[0]


def draw_growth(table: pl.DataFrame, folder: Path) -> None:
    points = table.filter(part="growth").select(
        pl.col("measure").str.split_exact(" = ", 1).struct.unnest(), "value"
    )
    points = points.select(axis="field_0", size=pl.col("field_1").cast(int), seconds="value")
    _shared.write_table(points, folder, "growth")
    figure = Figure(figsize=(9, 3), layout="constrained")
    for ax, axis in zip(figure.subplots(1, 3, sharey=True), ("n", "rank", "m"), strict=True):
        rows = points.filter(axis=axis)
        ax.loglog(rows["size"], rows["seconds"], "o-", color=_shared.STYLES["msLBM"][0])
        ax.set(xlabel=axis, ylabel="seconds for a fit" if axis == "n" else "")
        ax.set_xticks(rows["size"], map(str, rows["size"]))
        ax.set_xticks([], minor=True)
    _shared.write_figure(figure, folder, "growth")


def _collect(part: Callable[[Path, bool], Iterator[Row]], folder: Path, quick: bool) -> list[Row]:
    return list(part(folder, quick))


def _in_new_process(part: Callable[[Path, bool], Iterator[Row]], folder: Path, quick: bool) -> list[Row]:
    """Each part gets its own process, so that its peak memory and its compilation are its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_collect, part, folder, quick).result()


def main() -> None:
    parts = {part.__name__: part for part in (small, large, sparse_views, command, growth)}
    options = _shared.parser(__doc__)
    options.add_argument("--only", nargs="+", choices=parts, help="print these parts, and write nothing")
    arguments = options.parse_args()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or parts:
            for measure, value in _in_new_process(parts[name], Path(folder), arguments.quick):
                print(f"{name:<13} {measure:<36} {value:.4g}", flush=True)
                rows.append((name, measure, value))
    if not arguments.only:
        table = pl.DataFrame(rows, ["part", "measure", "value"], orient="row")
        _shared.write_table(table.filter(pl.col("part") != "growth"), arguments.out, "benchmark")
        draw_growth(table, arguments.out)


if __name__ == "__main__":
    main()

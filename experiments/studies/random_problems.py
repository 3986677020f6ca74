"""On random problems: how often the defaults lose clearly to the best textbook method in hindsight."""

from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.datasets import random_problems
from experiments.datasets.random_problems import LAWS, SHAPES
from experiments.output import drawing, tables
from experiments.peers import spectral, textbook
from experiments.running.study import Part, Setup, Study, numpy_generator

REPLICATES = 10  # for each shape and law
# C is lost if its error is over WORSE times the best textbook one, plus SLACK.
WORSE = 1.5
SLACK = 0.01
# Groups are lost if their ARI is BEHIND the best textbook one, where that is over SOLVABLE.
BEHIND = 0.15
SOLVABLE = 0.8
GROUPINGS = "ari_cluster", "ari_with_k", "ari_alone"  # told r and K, told K, and told nothing
_MARKERS = "o", "s", "^", "D", "v"


def trial(key: Array, shape: int, law: str) -> dict[str, float]:
    """Our error of C and ARIs on one problem, and the best of the textbook methods, which know r and K."""
    size = SHAPES[shape]
    problem = random_problems.draw(numpy_generator(key, shape, LAWS.index(law)), size, law)

    def error(embedding: np.ndarray) -> float:
        return float(ms.metrics.l2_loss(embedding @ embedding.T, problem.consensus)) ** 0.5

    def ari(labels: Array | np.ndarray) -> float:
        return float(ms.metrics.ari(np.asarray(labels), problem.labels))

    fit = ms.fit(problem.views, size.rank)
    peers = textbook.embeddings(problem.views, size.rank).values()
    return {
        "error": error(np.asarray(fit.embedding)),
        "best_error": min(map(error, peers)),
        "ari_cluster": ari(ms.cluster(fit, size.groups).labels),
        "ari_with_k": ari(ms.analyse(problem.views, groups=size.groups).groups.labels),
        "ari_alone": ari(ms.analyse(problem.views).groups.labels),
        "best_ari": max(ari(spectral.kmeans(rows, size.groups)) for rows in peers),
    }


def one_shape(setup: Setup, shape: int) -> pl.DataFrame:
    """A row for each problem."""
    return setup.sweep(trial, {"shape": [shape], "law": LAWS}, REPLICATES, jit=False).frame()


def parts(setup: Setup) -> list[Part]:
    return [partial(one_shape, setup, shape) for shape in range(1 if setup.quick else len(SHAPES))]


def write(runs: pl.DataFrame, out: Path) -> None:
    """The verdict on groups is empty where no textbook method finds them."""
    best = pl.col("best_ari")
    verdicts = {
        f"lost_{name}": pl.when(best > SOLVABLE).then(pl.col(name) < best - BEHIND) for name in GROUPINGS
    }
    table = runs.select("shape", "law", "error", "best_error", *GROUPINGS, "best_ari").with_columns(
        log_ratio=((pl.col("error") + SLACK) / (pl.col("best_error") + SLACK)).log(),
        lost_c=pl.col("error") > WORSE * pl.col("best_error") + SLACK,
        **verdicts,
    )
    tables.write_table(table, out, "random_problems")


def _scatter(ax: Axes, table: pl.DataFrame, x: str, y: str) -> None:
    for law, marker in zip(LAWS, _MARKERS, strict=True):
        rows = table.filter(law=law)
        ax.plot(rows[x], rows[y], marker, markersize=3.5, alpha=0.7, label=law)


def draw(out: Path) -> None:
    table = pl.read_csv(out / "random_problems.csv")
    figure = Figure(figsize=(9, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2)

    _scatter(left, table, "best_error", "error")
    errors = np.geomspace(table["best_error"].to_numpy().min(), 1)
    left.plot(errors, errors, color="black", linewidth=0.8, label="level")
    left.plot(errors, WORSE * errors + SLACK, "k:", linewidth=0.8, label="beyond this, a problem is lost")
    left.set(xscale="log", yscale="log", xlabel="the best textbook method", ylabel="ms.fit")
    left.set_title("Relative error of C: lower is better")

    _scatter(right, table, "best_ari", "ari_alone")
    right.plot([0, 1], [0, 1], color="black", linewidth=0.8)
    right.plot([SOLVABLE, SOLVABLE, 1], [0, SOLVABLE - BEHIND, 1 - BEHIND], "k:", linewidth=0.8)
    right.set(xlabel="the best textbook method, told r and K", ylabel="ms.analyse, told nothing")
    right.set_title("Adjusted Rand index: higher is better")
    drawing.add_legend(figure, columns=4)
    drawing.write_figure(figure, out, "random_problems")


STUDY = Study(parts, write, draw)

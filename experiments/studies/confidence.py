"""On planted groups: whether confidence means what it says, and where `ms.extend` puts new nodes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.datasets import labelled, synthetic
from experiments.output import drawing, tables
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study, numpy_generator
from experiments.scoring import results

NODES = 400
GROUPS = 6
SIGNALS = 16  # for each kind, with one draw at each
# The table of the manual has the draws whose share of wrong labels lies between these.
FEWEST_WRONG = 0.05
MOST_WRONG = 0.3

NEW_NODES_SIZE = Size(n=500, rank=25, groups=25)
NEW_NODES_REPLICATES = 10


def even_layers(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    rates = signal * np.where(labels[:, None] == labels, 3, 0.6) / len(labels)
    upper = np.triu(rng.random((3, *rates.shape)) < rates, 1)
    return upper | upper.mT


def uneven_layers(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    return synthetic.block_models(rng, labels, mean_degrees=signal * np.array([0.5, 1, 1.5]), spread=0.4)


def correlations(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    features = [synthetic.features(rng, labels, size, noise=1 / signal) for size in (20, 30, 40)]
    return np.array([np.corrcoef(table) for table in features])


def neighbours(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    return np.array([labelled.neighbour_graph(view, 10) for view in correlations(rng, labels, signal)])


def blocks_in_noise(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    n = len(labels)
    blocks = np.where(labels[:, None] == labels, signal, 0.0)
    np.fill_diagonal(blocks, 0)
    noise = np.triu(rng.standard_normal((3, n, n)), 1)
    return blocks + noise + noise.mT


class Kind(NamedTuple):
    """How to draw three views, and signals from one that leaves many labels wrong to one that leaves few."""

    simulate: Callable[[np.random.Generator, np.ndarray, float], np.ndarray]
    weakest: float
    strongest: float
    marker: str


KINDS = {
    "sparse layers": Kind(even_layers, weakest=3.5, strongest=6.5, marker="o"),
    "sparse layers, uneven degrees": Kind(uneven_layers, weakest=1.8, strongest=6.0, marker="s"),
    "correlations": Kind(correlations, weakest=0.26, strongest=0.4, marker="^"),
    "nearest neighbours": Kind(neighbours, weakest=0.3, strongest=0.44, marker="v"),
    "blocks in normal noise": Kind(blocks_in_noise, weakest=0.23, strongest=0.33, marker="D"),
}


def calibration_trial(key: Array, nodes: int, groups: int, kind: str, signal: float) -> dict[str, float]:
    """How well confidence matches accuracy on one draw. Each signal has a draw of its own."""
    rng = numpy_generator(key, round(1e6 * signal))
    labels = rng.integers(groups, size=nodes)
    views = KINDS[kind].simulate(rng, labels, signal).astype(np.float32)
    scores = results.calibration(ms.analyse(views, groups=groups), labels)
    return {name: np.nan if value is None else value for name, value in scores.items()}


def new_nodes_trial(key: Array, size: Size) -> dict[str, float]:
    """Setting 1 at λ = 1.5, with a tenth of the nodes held out."""
    truth = jax.device_get(ms.simulate(key, 1, 1.5, size.groups, n=size.n, rank=size.rank))
    return results.held_out(truth.views, truth.labels, ms.analyse(truth.views, groups=size.groups))


def calibration(setup: Setup, kind: str) -> pl.DataFrame:
    """A row for each signal."""
    if setup.quick:
        trial = partial(calibration_trial, nodes=QUICK_SIZE.n, groups=4)
    else:
        trial = partial(calibration_trial, nodes=NODES, groups=GROUPS)
    signals = np.geomspace(KINDS[kind].weakest, KINDS[kind].strongest, 2 if setup.quick else SIGNALS)
    setup = setup._replace(replicates=1)  # whatever --replicates says, since a row is one draw
    runs = setup.sweep(trial, {"kind": [kind], "signal": list(signals)}, replicates=1, jit=False).frame()
    return runs.select("kind", "signal", "accuracy", "confidence", "AUC").fill_nan(None)


def new_nodes(setup: Setup) -> pl.DataFrame:
    """A row for each measure."""
    trial = partial(new_nodes_trial, size=QUICK_SIZE if setup.quick else NEW_NODES_SIZE)
    replicates = 1 if setup.quick else NEW_NODES_REPLICATES
    return tables.means(setup.sweep(trial, {}, replicates, jit=False), "measure")


def parts(setup: Setup) -> list[Part]:
    return [partial(new_nodes, setup), *(partial(calibration, setup, kind) for kind in KINDS)]


def write(runs: pl.DataFrame, out: Path) -> None:
    draws = runs.drop_nulls("kind").drop("measure", *tables.SUMMARY)
    in_range = (1 - pl.col("accuracy")).round(9).is_between(FEWEST_WRONG, MOST_WRONG)
    tables.write_table(draws.with_columns(in_range=in_range), out, "confidence")
    tables.write_table(runs.drop_nulls("measure").select("measure", *tables.SUMMARY), out, "new_nodes")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "confidence.csv")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for ax, measure in (left, "confidence"), (right, "AUC"):
        ax.axvspan(1 - MOST_WRONG, 1 - FEWEST_WRONG, color="#f2f2f2", label="in the table")
        ax.set_xlabel("share of labels that are right")
        for name, kind in KINDS.items():
            rows = table.filter(kind=name)
            ax.plot(rows["accuracy"], rows[measure], kind.marker, markersize=4, label=name)
    left.axline((1, 1), slope=1, color="black", linewidth=0.8)
    left.set(title="On the line, confidence equals accuracy", ylabel="mean confidence")
    right.set(title="Above 0.5, wrong labels are the less confident", ylabel="AUC", ylim=(0.5, 1))
    drawing.add_legend(figure, columns=3)
    drawing.write_figure(figure, out, "confidence")


STUDY = Study(parts, write, draw)

"""On planted groups: whether confidence means what it says, and where `ms.extend` puts new nodes."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from experiments.studies import _after_fit, _cases, _kinds

NODES, GROUPS, DRAWS, REPLICATES = 400, 6, 16, 10
FEWEST_WRONG, MOST_WRONG = 0.05, 0.3


def _even(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    rates = signal * np.where(labels[:, None] == labels, 3, 0.6) / len(labels)
    upper = np.triu(rng.random((3, *rates.shape)) < rates, 1)
    return upper | upper.mT


def _uneven(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    return _kinds.layers(rng, labels, signal * np.array([0.5, 1, 1.5]), 0.4)


def _correlations(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    return np.array([np.corrcoef(_kinds.features(rng, labels, size, 1 / signal, 0)) for size in (20, 30, 40)])


def _neighbours(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    return np.array([_cases.nearest(view, 10) for view in _correlations(rng, labels, signal)])


def _normal(rng: np.random.Generator, labels: np.ndarray, signal: float) -> np.ndarray:
    noise = np.triu(rng.standard_normal((3, len(labels), len(labels))), 1)
    return signal * (labels[:, None] == labels) * (1 - np.eye(len(labels))) + noise + noise.mT


# Each kind, and signals from one that leaves many labels wrong to one that leaves few.
KINDS: dict[str, tuple[Callable[[np.random.Generator, np.ndarray, float], np.ndarray], float, float]] = {
    "sparse layers": (_even, 3.5, 6.5),
    "sparse layers, uneven degrees": (_uneven, 1.8, 6.0),
    "correlations": (_correlations, 0.26, 0.4),
    "nearest neighbours": (_neighbours, 0.3, 0.44),
    "blocks in normal noise": (_normal, 0.23, 0.33),
}


def sureness_trial(key: jax.Array, size: _shared.Size, kind: str, signal: float) -> dict[str, float]:
    """How well confidence matches accuracy on one draw. Each signal has a draw of its own."""
    rng = _shared.generator(key, round(1e6 * signal))
    labels = rng.integers(size.groups, size=size.n)
    result = ms.analyse(KINDS[kind][0](rng, labels, signal).astype("f"), groups=size.groups)
    return {
        name: np.nan if value is None else value
        for name, value in _after_fit.calibration(result, labels).items()
    }


def new_nodes_trial(key: jax.Array, size: _shared.Size) -> dict[str, float | None]:
    """Setting 1 at λ = 1.5, with a tenth of the nodes held out."""
    truth = jax.device_get(ms.simulate(key, 1, 1.5, size.groups, n=size.n, rank=size.rank))
    return _after_fit.held_out(truth.views, truth.labels, ms.analyse(truth.views, groups=size.groups))


def sureness(setup: _shared.Setup, kind: str) -> pl.DataFrame:
    size = _shared.Size(_shared.QUICK_NODES, 4, 4) if setup.quick else _shared.Size(NODES, GROUPS, GROUPS)
    grid = {"kind": [kind], "signal": np.geomspace(*KINDS[kind][1:], 2 if setup.quick else DRAWS)}
    runs = setup._replace(replicates=1).sweep(partial(sureness_trial, size=size), grid, 1, jit=False).frame()
    return runs.select("kind", "signal", "accuracy", "confidence", "AUC").fill_nan(None)


def new_nodes(setup: _shared.Setup) -> pl.DataFrame:
    one = partial(new_nodes_trial, size=_shared.QUICK if setup.quick else _shared.Size(500, 25, 25))
    return _shared.means(setup.sweep(one, {}, 1 if setup.quick else REPLICATES, jit=False), "measure")


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    return [partial(new_nodes, setup), *(partial(sureness, setup, kind) for kind in KINDS)]


def write(runs: pl.DataFrame, out: Path) -> None:
    draws = runs.drop_nulls("kind").drop("measure", *_shared.SUMMARY)
    in_range = (1 - pl.col("accuracy")).round(9).is_between(FEWEST_WRONG, MOST_WRONG)
    _shared.write_table(draws.with_columns(in_range=in_range), out, "confidence")
    _shared.write_table(runs.drop_nulls("measure").select("measure", *_shared.SUMMARY), out, "new_nodes")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "confidence.csv")
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for ax, measure in (left, "confidence"), (right, "AUC"):
        ax.axvspan(1 - MOST_WRONG, 1 - FEWEST_WRONG, color="#f2f2f2", label="in the table")
        ax.set_xlabel("share of labels that are right")
        for kind, marker in zip(KINDS, "os^vD", strict=True):
            rows = table.filter(kind=kind)
            ax.plot(rows["accuracy"], rows[measure], marker, markersize=4, label=kind)
    left.axline((1, 1), slope=1, color="black", linewidth=0.8)
    left.set(title="On the line, confidence equals accuracy", ylabel="mean confidence")
    right.set(title="Above 0.5, wrong labels are the less confident", ylabel="AUC", ylim=(0.5, 1))
    _shared.legend(figure, 3)
    _shared.write_figure(figure, out, "confidence")


STUDY = _shared.Study(parts, write, draw)

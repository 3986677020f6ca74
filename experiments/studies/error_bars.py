"""In both settings: whether the intervals for Ω cover, and which edges the tests and the fixed cut find."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _shared
from experiments.paper.grid import SIGNALS
from mslbm_jax.app.analysis.errors import FDR
from mslbm_jax.app.outputs.group_graph import INTERVAL, THRESHOLD
from mslbm_jax.fitting.points import fitted_points

SIZE, REPLICATES = _shared.Size(500, 25, 50), 10
TESTS, CUT = f"q ≤ {FDR}", f"Ω ≥ {THRESHOLD}"


def trial(key: jax.Array, size: _shared.Size, setting: int, signal: float) -> dict[str, jax.Array]:
    """One draw, with the groups that the fit itself finds.

    A found group stands for the true group that gives it the most weight. So a wrong label counts against the
    intervals and the tests, though they take the groups as given.
    """
    data, signs = jax.random.split(key)
    truth = ms.simulate(data, setting, signal, size.groups, n=size.n, rank=size.rank)
    fit = ms.fit(truth.views, size.rank)
    groups = ms.cluster(fit, size.groups)
    found = ms.uncertainty(truth.views, fit, groups, key=signs)
    shared = jnp.zeros_like(found.errors).at[groups.labels, truth.labels].add(fitted_points(fit).weights)
    first, second = np.triu_indices(size.groups, 1)
    true = truth.correlation[shared.argmax(1)[first], shared.argmax(1)[second]]
    value, error, _, q_value = (each[first, second] for each in found)
    scores = {
        _shared.name("coverage", TESTS): jnp.mean(jnp.abs(value - true) <= INTERVAL * error),
        _shared.name("wrong labels", TESTS): ms.metrics.mce(groups.labels, truth.labels),
    }
    for method, kept in (TESTS, q_value <= FDR), (CUT, value >= THRESHOLD):
        scores[_shared.name("false discoveries", method)] = jnp.sum(kept & (true == 0)) / kept.sum().clip(1)
        scores[_shared.name("power", method)] = jnp.mean(kept, where=true != 0)
    return scores


def one_setting(setup: _shared.Setup, setting: int) -> pl.DataFrame:
    grid = {"setting": [setting], "signal": SIGNALS[setting][-1:] if setup.quick else SIGNALS[setting]}
    one = partial(trial, size=_shared.QUICK if setup.quick else SIZE)
    return _shared.means(setup.sweep(one, grid, REPLICATES), "measure", "method")


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    return [partial(one_setting, setup, setting) for setting in SIGNALS]


def write(runs: pl.DataFrame, out: Path) -> None:
    _shared.write_table(runs, out, "error_bars")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "error_bars.csv")
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    panels = {
        "coverage": "Coverage of 95% intervals",
        "false discoveries": "False discoveries",
        "power": "Power",
    }
    for setting, row in zip(SIGNALS, figure.subplots(2, 3, sharex="row", sharey="col"), strict=True):
        for ax, (measure, title) in zip(row, panels.items(), strict=True):
            for method, look in (TESTS, "msLBM"), (CUT, "SAM"):
                rows = table.filter(setting=setting, measure=measure, method=method).sort("signal")
                colour, marker = _shared.style(look)
                curve = rows["signal"], rows["mean"], rows["se"].fill_null(0)
                if len(rows):
                    ax.errorbar(*curve, color=colour, marker=marker, markersize=4, label=method)
            ax.set(title=f"{title}, setting {setting}", xlabel="signal strength λ")
        for ax, level in zip(row, (0.95, FDR), strict=False):
            ax.axhline(level, color="black", linewidth=0.8, label="nominal level")
    _shared.legend(figure, 3, {TESTS: f"error bars, with edges at {TESTS}", CUT: f"fixed cut, {CUT}"})
    _shared.write_figure(figure, out, "error_bars")


STUDY = _shared.Study(parts, write, draw)

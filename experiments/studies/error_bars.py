"""In both settings: whether the intervals for Ω cover, and which edges the tests and the fixed cut find."""

from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import internals
from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study

SIZE = Size(n=500, rank=25, groups=50)
SIGNALS = {1: [1.0, 1.25, 1.5, 1.75, 2.0], 2: [0.25, 0.4375, 0.625, 0.8125, 1.0]}  # by setting
REPLICATES = 10

HALF_WIDTH = 1.959964  # of a 95% interval, in standard errors
# The two rules for keeping an edge between groups, at the package's default levels.
FDR = 0.05
LEAST_OMEGA = 0.1
BY_TEST = f"q ≤ {FDR}"
BY_CUT = f"Ω ≥ {LEAST_OMEGA}"

STYLES = {BY_TEST: drawing.style_of("msLBM"), BY_CUT: drawing.style_of("SAM")}
TITLES = {"coverage": "Coverage of 95% intervals", "false discoveries": "False discoveries", "power": "Power"}
NOMINAL_LEVELS = {"coverage": 0.95, "false discoveries": FDR}


def _true_omega(truth: internals.Truth, fit: ms.Fit, groups: ms.Groups) -> Array:
    """The true Ω of the groups found. Each stands for the true group that gives it the most weight."""
    weights = internals.clustering_weights(fit)
    shared_weight = jnp.zeros_like(groups.correlation).at[groups.labels, truth.labels].add(weights)
    matched = shared_weight.argmax(axis=1)
    return truth.correlation[matched[:, None], matched]


def trial(key: Array, size: Size, setting: int, signal: float) -> dict[str, AnyArray]:
    """One draw, with the groups that the fit itself finds.

    So a wrong label counts against the intervals and the tests, though they take the groups as given.
    """
    views_key, bootstrap_key = jax.random.split(key)
    truth = ms.simulate(views_key, setting, signal, size.groups, n=size.n, rank=size.rank)
    fit = ms.fit(truth.views, size.rank)
    groups = ms.cluster(fit, size.groups)
    found = ms.uncertainty(truth.views, fit, groups, key=bootstrap_key)

    pairs = np.triu_indices(size.groups, 1)
    true = _true_omega(truth, fit, groups)[pairs]
    estimated = found.correlation[pairs]
    covered = jnp.abs(estimated - true) <= HALF_WIDTH * found.errors[pairs]
    scores = {
        tables.output_name("coverage", BY_TEST): jnp.mean(covered),
        tables.output_name("wrong labels", BY_TEST): ms.metrics.mce(groups.labels, truth.labels),
    }
    kept_by_rule = {BY_TEST: found.q_values[pairs] <= FDR, BY_CUT: estimated >= LEAST_OMEGA}
    for rule, kept in kept_by_rule.items():
        false_edges = jnp.sum(kept & (true == 0))
        scores[tables.output_name("false discoveries", rule)] = false_edges / jnp.maximum(kept.sum(), 1)
        scores[tables.output_name("power", rule)] = jnp.mean(kept, where=true != 0)
    return scores


def one_setting(setup: Setup, setting: int) -> pl.DataFrame:
    size = QUICK_SIZE if setup.quick else SIZE
    signals = SIGNALS[setting][-1:] if setup.quick else SIGNALS[setting]
    result = setup.sweep(partial(trial, size=size), {"setting": [setting], "signal": signals}, REPLICATES)
    return tables.means(result, "measure", "method")


def parts(setup: Setup) -> list[Part]:
    return [partial(one_setting, setup, setting) for setting in SIGNALS]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs, out, "error_bars")


def _draw_rules(ax: Axes, means: pl.DataFrame) -> None:
    for rule, style in STYLES.items():
        rows = means.filter(method=rule).sort("signal")
        if not rows.is_empty():
            ax.errorbar(
                rows["signal"],
                rows["mean"],
                yerr=rows["se"].fill_null(0),
                color=style.colour,
                marker=style.marker,
                markersize=4,
                label=rule,
            )


def draw(out: Path) -> None:
    table = pl.read_csv(out / "error_bars.csv")
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    panels = figure.subplots(len(SIGNALS), len(TITLES), sharex="row", sharey="col")
    for setting, axes in zip(SIGNALS, panels, strict=True):
        for (measure, title), ax in zip(TITLES.items(), axes, strict=True):
            _draw_rules(ax, table.filter(setting=setting, measure=measure))
            ax.set(title=f"{title}, setting {setting}", xlabel="signal strength λ")
            if measure in NOMINAL_LEVELS:
                ax.axhline(NOMINAL_LEVELS[measure], color="black", linewidth=0.8, label="nominal level")
    titles = {BY_TEST: f"error bars, with edges at {BY_TEST}", BY_CUT: f"fixed cut, {BY_CUT}"}
    drawing.add_legend(figure, columns=3, titles=titles)
    drawing.write_figure(figure, out, "error_bars")


STUDY = Study(parts, write, draw)

"""The paper's Figures 1 to 3, and one more with further baselines and last steps, from the same sweeps."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl
from matplotlib.figure import Figure, SubFigure

from experiments import _shared
from experiments.paper import _tuned, methods, trial

NODES, RANK, GROUPS, REPLICATES = 500, 25, (25, 50, 75, 100), 50
LEGEND = {
    "Algorithm 3": "the paper's msLBM (Algorithm 3, tuned)",
    "Algorithm 3, c = 1": "the paper's msLBM, with c fixed at 1",
    "msLBM": "ours: this package's defaults",
    "msLBM, plain U": "ours, with the others' last step",
}


class Row(NamedTuple):
    """A row of panels, one for each K."""

    setting: int
    measure: str
    treatment: str
    title: str


class Layout(NamedTuple):
    """A figure's number in the paper, if it has one, its title and its rows."""

    number: int | None
    title: str
    rows: list[Row]


_WRONG = "Mis-clustering error (MCE): the share of nodes in the wrong group"
FIGURES = {
    "figure1": Layout(1, "Figure 1. Clustering in setting 1", [Row(1, "MCE", "equal", _WRONG)]),
    "figure2": Layout(
        2,
        "Figure 2. Recovering Ω and Θ in setting 1",
        [
            Row(1, "L2", "equal", "L2 loss of Ω: its relative squared error"),
            Row(1, "L0", "own cut", "L0 loss of Θ: the share of entries on the wrong side of its support"),
        ],
    ),
    "figure3": Layout(
        3,
        "Figure 3. Groups and eigenspace in setting 2",
        [
            Row(2, "MCE", "equal", _WRONG),
            Row(
                2,
                "eigenspace",
                "none",
                "Error of the eigenspace: the sine of its largest angle with the true one",
            ),
        ],
    ),
    "more_baselines": Layout(
        None,
        "Further baselines and last steps",
        [
            Row(1, "MCE", "equal", "Setting 1: MCE by the paper's k-means, in which all nodes count equally"),
            Row(1, "MCE", "weighted", "Setting 1: MCE by k-means with nodes weighted by their precision"),
            Row(1, "L2", "weighted", "Setting 1: L2 loss of Ω after that weighted k-means"),
            Row(
                1,
                "L0",
                "same cut",
                "Setting 1: L0 loss of Θ, with every method's residuals cut at σ √(2 log n²)",
            ),
            Row(2, "MCE", "equal", "Setting 2: MCE by the paper's k-means"),
            Row(2, "eigenspace", "none", "Setting 2: error of the eigenspace"),
        ],
    ),
}


def column(setup: _shared.Setup, setting: int, size: _shared.Size) -> pl.DataFrame:
    """The means for one K, at each λ."""
    tuning, signals = _tuned.pilot(setup, setting), _tuned.SIGNALS[setting]
    one = partial(trial.trial, size=size, setting=setting, tuning=tuning)
    result = setup.sweep(one, {"signal": signals[2::2] if setup.quick else signals}, REPLICATES)
    means = _shared.means(result, "method", "measure", "treatment")
    return means.with_columns(setting=setting, groups=size.groups, **tuning._asdict())


def _parts(name: str, setup: _shared.Setup) -> list[_shared.Part]:
    sizes = [_shared.QUICK] if setup.quick else [_shared.Size(NODES, RANK, count) for count in GROUPS]
    settings = sorted({row.setting for row in FIGURES[name].rows})
    return [partial(column, setup, setting, size) for size in sizes for setting in settings]


def _rows_of(table: pl.DataFrame, row: Row) -> pl.DataFrame:
    return table.filter(setting=row.setting, measure=row.measure, treatment=row.treatment)


def _write(name: str, runs: pl.DataFrame, out: Path) -> None:
    number, _, rows = FIGURES[name]
    table = pl.concat(_rows_of(runs, row) for row in rows)
    if number is None:  # its table also has what the paper's figures draw of the further methods
        table = runs
        _shared.write_table(
            runs.select("setting", *_tuned.Tuning._fields).unique().sort("setting"), out, "tuning"
        )
    else:
        shown = [method for method, each in methods.METHODS.items() if number in each.figures]
        table = table.filter(pl.col("method").is_in(shown))
    keys = "setting", "measure", "treatment", "groups", "signal", "method"
    _shared.write_table(table.select(*keys, *_shared.SUMMARY).sort(keys), out, name)


def _draw_row(figure: SubFigure, table: pl.DataFrame, row: Row, detailed: bool) -> None:
    groups = table["groups"].unique().sort()
    figure.suptitle(row.title, fontsize=10)
    axes = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
    for ax, count in zip(axes, groups, strict=True):
        _shared.draw_methods(ax, table.filter(groups=count), "signal")
        signals = table["signal"].unique().sort()
        ax.set_xticks(signals, [f"{signal:.3g}" for signal in signals.round(2)])
        ax.set_title(f"K = {count}", fontsize=9)
        ax.set_xlabel("signal strength λ")
        if row.measure == "eigenspace" and (table.filter(groups=count)["mean"] > 0.95).all():
            ax.text(0.5, 0.5, "no method finds\nthe weakest direction", ha="center", transform=ax.transAxes)
    if row.measure == "L2":
        axes[0].set(yscale="log", ylabel="L2, on a logarithmic scale")
    elif row.measure == "MCE" and detailed:  # so that the best methods can be told apart
        axes[0].set_yscale("symlog", linthresh=0.01, linscale=0.6)
        axes[0].set_yticks([0, 0.01, 0.1, 1], ["0", "0.01", "0.1", "1"])
        axes[0].set(ylim=(-0.001, 1), ylabel="MCE, logarithmic above 0.01")
    else:
        top = table.select(pl.max("mean")).item() or 1
        axes[0].set(ylim=(-0.03 * top, 1.08 * top), ylabel=row.measure)


def _draw(name: str, out: Path) -> None:
    (number, title, rows), table = FIGURES[name], pl.read_csv(out / f"{name}.csv")
    figure = Figure(figsize=(11, 2.8 * len(rows) + 1), layout="constrained")
    for place, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        _draw_row(place, _rows_of(table, row), row, detailed=number is None)
    spread = f"mean ± standard error of {max(table['replicates'])} replicates"
    failed = f", less up to {most} that failed" if (most := max(table["failed"])) else ""
    figure.suptitle(f"{title} (lower is better; {spread}{failed})", fontweight="bold")
    _shared.legend(figure, 4, LEGEND)
    _shared.write_figure(figure, out, name)


STUDIES = {
    name: _shared.Study(partial(_parts, name), partial(_write, name), partial(_draw, name))
    for name in FIGURES
}

"""The paper's Figures 1 to 3, and one more with further baselines and last steps, from the same sweeps."""

from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl
from matplotlib.figure import Figure, SubFigure

from experiments import _shared
from experiments.paper import _tuned, grid, methods, trial

REPLICATES = 50
LEGEND = {
    "Algorithm 3": "the paper's msLBM (Algorithm 3, tuned)",
    "Algorithm 3, c = 1": "the paper's msLBM, with c fixed at 1",
    "msLBM": "ours: this package's defaults",
    "msLBM, plain U": "ours, with the others' last step",
}


class Row(NamedTuple):
    """A row of panels, one for each K. A logarithmic scale of MCE tells the best methods apart."""

    setting: int
    measure: str
    treatment: str
    title: str
    logarithmic: bool = False


class Layout(NamedTuple):
    """A figure's number in the paper, if it has one, its title and its rows."""

    number: int | None
    title: str
    rows: list[Row]


_ABOUT = "nodes", "views", "rank", "noise", "quick"
_WRONG = "Mis-clustering error (MCE): the share of nodes in the wrong group"
FIGURES = {
    "figure1": Layout(
        1,
        "Figure 1. Clustering in setting 1",
        [Row(1, "MCE", "equal", _WRONG), Row(1, "MCE", "equal", "The same, on a logarithmic scale", True)],
    ),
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


def lines(name: str, setting: int) -> set[trial.Line]:
    """What a figure shows of a setting. The one without a number also keeps all that the others show."""
    number, _, rows = FIGURES[name]
    shown = [
        own
        for own, each in methods.METHODS.items()
        if setting in each.settings and number in (None, *each.figures)
    ]
    if number is None:
        shown, rows = [*shown, "oracle"], [row for each in FIGURES.values() for row in each.rows]
    return {(own, row.measure, row.treatment) for own in shown for row in rows if row.setting == setting}


def column(
    setup: _shared.Setup, cells: grid.Grid, setting: int, groups: int, wanted: list[trial.Line]
) -> pl.DataFrame:
    """The means for one K, at each λ."""
    tuning, signals = _tuned.pilot(setup, cells, setting), cells.signals_in(setting)
    one = partial(trial.trial, cells=cells, groups=groups, setting=setting, tuning=tuning, wanted=wanted)
    result = setup.sweep(
        one, {"signal": signals[2::2] if setup.quick and not cells.signals else signals}, REPLICATES
    )
    about = {"nodes": cells.nodes, "views": cells.views, "rank": cells.rank, "noise": cells.noise}
    about |= {"setting": setting, "groups": groups, "quick": setup.quick, **tuning._asdict()}
    means = _shared.means(result, "method", "measure", "treatment")
    return means.with_columns(**{name: pl.lit(value) for name, value in about.items()})


def _parts(name: str, setup: _shared.Setup) -> list[_shared.Part]:
    """The figures of one run share their draws, on which each method that one of them shows is run."""
    cells = (grid.QUICK if setup.quick else grid.Grid())._replace(**dict(setup.grid))
    wanted = {
        row.setting: sorted(
            {line for each in setup.asked if each in FIGURES for line in lines(each, row.setting)}
        )
        for row in FIGURES[name].rows
    }
    plain = setup._replace(asked=())
    return [
        partial(column, plain, cells, setting, count, wanted[setting])
        for count in cells.groups
        for setting in wanted
    ]


def _rows_of(table: pl.DataFrame, row: Row) -> pl.DataFrame:
    return table.filter(setting=row.setting, measure=row.measure, treatment=row.treatment)


def _write(name: str, runs: pl.DataFrame, out: Path) -> None:
    shown = {(setting, *line) for setting in (1, 2) for line in lines(name, setting)}
    table = runs.filter(
        [row in shown for row in runs.select("setting", "method", "measure", "treatment").rows()]
    )
    keys = "setting", "measure", "treatment", "groups", "signal", "method"
    _shared.write_table(table.select(*keys, *_shared.SUMMARY, *_ABOUT).sort(keys), out, name)
    tuning = runs.select("setting", "nodes", *_tuned.Tuning._fields)
    if (out / "tuning.csv").exists():  # another figure may have tuned the other setting
        tuning = pl.concat([pl.read_csv(out / "tuning.csv"), tuning], how="diagonal_relaxed").select(
            tuning.columns
        )
    _shared.write_table(tuning.unique("setting", keep="last").sort("setting"), out, "tuning")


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
    elif row.measure == "MCE" and (detailed or row.logarithmic):
        axes[0].set_yscale("symlog", linthresh=1e-4, linscale=0.6)
        axes[0].set_yticks([0, 1e-4, 1e-3, 0.01, 0.1, 1], ["0", "0.0001", "0.001", "0.01", "0.1", "1"])
        axes[0].set(ylim=(-1e-5, 1), ylabel="MCE, logarithmic above 0.0001")
    else:
        top = table.select(pl.max("mean")).item() or 1
        axes[0].set(ylim=(-0.03 * top, 1.08 * top), ylabel=row.measure)


def _draw(name: str, out: Path) -> None:
    (number, title, rows), table = FIGURES[name], pl.read_csv(out / f"{name}.csv")
    figure = Figure(figsize=(11, 2.8 * len(rows) + 1.2), layout="constrained")
    for place, row in zip(figure.subfigures(len(rows), squeeze=False)[:, 0], rows, strict=True):
        _draw_row(place, _rows_of(table, row), row, detailed=number is None)
    spread = f"mean ± standard error of {max(table['replicates'])} replicates"
    failed = f", less up to {most} that failed" if (most := max(table["failed"])) else ""
    about = grid.caption(*table.select(_ABOUT).row(0))
    figure.suptitle(f"{title} (lower is better)\n{about}; {spread}{failed}", fontweight="bold")
    _shared.legend(figure, 4, LEGEND)
    _shared.write_figure(figure, out, name)


STUDIES = {
    name: _shared.Study(partial(_parts, name), partial(_write, name), partial(_draw, name), shares=True)
    for name in FIGURES
}

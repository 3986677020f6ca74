"""The pieces that Figures 1 to 3 are drawn from: rows of panels with one for each K, and the caption."""

from collections.abc import Callable
from typing import NamedTuple

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from experiments.output import drawing
from experiments.paper.grid import NOISES

MCE_TITLE = "Mis-clustering error (MCE): the share of nodes in the wrong group"
LEGEND = {
    "Algorithm 3": "the paper's msLBM (Algorithm 3, tuned)",
    "Algorithm 3, c = 1": "the paper's msLBM, with c fixed at 1",
    "msLBM": "ours: this package's defaults",
    "msLBM, plain U": "ours, with the others' last step",
}
_MISSED_DIRECTION = 0.95  # an error of the eigenspace above this means that a direction was not found


def linear_scale(ax: Axes, means: pl.DataFrame, measure: str) -> None:
    """A y-axis from zero to the largest mean."""
    top = means.select(pl.max("mean")).item() or 1
    ax.set(ylim=(-0.03 * top, 1.08 * top), ylabel=measure)


def log_scale(ax: Axes, means: pl.DataFrame, measure: str) -> None:
    """A logarithmic y-axis."""
    ax.set(yscale="log", ylabel=f"{measure}, on a logarithmic scale")


def log_scale_with_zero(ax: Axes, means: pl.DataFrame, measure: str) -> None:
    """A y-axis for shares, which tells the best methods apart and still shows an error of zero."""
    ax.set_yscale("symlog", linthresh=1e-4, linscale=0.6)
    ax.set_yticks([0, 1e-4, 1e-3, 0.01, 0.1, 1], ["0", "0.0001", "0.001", "0.01", "0.1", "1"])
    ax.set(ylim=(-1e-5, 1), ylabel=f"{measure}, logarithmic above 0.0001")


class Row(NamedTuple):
    """A row of panels: its title, the means that it shows, and the function that sets its y-axis."""

    title: str
    means: pl.DataFrame
    measure: str
    scale: Callable[[Axes, pl.DataFrame, str], None] = linear_scale


def _draw_row(place: SubFigure, row: Row) -> None:
    means = row.means.filter(measure=row.measure)
    all_groups = means["groups"].unique().sort()
    signals = means["signal"].unique().sort()
    place.suptitle(row.title, fontsize=10)
    (axes,) = place.subplots(1, len(all_groups), sharey=True, squeeze=False)
    for ax, groups in zip(axes, all_groups, strict=True):
        panel = means.filter(groups=groups)
        drawing.draw_methods(ax, panel, x="signal")
        ax.set_xticks(signals, [f"{signal:.3g}" for signal in signals.round(2)])
        ax.set_title(f"K = {groups}", fontsize=9)
        ax.set_xlabel("signal strength λ")
        if row.measure == "eigenspace" and (panel["mean"] > _MISSED_DIRECTION).all():
            ax.text(0.5, 0.5, "no method finds\nthe weakest direction", ha="center", transform=ax.transAxes)
    row.scale(axes[0], means, row.measure)


def caption(table: pl.DataFrame) -> str:
    """What a figure says of its grid and its replicates."""
    first = table.row(0, named=True)
    text = (
        f"n = {first['nodes']}, m = {first['views']}, r = {first['rank']}, {NOISES[first['noise']].caption}"
    )
    if "noise_size" in first:
        text += f" with σ = {first['noise_size']:g}"
    if "deviation_rate" in first:
        text += f", {100 * first['deviation_rate']:g}% deviations"
    if first["quick"]:
        text = f"Quick run: {text}"
    text += f"; mean ± standard error of {max(table['replicates'])} replicates"
    most_failed = max(table["failed"])
    if most_failed:
        text += f", less up to {most_failed} that failed"
    return text


def figure_of(rows: list[Row], title: str, table: pl.DataFrame) -> Figure:
    """Draw rows of panels, under a title and the caption of the figure's table, and above one legend."""
    figure = Figure(figsize=(11, 2.8 * len(rows) + 1.2), layout="constrained")
    places = figure.subfigures(len(rows), squeeze=False)[:, 0]
    for place, row in zip(places, rows, strict=True):
        _draw_row(place, row)
    figure.suptitle(f"{title} (lower is better)\n{caption(table)}", fontweight="bold")
    drawing.add_legend(figure, columns=4, titles=LEGEND)
    return figure

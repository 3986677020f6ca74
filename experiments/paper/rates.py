"""The theorems' rates: how the errors fall with more nodes and more views."""

from functools import partial
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import mslbm_jax as ms
from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.paper import untuned
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study
from mslbm_jax import metrics

SHAPES = (400, 3), (200, 12), (200, 6), (100, 3), (200, 3)  # n and m, the slowest first
RANK = 5
GROUPS = 20
SIGNAL = 0.25
NOISE = 0.2
REPLICATES = 50
ERROR_TITLES = {
    "C": "squared error of C",
    "Z": "share in the wrong group",
    "Ω": "squared error of Ω",
    "Θ": "squared error of Θ",
    "Θ on its support": "… on its support",
}
AXIS_TITLES = {"n": "nodes, n", "m": "views, m"}


def trial(key: Array, size: Size, m: int) -> dict[str, AnyArray]:
    """The errors under the theorems' conditions: even degrees, and about n entries of Θ."""
    truth = ms.simulate(
        key, 2, SIGNAL, size.groups, n=size.n, rank=size.rank, m=m, noise=NOISE, deviation_rate=1 / size.n
    )
    outputs = {}
    for method, (fit, groups) in untuned.fit_both(truth, size).items():
        thresholded = untuned.deviations(truth, fit, NOISE)
        residuals = untuned.deviations(truth, fit, noise=0)
        errors = {
            "C": metrics.l2_loss(ms.consensus(fit), truth.consensus),
            "Z": metrics.mce(groups.labels, truth.labels),
            "Ω": metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels),
            "Θ": jnp.mean((thresholded - truth.deviations) ** 2),
            "Θ on its support": jnp.mean((residuals - truth.deviations) ** 2, where=truth.deviations != 0),
        }
        for name, error in errors.items():
            outputs[tables.output_name(method, name)] = error
    return outputs


def one_shape(setup: Setup, n: int, m: int) -> pl.DataFrame:
    size = QUICK_SIZE if setup.quick else Size(n, RANK, GROUPS)
    result = setup.sweep(partial(trial, size=size), {"m": [m]}, REPLICATES)
    return tables.means(result, "method", "error").with_columns(n=size.n)


def parts(setup: Setup) -> list[Part]:
    shapes = SHAPES[-1:] if setup.quick else SHAPES
    return [partial(one_shape, setup, n, m) for n, m in shapes]


def _with_slope(curve: pl.DataFrame) -> pl.DataFrame:
    """Add the slope of the log of the mean error in the log of n or m, where the error is not zero."""
    axis = curve["axis"].item(0)
    usable = curve.filter(pl.col("mean") > 0)
    slope = None
    if len(usable) > 1:
        slope, _ = np.polyfit(np.log(usable[axis].to_numpy()), np.log(usable["mean"].to_numpy()), deg=1)
    return curve.with_columns(slope=pl.lit(slope, pl.Float64))


def _along(runs: pl.DataFrame, axis: str, fixed: str) -> pl.DataFrame:
    """The runs in which one size varies, while the other stays at its commonest value."""
    commonest = pl.col(fixed).mode().min()
    return runs.filter(pl.col(fixed) == commonest).with_columns(axis=pl.lit(axis))


def write(runs: pl.DataFrame, out: Path) -> None:
    keys = "axis", "method", "error", "n", "m"
    both = pl.concat([_along(runs, "n", fixed="m"), _along(runs, "m", fixed="n")])
    curves = both.select(*keys, *tables.SUMMARY).sort(keys).partition_by("axis", "method", "error")
    tables.write_table(pl.concat(map(_with_slope, curves)), out, "rates")


def _draw_panel(ax: Axes, rows: pl.DataFrame, axis: str, title: str) -> None:
    drawing.draw_methods(ax, rows, x=axis)
    slopes = dict(rows.select("method", "slope").drop_nulls().iter_rows())
    shown = [f"{slopes[method]:.2f}" if method in slopes else "none" for method in untuned.METHODS]
    ax.set(xscale="log", yscale="log", title=f"{title}\nslopes {' and '.join(shown)}")
    ax.set_xlabel(AXIS_TITLES[axis])
    sizes = rows[axis].unique()
    ax.set_xticks(sizes, [str(size) for size in sizes])
    ax.set_xticks([], minor=True)
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_yticks([], minor=True)
    if not rows.is_empty():
        # Span at least a factor of four, so that a level line looks level.
        low, high = ax.get_ylim()
        middle = (low * high) ** 0.5
        ax.set_ylim(min(low, middle / 2), max(high, middle * 2))


def draw(out: Path) -> None:
    table = pl.read_csv(out / "rates.csv").filter(pl.col("mean") > 0)
    figure = Figure(figsize=(12, 5.8), layout="constrained")
    for axis, axes in zip(AXIS_TITLES, figure.subplots(2, len(ERROR_TITLES)), strict=True):
        for (error, title), ax in zip(ERROR_TITLES.items(), axes, strict=True):
            _draw_panel(ax, table.filter(axis=axis, error=error), axis, title)
    figure.suptitle(
        "How errors fall with more nodes and views. A slope of −1 halves them at each step; msLBM's is first",
        fontweight="bold",
    )
    drawing.add_legend(figure, columns=2)
    drawing.write_figure(figure, out, "rates")


STUDY = Study(parts, write, draw)

"""The paper's other claims: the choice of K from labelled pairs, the theorems' rates, and exact recovery."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import mslbm_jax as ms
from experiments import _shared
from experiments._shared import Setup, Size
from experiments.paper import _tuned
from mslbm_jax import metrics

METHODS, REPLICATES = ("msLBM", "Algorithm 3"), 50
ERRORS = {
    "C": "squared error of C",
    "Z": "share in the wrong group",
    "Ω": "squared error of Ω",
    "Θ": "squared error of Θ",
    "Θ on its support": "… on its support",
}
SHAPES = (400, 3), (200, 12), (200, 6), (100, 3), (200, 3)  # n and m


def _fits(truth: Any, size: Size, **options: Any) -> Iterator[tuple[str, ms.Fit, ms.Groups]]:
    """Each method's name, its untuned fit, and its groups."""
    ours, papers = ms.fit(truth.views, size.rank, **options), ms.fit_paper(truth.views, size.rank, **options)
    yield "msLBM", ours, ms.cluster(ours, size.groups)
    yield "Algorithm 3", papers, _tuned.plain_groups(papers.unfiltered, size.groups)


def _deviations(truth: Any, fit: ms.Fit, noise: Any) -> Array:
    """Θ at one threshold for both methods: ``σ √(2 log n²)``."""
    return ms.deviations(truth.views, fit, thresholds=noise * math.sqrt(4 * math.log(len(truth.labels))))


def _pairs_among(key: Array, allowed: Array, count: int) -> Array:
    drawn = jax.random.choice(key, allowed.size, (count,), p=allowed.ravel().astype(float))
    return jnp.column_stack(jnp.unravel_index(drawn, allowed.shape))


def choosing_trial(key: Array, size: Size) -> dict[str, Array]:
    """K from 100 pairs within groups and 1,000 between groups whose correlation is above a half."""
    draw_key, within_key, between_key = jax.random.split(key, 3)
    truth = ms.simulate(draw_key, 1, 1.25, size.groups, n=size.n, rank=size.rank)
    together = truth.labels[:, None] == truth.labels
    within = _pairs_among(within_key, jnp.triu(together, 1), 100)
    between = _pairs_among(between_key, ~together & (truth.consensus > 0.5), 1000)
    fits = ms.fit(truth.views, size.rank), ms.fit_paper(truth.views, size.rank, tuned=True)
    candidates = range(size.groups // 2, 3 * size.groups // 2 + 1, max(size.groups // 50, 1))
    return {
        method: ms.tuning.groups_by_pairs(fit, candidates, within, between).best
        for method, fit in zip(METHODS, fits, strict=True)
    }


def rates_trial(key: Array, size: Size, m: int) -> dict[str, Array]:
    """The errors under the theorems' conditions: even degrees, and about n entries of Θ."""
    n, noise, found = size.n, 0.2, dict[str, Array]()
    truth = ms.simulate(
        key, 2, 0.25, size.groups, n=n, rank=size.rank, m=m, noise=noise, deviation_rate=1 / n
    )
    for method, fit, groups in _fits(truth, size):
        errors = (
            metrics.l2_loss(ms.consensus(fit), truth.consensus),
            metrics.mce(groups.labels, truth.labels),
            metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels),
            jnp.mean((_deviations(truth, fit, noise) - truth.deviations) ** 2),
            jnp.mean((_deviations(truth, fit, 0) - truth.deviations) ** 2, where=truth.deviations != 0),
        )
        found |= {_shared.name(method, error): value for error, value in zip(ERRORS, errors, strict=True)}
    return found


def recovery_trial(key: Array, size: Size, noise: float) -> dict[str, Array]:
    """Relative errors with a very sparse Θ, as the noise vanishes."""
    n, found = size.n, dict[str, Array]()
    truth = ms.simulate(key, 1, 1.5, size.groups, n=n, rank=size.rank, noise=noise, deviation_rate=1 / n)
    for method, fit, groups in _fits(truth, size, tol=1e-6):
        errors = {
            "C": metrics.l2_loss(ms.consensus(fit), truth.consensus) ** 0.5,
            "Θ": metrics.l2_loss(_deviations(truth, fit, noise), truth.deviations) ** 0.5,
            "MCE": metrics.mce(groups.labels, truth.labels),
        }
        found |= {_shared.name(method, error): value for error, value in errors.items()}
    return found


def choices(setup: Setup) -> pl.DataFrame:
    size = _shared.QUICK if setup.quick else Size(500, 25, 100)
    runs = setup.sweep(partial(choosing_trial, size=size), {}, REPLICATES).frame()
    table = runs.unpivot(METHODS, index="replicate", variable_name="method", value_name="chosen")
    return table.select("method", "replicate", groups=size.groups, chosen="chosen")


def rates(setup: Setup, n: int, m: int) -> pl.DataFrame:
    size = _shared.QUICK if setup.quick else Size(n, 5, 20)
    result = setup.sweep(partial(rates_trial, size=size), {"m": [m]}, REPLICATES)
    return _shared.means(result, "method", "error").with_columns(n=size.n)


def recovery(setup: Setup) -> pl.DataFrame:
    size, noises = (_shared.QUICK, [0.01]) if setup.quick else (Size(200, 5, 20), [0.0, 1e-3, 1e-2, 0.1])
    result = setup.sweep(partial(recovery_trial, size=size), {"noise": noises}, REPLICATES)
    return _shared.means(result, "method", "error").select("method", "error", "noise", *_shared.SUMMARY)


def _slope(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the slope of the log of the mean error in the log of n or m, where the error is not zero."""
    usable = rows.filter(pl.col("mean") > 0)
    sizes, means = np.log(usable[rows["axis"][0]].to_numpy()), np.log(usable["mean"].to_numpy())
    return rows.with_columns(
        slope=pl.lit(np.polyfit(sizes, means, 1)[0] if len(usable) > 1 else None, pl.Float64)
    )


def _with_slopes(runs: pl.DataFrame) -> pl.DataFrame:
    """One size varies while the other stays at its commonest value."""
    keys = "axis", "method", "error", "n", "m"
    axes = pl.concat(
        runs.filter(pl.col(other) == pl.col(other).mode().min()).with_columns(axis=pl.lit(axis))
        for axis, other in ("nm", "mn")
    )
    return pl.concat(map(_slope, axes.select(*keys, *_shared.SUMMARY).sort(keys).partition_by(keys[:3])))


def _draw_choices(table: pl.DataFrame) -> Figure:
    figure, truth = Figure(figsize=(9, 3.2), layout="constrained"), table["groups"][0]
    for ax, method in zip(figure.subplots(1, 2, sharex=True, sharey=True), METHODS, strict=True):
        chosen = table.filter(method=method)["chosen"].to_numpy()
        ax.bar(*np.unique(chosen, return_counts=True), width=0.016 * truth, color=_shared.STYLES[method][0])
        ax.axvline(truth, color="black", linestyle="--", linewidth=1)
        title = f"{method}: mean {chosen.mean():.1f}, standard deviation {chosen.std(ddof=1):.1f}"
        ax.set(xlabel="chosen K", ylabel="replicates", title=title, xlim=(0.48 * truth, 1.52 * truth))
    figure.suptitle(f"K as chosen from labelled pairs, when it is {truth} (dashed)", fontweight="bold")
    return figure


def _draw_rates(table: pl.DataFrame) -> Figure:
    figure = Figure(figsize=(12, 5.8), layout="constrained")
    for axis, axes in zip("nm", figure.subplots(2, len(ERRORS)), strict=True):
        for (error, title), ax in zip(ERRORS.items(), axes, strict=True):
            rows = table.filter(pl.col("mean") > 0, axis=axis, error=error)
            _shared.draw_methods(ax, rows, axis)
            slopes = dict(rows.select("method", "slope").drop_nulls().iter_rows())
            shown = " and ".join(
                f"{slopes[method]:.2f}" if method in slopes else "none" for method in METHODS
            )
            ax.set(xscale="log", yscale="log", title=f"{title}\nslopes {shown}")
            ax.set_xlabel("nodes, n" if axis == "n" else "views, m")
            sizes = rows[axis].unique()
            ax.set_xticks(sizes, map(str, sizes))
            ax.set_xticks([], minor=True)
            ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.set_yticks([], minor=True)
            if len(rows):  # at least a factor of four, so that a level line looks level
                low, high = ax.get_ylim()
                ax.set_ylim(min(low, (low * high) ** 0.5 / 2), max(high, (low * high) ** 0.5 * 2))
    title = (
        "How errors fall with more nodes and views. A slope of −1 halves them at each step; msLBM's is first"
    )
    figure.suptitle(title, fontweight="bold")
    _shared.legend(figure, 2)
    return figure


def _draw_recovery(table: pl.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, error in zip(figure.subplots(1, 2, sharey=True), "CΘ", strict=True):
        rows = table.filter(error=error)
        _shared.draw_methods(ax, rows, "noise")
        least = rows.filter(pl.col("noise") == pl.min("noise"))
        ends = ", ".join(f"{method} {least.filter(method=method)['mean'][0]:.1g}" for method in METHODS)
        ax.set_xscale("symlog", linthresh=1e-3)
        ax.set(yscale="log", xlabel="noise σ", ylabel=f"relative error of {error}")
        ax.set_title(f"{error} at σ = {least['noise'][0]:g}: {ends}")
    figure.suptitle("How near to exact the recovery comes as the noise vanishes", fontweight="bold")
    _shared.legend(figure, 2)
    return figure


def _study(
    name: str,
    parts: Callable[[Setup], list[_shared.Part]],
    drawing: Callable[[pl.DataFrame], Figure],
    tidy: Callable[[pl.DataFrame], pl.DataFrame] = lambda runs: runs,
) -> _shared.Study:
    def draw(out: Path) -> None:
        _shared.write_figure(drawing(pl.read_csv(out / f"{name}.csv")), out, name)

    return _shared.Study(parts, lambda runs, out: _shared.write_table(tidy(runs), out, name), draw)


def _rate_parts(setup: Setup) -> list[_shared.Part]:
    return [partial(rates, setup, n, m) for n, m in (SHAPES[-1:] if setup.quick else SHAPES)]


STUDIES = {
    "choosing_groups": _study("choosing_groups", lambda setup: [partial(choices, setup)], _draw_choices),
    "rates": _study("rates", _rate_parts, _draw_rates, _with_slopes),
    "exact_recovery": _study("exact_recovery", lambda setup: [partial(recovery, setup)], _draw_recovery),
}

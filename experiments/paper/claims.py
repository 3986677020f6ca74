"""The paper's other claims: the choice of K from labelled pairs, the theorems' rates, and exact recovery."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

import mslbm_jax as ms
from experiments import _paper, _runner, _shared
from mslbm_jax import metrics

METHODS = "msLBM", "Algorithm 3"
ERRORS = {
    "C": "squared error of C",
    "Z": "share in the wrong group",
    "Ω": "squared error of Ω",
    "Θ": "squared error of Θ",
    "Θ on its support": "… on its support",
}
Size = tuple[int, int, int, int]  # n, r, K and the number of replicates


def _fits(
    simulate: Callable[[Any], Any], replicates: int, tuned: bool = False, **options: Any
) -> Iterator[tuple[int, str, Any, ms.Fit]]:
    """Each replicate's number, with each method's name, the truth, and that method's fit."""
    tuning = _paper.pilot(simulate) if tuned else _paper.Tuning()
    for replicate, truth in enumerate(_paper.draws(simulate, replicates)):
        rank = truth.embedding.shape[1]
        yield replicate, "msLBM", truth, ms.fit(truth.views, rank, **options)
        yield replicate, "Algorithm 3", truth, _paper.estimate(truth.views, rank, tuning, **options).fit


def _groups(method: str, fit: ms.Fit, count: int) -> ms.Groups:
    return ms.cluster(fit, count) if method == "msLBM" else _paper.plain_groups(fit.unfiltered, count)


def choose_by_pairs(size: Size) -> pl.DataFrame:
    """K from 100 pairs within groups and 1,000 between groups whose correlation is above a half."""
    n, rank, count, replicates = size
    step, rows = max(count // 50, 1), []
    candidates = range(count // 2, 3 * count // 2 + 1, step)
    fits = _fits(lambda key: ms.simulate(key, 1, 1.25, count, n=n, rank=rank), replicates, tuned=True)
    for replicate, method, truth, fit in fits:
        rng, labels = np.random.default_rng(replicate), np.asarray(truth.labels)
        together = labels[:, None] == labels
        within = rng.choice(np.argwhere(np.triu(together, 1)), 100)
        between = rng.choice(np.argwhere(~together & (np.asarray(truth.consensus) > 0.5)), 1000)
        chosen = ms.tuning.groups_by_pairs(fit, candidates, within, between).best
        rows.append((method, replicate, count, int(chosen)))
    table = pl.DataFrame(rows, ["method", "replicate", "groups", "chosen"], orient="row")
    return table.with_columns(claim=pl.lit("choosing_groups"))


def errors(size: Size, m: int) -> pl.DataFrame:
    """The errors under the theorems' conditions: even degrees, and about n entries of Θ."""
    n, rank, count, replicates = size
    simulate = partial(ms.simulate, setting=2, signal=0.25, num_groups=count, n=n, rank=rank, m=m)
    rows = []
    for _, method, truth, fit in _fits(partial(simulate, noise=0.2, deviation_rate=1 / n), replicates):
        groups, planted = _groups(method, fit, count), np.asarray(truth.deviations)
        residuals = np.asarray(ms.deviations(truth.views, fit, thresholds=0.0))
        found = (
            metrics.l2_loss(ms.consensus(fit), truth.consensus),
            metrics.mce(groups.labels, truth.labels),
            metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels),
            np.mean((_deviations(truth, fit, 0.2) - planted) ** 2),
            np.mean((residuals - planted)[planted != 0] ** 2),
        )
        rows += [(method, error, float(value)) for error, value in zip(ERRORS, found, strict=True)]
    table = pl.DataFrame(rows, ["method", "error", "value"], orient="row")
    return table.with_columns(claim=pl.lit("rates"), n=n, m=m)


def _deviations(truth: Any, fit: ms.Fit, noise: float) -> np.ndarray:
    """Θ at one threshold for both methods: ``σ √(2 log n²)``."""
    cut = noise * float(4 * np.log(len(truth.labels))) ** 0.5
    return np.asarray(ms.deviations(truth.views, fit, thresholds=cut))


def recovery(size: Size, noise: float) -> pl.DataFrame:
    """Relative errors with a very sparse Θ, as the noise vanishes."""
    n, rank, count, replicates = size
    simulate = partial(ms.simulate, setting=1, signal=1.5, num_groups=count, n=n, rank=rank)
    rows = []
    for _, method, truth, fit in _fits(
        partial(simulate, noise=noise, deviation_rate=1 / n), replicates, tol=1e-6
    ):
        rows += [
            (method, "C", metrics.l2_loss(ms.consensus(fit), truth.consensus) ** 0.5),
            (method, "Θ", metrics.l2_loss(_deviations(truth, fit, noise), truth.deviations) ** 0.5),
            (method, "MCE", metrics.mce(_groups(method, fit, count).labels, truth.labels)),
        ]
    table = pl.DataFrame(rows, ["method", "error", "value"], orient="row")
    return table.with_columns(claim=pl.lit("exact_recovery"), noise=noise)


def parts(quick: bool, folder: None = None) -> list[partial[pl.DataFrame]]:
    if quick:
        size = 120, 4, 6, 2
        return [partial(choose_by_pairs, size), partial(errors, size, 3), partial(recovery, size, 0.01)]
    shapes = (400, 3), (200, 12), (200, 6), (100, 3), (200, 3)
    return [
        partial(choose_by_pairs, (500, 25, 100, 50)),
        *(partial(errors, (n, 5, 20, 50), m) for n, m in shapes),
        *(partial(recovery, (200, 5, 20, 50), noise) for noise in (0.0, 1e-3, 1e-2, 0.1)),
    ]


def _slope(rows: pl.DataFrame) -> pl.DataFrame:
    """Add the slope of the log of the mean error in the log of n or m, where the error is not zero."""
    usable = rows.filter(pl.col("mean") > 0)
    sizes, means = np.log(usable[rows["axis"][0]].to_numpy()), np.log(usable["mean"].to_numpy())
    return rows.with_columns(
        slope=pl.lit(np.polyfit(sizes, means, 1)[0] if len(usable) > 1 else None, pl.Float64)
    )


def write(runs: pl.DataFrame, out: Path) -> None:
    for (claim,), rows in runs.group_by("claim"):
        if claim == "choosing_groups":
            table = rows.select("method", "replicate", "groups", "chosen")
        elif claim == "exact_recovery":
            table = _shared.summarise(rows, ["method", "error", "noise"])
        else:
            # One size varies while the other stays at its commonest value.
            axes = [
                rows.filter(pl.col(other) == pl.col(other).mode().min()).with_columns(axis=pl.lit(axis))
                for axis, other in ("nm", "mn")
            ]
            table = _shared.summarise(pl.concat(axes), ["axis", "method", "error", "n", "m"])
            table = pl.concat(map(_slope, table.partition_by("axis", "method", "error")))
        _shared.write_table(table, out, claim)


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


DRAWINGS = {"choosing_groups": _draw_choices, "rates": _draw_rates, "exact_recovery": _draw_recovery}


def draw(out: Path, names: tuple[str, ...] = tuple(DRAWINGS)) -> None:
    for name in names:
        _shared.write_figure(DRAWINGS[name](pl.read_csv(out / f"{name}.csv")), out, name)


STUDY = _shared.Study(parts, write, draw)


def main() -> None:
    options = _runner.parser(__doc__)
    options.add_argument("--only", choices=DRAWINGS, help="run one claim")
    arguments, study = options.parse_args(), STUDY
    if arguments.only:
        function = dict(zip(DRAWINGS, (choose_by_pairs, errors, recovery), strict=True))[arguments.only]
        chosen = [part for part in parts(arguments.quick) if part.func is function]
        study = _shared.Study(lambda *_: chosen, write, partial(draw, names=(arguments.only,)))
    _runner.run({"claims": study}, {}, arguments)


if __name__ == "__main__":
    main()

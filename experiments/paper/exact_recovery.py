"""Exact recovery: the errors with a very sparse Θ, as the noise vanishes."""

from functools import partial
from pathlib import Path

import polars as pl
from jax import Array
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.paper import untuned
from experiments.running.study import QUICK_SIZE, Part, Setup, Size, Study
from mslbm_jax import metrics

SIZE = Size(n=200, rank=5, groups=20)
SIGNAL = 1.5
NOISES = [0.0, 1e-3, 1e-2, 0.1]
QUICK_NOISES = [0.01]
REPLICATES = 50


def trial(key: Array, size: Size, noise: float) -> dict[str, AnyArray]:
    """The relative errors of C and Θ, and the MCE, on one draw of setting 1."""
    truth = ms.simulate(
        key, 1, SIGNAL, size.groups, n=size.n, rank=size.rank, noise=noise, deviation_rate=1 / size.n
    )
    outputs = {}
    for method, (fit, groups) in untuned.fit_both(truth, size, tol=1e-6).items():
        errors = {
            "C": metrics.l2_loss(ms.consensus(fit), truth.consensus) ** 0.5,
            "Θ": metrics.l2_loss(untuned.deviations(truth, fit, noise), truth.deviations) ** 0.5,
            "MCE": metrics.mce(groups.labels, truth.labels),
        }
        for name, error in errors.items():
            outputs[tables.output_name(method, name)] = error
    return outputs


def by_noise(setup: Setup) -> pl.DataFrame:
    size = QUICK_SIZE if setup.quick else SIZE
    noises = QUICK_NOISES if setup.quick else NOISES
    result = setup.sweep(partial(trial, size=size), {"noise": noises}, REPLICATES)
    return tables.means(result, "method", "error")


def parts(setup: Setup) -> list[Part]:
    return [partial(by_noise, setup)]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.select("method", "error", "noise", *tables.SUMMARY), out, "exact_recovery")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "exact_recovery.csv")
    least_noise = min(table["noise"])
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for ax, error in zip(figure.subplots(1, 2, sharey=True), ["C", "Θ"], strict=True):
        rows = table.filter(error=error)
        drawing.draw_methods(ax, rows, x="noise")
        ax.set_xscale("symlog", linthresh=1e-3)
        ax.set(yscale="log", xlabel="noise σ", ylabel=f"relative error of {error}")
        at_least_noise = dict(rows.filter(noise=least_noise).select("method", "mean").iter_rows())
        shown = ", ".join(f"{method} {at_least_noise[method]:.1g}" for method in untuned.METHODS)
        ax.set_title(f"{error} at σ = {least_noise:g}: {shown}")
    figure.suptitle("How near to exact the recovery comes as the noise vanishes", fontweight="bold")
    drawing.add_legend(figure, columns=2)
    drawing.write_figure(figure, out, "exact_recovery")


STUDY = Study(parts, write, draw)

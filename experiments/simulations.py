"""The paper's simulation study: three figures, each beside its CSV. An interrupted run resumes."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import polars as pl
from jax import Array
from matplotlib.figure import Figure, SubFigure

import mslbm_jax as ms
from experiments import _paper, _runner, _shared
from mslbm_jax import baselines, metrics


class Design(NamedTuple):
    """The size of the study."""

    n: int = 500
    rank: int = 25
    groups: tuple[int, ...] = (25, 50, 75, 100)
    signals: tuple[tuple[float, ...], ...] = ((1.0, 1.5, 2.0), (0.25, 0.5, 1.0))
    replicates: int = 50


QUICK = Design(n=120, rank=4, groups=(6,), signals=((1.5,), (0.5,)), replicates=2)

# Within a treatment, all methods get the same last step. Only the line "msLBM" keeps its own, `ms.cluster`.
TREATMENTS = {
    "equal": "by the paper's k-means, in which all nodes count equally",
    "weighted": "by k-means with nodes weighted by their precision",
    "own cut": "each at the threshold that it was fitted with",
    "same cut": "all at one threshold",
    "none": "before any clustering",
}
MEASURES = {
    "MCE": "Share of nodes in the wrong group",
    "L2": "Relative squared error of Ω",
    "L0": "Share of entries on the wrong side of Θ's support",
    "eigenspace": "Error of the eigenspace of C",
}
# Each figure's setting, and the measure and treatment in each of its rows.
FIGURES = {
    "setting1_clustering": (1, [("MCE", "equal"), ("MCE", "weighted")]),
    "setting1_recovery": (1, [("L2", "equal"), ("L2", "weighted"), ("L0", "own cut"), ("L0", "same cut")]),
    "setting2": (2, [("MCE", "equal"), ("eigenspace", "none")]),
}
_NOISE = 0.1  # σ in setting 1
Score = tuple[str, str, str, Any]  # method, measure, treatment, value


@partial(jax.jit, static_argnames="setting")
def oracle_labels(truth: Any, setting: int) -> Array:
    """Label each node by weighted least squares, knowing Θ, Ω, all degrees and every other label."""
    weights = jnp.ones(3) if setting == 1 else jnp.array([0.3, 0.2, 0.1]) ** -2
    others = 1 - jnp.eye(len(truth.labels))
    profiles = truth.degrees[:, :, None] * truth.correlation[truth.labels]  # (m, n, K)
    own = truth.degrees[:, :, None]
    costs = own**2 * (others @ profiles**2) - 2 * own * (
        (others * (truth.views - truth.deviations)) @ profiles
    )
    return jnp.tensordot(weights, costs, 1).argmin(1)


def _embeddings(views: Any, paper: _paper.Estimate, fit: ms.Fit) -> Iterator[tuple[str, baselines.Embedding]]:
    rank = fit.embedding.shape[1]
    for name, each in ("msLBM, plain U", fit), ("Algorithm 3", paper.fit):
        yield name, _paper.plain_embedding(each.unfiltered, each.degrees, each.weights)
    yield "warm start", _paper.plain_embedding(paper.start.embedding, paper.start.degrees, paper.fit.weights)
    for points, degrees in zip(*jax.device_get((paper.split.embeddings, paper.start.degrees)), strict=True):
        yield "ASALM", baselines.Embedding(points, degrees**2)
    spectra = baselines.decompose(views, rank)
    yield "SAM-mean", baselines.sam(spectra, rank)
    yield "SAM-median", baselines.sam(spectra, rank, spherical=True)
    yield "MASE", baselines.mase(spectra, rank)
    yield "MASE-scaled", baselines.mase(spectra, rank, scaled=True)
    yield "DC-MASE", baselines.dc_mase(spectra, rank)
    yield "Algorithm 4 on the sum", baselines.summed_views(spectra, rank)


def _group_scores(method: str, treatment: str, groups: ms.Groups, truth: Any) -> Iterator[Score]:
    yield method, "MCE", treatment, metrics.mce(groups.labels, truth.labels)
    if "SAM" not in method and "MASE" not in method:  # their cosines are not estimates of C
        loss = metrics.correlation_loss(groups.correlation, truth.correlation, groups.labels, truth.labels)
        yield method, "L2", treatment, loss


@jax.jit
def support_scores(shrunk: Array, own: Array, cut: float, truth: Array) -> dict[tuple[str, str], Array]:
    """Score a Θ, soft-thresholded at ``own``, (m,): as it is, and where the residual passes ``cut``."""
    supports = {"own cut": shrunk != 0, "same cut": (shrunk != 0) & (abs(shrunk) + own[:, None, None] > cut)}
    return {
        (measure, treatment): score(support, truth)
        for treatment, support in supports.items()
        for measure, score in (("L0", metrics.l0_loss), ("F1", metrics.support_f1))
    }


def _deviation_scores(truth: Any, paper: _paper.Estimate, fit: ms.Fit) -> Iterator[Score]:
    m, n = truth.degrees.shape
    found: dict[str, Any] = {"ASALM": (paper.split.deviations, np.full(m, n**-0.5, "f"))}
    for name, each in ("msLBM", fit), ("Algorithm 3", paper.fit):
        found[name] = (
            ms.deviations(truth.views, each, thresholds=each.thresholds, shrink=True),
            each.thresholds,
        )
    cut = _NOISE * math.sqrt(2 * math.log(n**2))
    for name, (shrunk, own) in found.items():
        for (measure, treatment), value in support_scores(shrunk, own, cut, truth.deviations).items():
            yield name, measure, treatment, value


def scores(truth: Any, setting: int, tuning: _paper.Tuning) -> Iterator[Score]:
    """Every method's scores on one replicate. ASALM has one for each view."""
    rank, count = truth.embedding.shape[1], len(truth.correlation)
    paper, fit = _paper.estimate(truth.views, rank, tuning), ms.fit(truth.views, rank)
    own, oracle = ms.cluster(fit, count), metrics.mce(oracle_labels(truth, setting), truth.labels)
    for treatment in ("equal", "weighted") if setting == 1 else ("equal",):
        yield from _group_scores("msLBM", treatment, own, truth)
        yield "oracle", "MCE", treatment, oracle
    for method, embedding in _embeddings(truth.views, paper, fit):
        if setting == 2 and method in ("ASALM", "warm start"):  # there is no Θ to split off
            continue
        medians = method == "SAM-median"
        yield from _group_scores(
            method, "equal", _paper.plain_groups(embedding.points, count, medians), truth
        )
        if setting == 1:
            yield from _group_scores(
                method, "weighted", baselines.cluster(embedding, count, medians=medians), truth
            )
        elif not medians:
            yield method, "eigenspace", "none", metrics.subspace_distance(embedding.points, truth.embedding)
    if setting == 1:
        yield from _deviation_scores(truth, paper, fit)


def cell(design: Design, setting: int, groups: int, signal: float) -> pl.DataFrame:
    """The scores of every replicate, for one K and one λ."""
    simulate = partial(
        ms.simulate, setting=setting, signal=signal, num_groups=groups, n=design.n, rank=design.rank
    )
    tuning, truths = _paper.pilot(simulate), _paper.draws(simulate, design.replicates)
    rows = [
        (replicate, *labels, float(value))
        for replicate, truth in enumerate(truths)
        for *labels, value in scores(truth, setting, tuning)
    ]
    keys = ["replicate", "method", "measure", "treatment"]
    runs = pl.DataFrame(rows, [*keys, "value"], orient="row")
    best = (
        runs.filter(pl.len().over(keys) > 1)
        .group_by(keys)
        .min()
        .with_columns(method=pl.lit("ASALM, best view"))
    )
    runs = pl.concat([runs.group_by(keys).mean(), best]).sort(keys)
    chosen = {"n_delta": tuning.delta, "c": tuning.constant, "power": tuning.power}
    chosen |= {f"c_{view}": float(value) for view, value in enumerate(tuning.view_constants, 1)}
    return runs.with_columns(setting=setting, groups=groups, signal=signal, **chosen)


def parts(quick: bool, folder: None = None) -> list[partial[pl.DataFrame]]:
    design = QUICK if quick else Design()
    # K varies fastest, so that two workers do not compile the same thing at once.
    return [
        partial(cell, design, setting, groups, signal)
        for setting, signals in enumerate(design.signals, 1)
        for signal, groups in itertools.product(signals, design.groups)
    ]


def write(runs: pl.DataFrame, out: Path) -> None:
    cells = runs.drop("replicate", "method", "measure", "treatment", "value").unique(maintain_order=True)
    _shared.write_table(cells, out, "tuning")
    for name, (setting, panels) in FIGURES.items():
        measures = [measure for measure, _ in panels] + ["F1"] * (name == "setting1_recovery")
        chosen = runs.filter(pl.col("measure").is_in(measures), setting=setting)
        table = _shared.summarise(chosen, ["measure", "treatment", "groups", "signal", "method"])
        _shared.write_table(table, out, name)


def _verdict(table: pl.DataFrame) -> str:
    """The mean over a row's cells, for each form of msLBM and for the best of the baselines."""
    means = dict(table.group_by("method").agg(pl.mean("mean")).sort("mean", "method").iter_rows())
    rival = next(method for method in means if method not in [*_shared.OURS, "warm start", "oracle"])
    names = {method: method for method in _shared.OURS} | {rival: f"best baseline ({rival})"}
    if "msLBM, plain U" in means:
        names["msLBM"] = "msLBM, own last step"
    return "  ·  ".join(f"{names[key]}: {mean:.2g}" for key, mean in means.items() if key in names)


def _draw_row(row: SubFigure, table: pl.DataFrame, measure: str, treatment: str) -> None:
    table = table.filter(measure=measure, treatment=treatment)
    groups = table["groups"].unique().sort()
    row.suptitle(f"{MEASURES[measure]}, {TREATMENTS[treatment]}. The means:\n{_verdict(table)}")
    for ax, count in zip(row.subplots(1, len(groups), sharey=True, squeeze=False)[0], groups, strict=True):
        _shared.draw_methods(ax, table.filter(groups=count), "signal")
        ax.set(xlabel=f"signal λ, with K = {count}", xticks=table["signal"].unique())
        if measure == "eigenspace" and (table.filter(groups=count)["mean"] > 0.95).all():
            ax.text(0.5, 0.5, "no method finds\nthe weakest direction", ha="center", transform=ax.transAxes)
    if measure == "MCE":  # linear near zero, so that both the floor and the baselines show
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.6)
        ax.set(ylim=(-0.001, 1), yticks=[0, 0.01, 0.1, 1], yticklabels=["0", "0.01", "0.1", "1"])
    elif measure == "L2":
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.08 * table.select(pl.max("mean")).item())


def draw(out: Path) -> None:
    for name, (setting, panels) in FIGURES.items():
        table = pl.read_csv(out / f"{name}.csv")
        figure = Figure(figsize=(11, 3 * len(panels) + 1), layout="constrained")
        for row, panel in zip(figure.subfigures(len(panels), squeeze=False)[:, 0], panels, strict=True):
            _draw_row(row, table, *panel)
        kind = "uneven degrees and outliers" if setting == 1 else "even degrees and unequal noise"
        spread = f"mean ± standard error of {min(table['replicates'])} replicates"
        figure.suptitle(f"Setting {setting}: {kind}. Lower is better; {spread}", fontweight="bold")
        _shared.legend(figure, 5)
        _shared.write_figure(figure, out, name)


STUDY = _shared.Study(parts, write, draw)

if __name__ == "__main__":
    _runner.run({"simulations": STUDY}, {}, _runner.parser(__doc__).parse_args())

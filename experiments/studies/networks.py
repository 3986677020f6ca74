"""Known groups in real networks, as they are and damaged: `ms.analyse` against six spectral peers."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments.datasets import labelled
from experiments.output import drawing, tables
from experiments.peers import spectral
from experiments.running.study import Part, Setup, Study
from experiments.scoring import cases, results

SEEDS = 3  # of the peers' k-means
CLOSE = 0.05  # in NMI
DAMAGE_TITLES = {
    "clean": "as they\nare",
    "outliers": "false\nentries",
    "strays": "useless\nviews",
    "absent": "absent\nnodes",
}


def trial(case: cases.Case) -> Iterator[cases.Score]:
    """`ms.analyse`, told K. A clean case also scores its choice of K, its confidence and new nodes."""
    result = ms.analyse(case.views, groups=case.num_groups)
    scores: dict[str, float | None] = {}
    scores |= cases.agreement(result.groups.labels, case.labels)
    if case.damage == "clean":
        chosen = ms.analyse(case.views).groups
        for measure, value in cases.agreement(chosen.labels, case.labels).items():
            scores[f"{measure} without K"] = value
        scores["K"] = case.num_groups
        scores["chosen K"] = len(chosen.correlation)
        scores |= results.calibration(result, case.labels)
        scores |= results.held_out(case.views, case.labels, result)
    for measure, score in scores.items():
        yield cases.Score("msLBM", measure, score)


def score_ours(path: Path) -> pl.DataFrame:
    return cases.score_all(path, trial)


def parts(setup: Setup) -> list[Part]:
    """Two parts for each set, the largest file first. A quick run takes only the smallest."""
    paths = labelled.files_in(setup.data_folder())
    if not paths:
        sys.exit(f"error: {setup.folder} holds no .npz files")
    seeds = 1 if setup.quick else SEEDS
    work = []
    for path in paths[-1:] if setup.quick else paths:
        work += [partial(score_ours, path), partial(cases.score_peers, path, seeds)]
    return work


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.sort("name", maintain_order=True), out, "networks")


def _draw_dots(ax: Axes, scores: pl.DataFrame) -> None:
    """For each row of a table with a column for each method: the peers' dots on a bar, and ours beside it."""
    places = np.arange(len(scores))
    peers = scores.select(spectral.NAMES).to_numpy()
    ax.vlines(places - 0.13, peers.min(axis=1), peers.max(axis=1), color="#e4e4e4", linewidth=7, zorder=1)
    for name in spectral.NAMES:
        colour, marker = drawing.style_of(name)
        ax.plot(places - 0.13, scores[name], marker, color=colour, markersize=4, alpha=0.8, label=name)
    colour, marker = drawing.style_of("msLBM")
    ax.plot(places + 0.17, scores["msLBM"], marker, color=colour, markersize=8, label="msLBM", clip_on=False)
    ax.set(xlim=(-0.6, len(scores) - 0.3), ylim=(0, 1.02))
    ax.grid(axis="y", color="#f0f0f0")
    ax.set_axisbelow(True)


def _best_peer(scores: pl.DataFrame) -> pl.Series:
    return scores.select(spectral.NAMES).max_horizontal()


def _draw_cases(ax: Axes, clean: pl.DataFrame) -> None:
    _draw_dots(ax, clean)
    ax.set_xticks(range(len(clean)), clean["name"], rotation=35, ha="right", rotation_mode="anchor")
    ax.set_ylabel("agreement with the known groups (NMI)")
    close = (clean["msLBM"] >= _best_peer(clean) - CLOSE).sum()
    ax.set_title(
        f"msLBM leads or is within {CLOSE} of the best in {close} of {len(clean)} real cases"
        " (all used in development)",
        loc="left",
    )


def _print_scores(ax: Axes, name: str, values: pl.Series, height: float, colour: str) -> None:
    """A line of numbers above the dots, with its name at the end."""
    for place, value in enumerate(values):
        ax.text(place, height, f"{value:.2f}", color=colour, weight="bold", ha="center")
    ax.text(len(values) - 0.6, height, name, color=colour)


def _draw_damages(ax: Axes, means: pl.DataFrame) -> None:
    _draw_dots(ax, means)
    ax.set_xticks(range(len(means)), [DAMAGE_TITLES[damage] for damage in means["damage"]])
    ax.set_title("Their mean, with damage to the views", loc="left")
    _print_scores(ax, "msLBM", means["msLBM"], height=0.97, colour=drawing.style_of("msLBM").colour)
    _print_scores(ax, "best peer", _best_peer(means), height=0.91, colour="#555555")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "networks.csv", schema_overrides=cases.SCHEMA).filter(measure="NMI")
    scores = table.pivot("method", index=["name", "damage"], values="value")
    figure = Figure(figsize=(11.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2.3, 1), sharey=True)
    _draw_cases(left, clean=scores.filter(damage="clean").sort("msLBM", descending=True))
    _draw_damages(right, means=scores.drop("name").group_by("damage", maintain_order=True).mean())
    drawing.add_legend(figure, columns=7)
    drawing.write_figure(figure, out, "networks")


STUDY = Study(
    parts, write, draw, needs="a folder of .npz sets with known groups; see paper_figures/studies.md"
)

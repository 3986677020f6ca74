"""Known groups in real networks, as they are and damaged: `ms.analyse` against six spectral peers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mslbm_jax as ms
from experiments import _peers, _shared
from experiments.studies import _after_fit, _case_scores

_TITLES = {
    "clean": "as they\nare",
    "outliers": "false\nentries",
    "strays": "useless\nviews",
    "absent": "absent\nnodes",
}
_CLOSE = 0.05


def _scores(views: np.ndarray, labels: np.ndarray, clean: bool) -> Iterator[_case_scores.Score]:
    count = int(labels.max()) + 1
    result = ms.analyse(views, groups=count)
    found: dict[str, float | None] = dict(_case_scores.agreement(result.groups.labels, labels))
    if clean:
        free = ms.analyse(views).groups
        found |= {
            f"{name} without K": value for name, value in _case_scores.agreement(free.labels, labels).items()
        }
        found |= {"K": count, "chosen K": len(free.correlation)}
        found |= _after_fit.calibration(result, labels) | _after_fit.held_out(views, labels, result)
    yield from (("msLBM", measure, value) for measure, value in found.items())


def ours(path: Path) -> pl.DataFrame:
    """`ms.analyse` on a set. Its cases share their compiled programs, as do all sets of like shape."""
    return _case_scores.table(path, _scores)


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    """Two parts for each set, the largest file first. A quick run takes only the smallest."""
    paths = sorted(setup.folder.glob("*.npz"), key=lambda path: (-path.stat().st_size, path))
    if not paths:
        raise SystemExit(f"error: {setup.folder} holds no .npz files")
    paths, seeds = (paths[-1:], 1) if setup.quick else (paths, 3)
    return [
        part for path in paths for part in (partial(ours, path), partial(_case_scores.peers, path, seeds))
    ]


def write(runs: pl.DataFrame, out: Path) -> None:
    _shared.write_table(runs.sort("name", maintain_order=True), out, "networks")


def _dots(ax: Axes, table: pl.DataFrame) -> None:
    """A column of dots for each row of a table that has a column for each method."""
    places, peers = np.arange(len(table)), table.select(_peers.NAMES).to_numpy()
    ax.vlines(places - 0.13, peers.min(axis=1), peers.max(axis=1), color="#e4e4e4", linewidth=7, zorder=1)
    for name in _peers.NAMES:
        colour, marker = _shared.STYLES[name]
        ax.plot(places - 0.13, table[name], marker, color=colour, markersize=4, alpha=0.8, label=name)
    colour, marker = _shared.STYLES["msLBM"]
    ax.plot(places + 0.17, table["msLBM"], marker, color=colour, markersize=8, label="msLBM", clip_on=False)
    ax.set(xlim=(-0.6, len(table) - 0.3), ylim=(0, 1.02))
    ax.grid(axis="y", color="#f0f0f0")
    ax.set_axisbelow(True)


def draw(out: Path) -> None:
    scores = pl.read_csv(out / "networks.csv", schema_overrides=_case_scores.COLUMNS).filter(measure="NMI")
    wide = scores.pivot("method", index=["name", "damage"], values="value")
    cases = wide.filter(damage="clean").sort("msLBM", descending=True)
    means = wide.drop("name").group_by("damage", maintain_order=True).mean()
    close = (cases["msLBM"] >= cases.select(_peers.NAMES).max_horizontal() - _CLOSE).sum()

    figure = Figure(figsize=(11.5, 4.2), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(2.3, 1), sharey=True)
    _dots(left, cases)
    left.set_xticks(range(len(cases)), cases["name"], rotation=35, ha="right", rotation_mode="anchor")
    left.set_ylabel("agreement with the known groups (NMI)")
    left.set_title(
        f"msLBM leads or is within {_CLOSE} of the best in {close} of {len(cases)} real cases"
        " (all used in development)",
        loc="left",
    )
    _dots(right, means)
    right.set_xticks(range(len(means)), [_TITLES[damage] for damage in means["damage"]])
    right.set_title("Their mean, with damage to the views", loc="left")
    for place, (ours, *theirs) in enumerate(means.select("msLBM", *_peers.NAMES).iter_rows()):
        for height, name, value, colour in (
            (0.97, "msLBM", ours, _shared.STYLES["msLBM"][0]),
            (0.91, "best peer", max(theirs), "#555555"),
        ):
            right.text(place, height, f"{value:.2f}", color=colour, weight="bold", ha="center")
            if place == 0:
                right.text(len(means) - 0.6, height, name, color=colour)
    _shared.legend(figure, 7)
    _shared.write_figure(figure, out, "networks")


STUDY = _shared.Study(
    parts, write, draw, "a folder of .npz sets with known groups; see paper_figures/README.md"
)

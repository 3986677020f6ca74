"""Embeddings of real vocabularies, judged by known pairs: `ms.analyse` with nothing given, and four peers."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.metrics import average_precision_score

import mslbm_jax as ms
from experiments.datasets import tasks
from experiments.datasets.tasks import Task
from experiments.datasets.vocabularies import Pairs
from experiments.output import drawing, tables
from experiments.peers import spectral
from experiments.peers.spectral import Spectrum
from experiments.running.study import Part, Setup, Study
from experiments.scoring import cosines

RANKS = 50, 100, 200  # of the peers
QUICK_RANKS = 4, 8
STYLES = {
    "msLBM": drawing.style_of("msLBM"),
    "sum": drawing.style_of("plain sum"),
    "pooled": drawing.style_of("Collapse"),
    "diffusion": drawing.style_of("diffusion"),
    "joined": drawing.style_of("MASE"),
}
ROW_TITLES = {"all": "as it is", "absent": "with absent nodes"}


class Embedded(NamedTuple):
    """A method's points at one rank."""

    method: str
    rank: int
    points: np.ndarray


def our_embedding(task: Task) -> Iterator[Embedded]:
    """`ms.analyse`, which is told only whether the views hold counts. A node that it drops has a zero row."""
    result = ms.analyse(task.views, counts=task.counts)
    embedding = cast(ms.Fit, result.fit).embedding  # symmetric views never give a directed fit
    rank = embedding.shape[1]
    points = np.zeros((task.num_nodes, rank), np.float32)
    points[[int(node) for node in result.nodes]] = embedding
    yield Embedded("msLBM", rank, points)


def _spectrum(matrix: spectral.Matrix, count: int) -> Spectrum:
    """The top eigenpairs, with exact zeros in the rows of absent nodes."""
    values, vectors = spectral.top_eigenpairs(matrix, count)
    absent = abs(matrix).sum(axis=1) == 0
    vectors[absent] = 0
    return Spectrum(values.clip(0), vectors)


def _scaled_vectors(spectrum: Spectrum, rank: int, by_lead: bool = False) -> np.ndarray:
    """The top vectors times the roots of their eigenvalues, or of those values' lead over the last."""
    values = spectrum.values[:rank]
    weights = values.clip(max=values[1])  # the top vector follows the degrees, and counts as the second
    if by_lead:
        weights = weights - values[-1]
    return spectrum.vectors[:, :rank] * np.sqrt(weights)


def peer_embeddings(task: Task, ranks: tuple[int, ...]) -> Iterator[Embedded]:
    """Each peer at each rank, after counts are turned into SPPMI."""
    views = [ms.sppmi(view) for view in task.views] if task.counts else task.views
    merged = {
        "sum": sum(views),
        "pooled": ms.sppmi(sum(task.views)) if task.counts else sum(view / view.sum() for view in views),
        "diffusion": sum(spectral.normalised(view, regularisation=0.1) for view in views),
    }
    for name, matrix in merged.items():
        spectrum = _spectrum(matrix, max(ranks))
        for rank in ranks:
            yield Embedded(name, rank, _scaled_vectors(spectrum, rank, by_lead=name == "diffusion"))

    spectra = [_spectrum(view, max(ranks)) for view in views]
    for rank in ranks:
        by_view = [cosines.unit_rows(_scaled_vectors(spectrum, rank)) for spectrum in spectra]
        yield Embedded("joined", rank, np.hstack(by_view))


def _agreement(unit: np.ndarray, judge: Pairs) -> float:
    """Spearman's correlation with ratings, or else average precision over all pairs of the listed nodes."""
    if judge.ratings is not None:
        return float(ms.metrics.spearman(cosines.of_pairs(unit, judge.nodes), judge.ratings))
    listed = np.unique(judge.nodes)
    lower, higher = np.sort(listed.searchsorted(judge.nodes)).T
    related = np.zeros((len(listed), len(listed)), bool)
    related[lower, higher] = True
    similarities = unit[listed] @ unit[listed].T
    all_pairs = np.triu_indices(len(listed), 1)
    return average_precision_score(related[all_pairs], similarities[all_pairs])


def score_task(
    embed: Callable[[Task], Iterator[Embedded]], path: Path, absent: bool, quick: bool
) -> pl.DataFrame:
    """A row for each embedding of a task, with its mean agreement with the task's sets of pairs."""
    task = tasks.load(path, absent, quick)
    rows = []
    for embedded in embed(task):
        unit = cosines.unit_rows(embedded.points)
        rows.append(
            {
                "task": path.stem,
                "nodes": "absent" if absent else "all",
                "method": embedded.method,
                "rank": embedded.rank,
                "value": float(np.mean([_agreement(unit, judge) for judge in task.judges])),
            }
        )
    return pl.DataFrame(rows)


def score_ours(path: Path, absent: bool, quick: bool) -> pl.DataFrame:
    return score_task(our_embedding, path, absent, quick)


def score_peers(path: Path, absent: bool, quick: bool) -> pl.DataFrame:
    return score_task(partial(peer_embeddings, ranks=QUICK_RANKS if quick else RANKS), path, absent, quick)


def parts(setup: Setup) -> list[Part]:
    """Four parts for each task. A quick run takes only the first task."""
    paths = sorted(path for path in setup.data_folder().iterdir() if path.suffix == ".npz" or path.is_dir())
    if not paths:
        sys.exit(f"error: {setup.folder} holds no .npz files and no folders")
    if setup.quick:
        paths = paths[:1]
    return [
        partial(score, path, absent=absent, quick=setup.quick)
        for score in (score_ours, score_peers)
        for path in paths
        for absent in (False, True)
    ]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.sort("task", "nodes", maintain_order=True), out, "pair_tasks")


def _draw_panel(ax: Axes, scores: pl.DataFrame) -> None:
    for method, style in STYLES.items():
        rows = scores.filter(method=method)
        size = 9 if method == "msLBM" else 4
        ax.plot(
            rows["rank"],
            rows["value"],
            color=style.colour,
            marker=style.marker,
            markersize=size,
            label=method,
        )
    ours = scores.filter(method="msLBM")["value"].item()
    ax.axhline(ours, color=STYLES["msLBM"].colour, linestyle=":")
    ax.set(xlabel="rank", ylabel="agreement with the known pairs")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "pair_tasks.csv", schema_overrides={"task": pl.String})
    names = table["task"].unique().sort()
    figure = Figure(figsize=(max(3.4 * len(names), 7.5), 6), layout="constrained")
    panels = figure.subplots(len(ROW_TITLES), len(names), sharex=True, sharey="col", squeeze=False)
    for (nodes, title), axes in zip(ROW_TITLES.items(), panels, strict=True):
        for name, ax in zip(names, axes, strict=True):
            _draw_panel(ax, table.filter(task=name, nodes=nodes))
            ax.set_title(f"{name}, {title}")
    drawing.add_legend(figure, columns=5, titles={"msLBM": "msLBM, at the rank it chose"})
    drawing.write_figure(figure, out, "pair_tasks")


STUDY = Study(parts, write, draw, needs="a folder of tasks with known pairs; see paper_figures/studies.md")

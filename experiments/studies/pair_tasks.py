"""Embeddings of real vocabularies, judged by known pairs: `ms.analyse` with nothing given, and four peers."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.metrics import average_precision_score

import mslbm_jax as ms
from experiments import _pairs, _peers, _shared
from experiments.paper import real_data

RANKS, QUICK_RANKS, ABSENT = (50, 100, 200), (4, 8), 0.4
_LOOKS = {"sum": "plain sum", "pooled": "Collapse", "diffusion": "diffusion", "joined": "MASE"}
_TITLES = {"all": "as it is", "absent": "with absent nodes"}


class Task(NamedTuple):
    """Symmetric sparse views, whether they hold counts, and the sets of pairs that judge an embedding."""

    views: list[Any]
    counts: bool
    judges: list[_pairs.Pairs]


def _from_arrays(path: Path) -> Task:
    with np.load(path) as file:
        shape, count = 2 * file["nodes"].shape, sum(name.startswith("indptr") for name in file)
        halves = [
            sparse.csr_array(tuple(file[f"{part}{view}"] for part in ("data", "indices", "indptr")), shape)
            for view in range(count)
        ]
        judges = [
            _pairs.Pairs(rows[:, :2].astype(int), rows[:, 2] if rows.shape[1] > 2 else None)
            for rows in (file[name] for name in file if name.startswith("judge_"))
        ]
        return Task([half + half.T for half in halves], bool(file["counts"]), judges)


def _from_tables(folder: Path) -> Task:
    """Edge lists of counts beside files of pairs. The nodes are put in the order of their names."""
    nodes, _, views, judges = real_data.read_folder(folder, ())
    task = Task([sparse.csr_array(view, dtype="f") for view in views], True, list(judges.values()))
    return _among(task, np.argsort(nodes))


def _among(task: Task, kept: np.ndarray) -> Task:
    """The task on these nodes, in this order, without pairs of a node with itself."""
    places, judges = np.full(task.views[0].shape[0], -1), []
    places[kept] = np.arange(len(kept))
    for nodes, ratings in task.judges:
        rows = (places[nodes] >= 0).all(axis=1) & (nodes[:, 0] != nodes[:, 1])
        judges.append(_pairs.Pairs(places[nodes[rows]], None if ratings is None else ratings[rows]))
    return Task([view[kept][:, kept] for view in task.views], task.counts, judges)


def _thinned(task: Task) -> Task:
    """Each node stays in one of the views that hold it, and may leave each of the others."""
    held, rng = np.array([view.sum(axis=1) > 0 for view in task.views]), np.random.default_rng(1)
    stays = rng.random(held.shape) > ABSENT
    stays[np.argmax(held * rng.random(held.shape), axis=0), np.arange(held.shape[1])] = True
    masks = (sparse.diags_array(row, dtype="f") for row in stays.astype("f"))
    return task._replace(views=[mask @ view @ mask for mask, view in zip(masks, task.views, strict=True)])


def load(path: Path, absent: bool, quick: bool) -> Task:
    """Read a task. A quick one has the nodes of the first few pairs, and then the best connected."""
    task = _from_tables(path) if path.is_dir() else _from_arrays(path)
    if quick:
        first = np.concatenate([judge.nodes[:20].ravel() for judge in task.judges])
        order = dict.fromkeys([*first, *np.argsort(-sum(view.sum(axis=1) for view in task.views))])
        task = _among(task, np.array(list(order)[: _shared.QUICK_NODES]))
    return _thinned(task) if absent else task


def _verdict(unit: np.ndarray, judge: _pairs.Pairs) -> float:
    """Spearman's correlation with ratings, or else average precision over all pairs of the listed nodes."""
    if judge.ratings is not None:
        return ms.metrics.spearman(unit[judge.nodes].prod(axis=1).sum(axis=1), judge.ratings)
    listed = np.unique(judge.nodes)
    related, every = np.zeros((len(listed), len(listed)), bool), np.triu_indices(len(listed), 1)
    related[tuple(np.sort(listed.searchsorted(judge.nodes)).T)] = True
    return average_precision_score(related[every], (unit[listed] @ unit[listed].T)[every])


def _table(path: Path, absent: bool, task: Task, found: Any) -> pl.DataFrame:
    """A row for each method, rank and embedding, with the mean of the judges' verdicts on its cosines."""
    rows = [
        (method, rank, float(np.mean([_verdict(_pairs.unit_rows(points), judge) for judge in task.judges])))
        for method, rank, points in found
    ]
    table = pl.DataFrame(rows, ["method", "rank", "value"], orient="row")
    return table.select(
        pl.lit(path.stem).alias("task"), pl.lit("absent" if absent else "all").alias("nodes"), pl.all()
    )


def ours(path: Path, absent: bool, quick: bool) -> pl.DataFrame:
    """`ms.analyse`, which is told only whether the views hold counts."""
    task = load(path, absent, quick)
    result: Any = ms.analyse(task.views, counts=task.counts)
    points = np.zeros((task.views[0].shape[0], result.fit.embedding.shape[1]), "f")
    points[list(map(int, result.nodes))] = result.fit.embedding
    return _table(path, absent, task, [("msLBM", points.shape[1], points)])


def _spectrum(matrix: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The top eigenpairs, with exact zeros in the rows of absent nodes."""
    values, vectors = _peers.eigenpairs(matrix, count)
    return values.clip(0), vectors * (abs(matrix).sum(axis=1) > 0)[:, None]


def _factor(spectrum: tuple[np.ndarray, np.ndarray], rank: int, lead: bool = False) -> np.ndarray:
    """The top vector follows the degrees, so it may count no more than the second."""
    values, vectors = spectrum[0][:rank], spectrum[1][:, :rank]
    return vectors * np.sqrt(values.clip(max=values[1]) - lead * values[-1])


def _embeddings(task: Task, ranks: tuple[int, ...]) -> Iterator[tuple[str, int, np.ndarray]]:
    views = [ms.sppmi(view) for view in task.views] if task.counts else task.views
    merged = {
        "sum": sum(views),
        "pooled": ms.sppmi(sum(task.views)) if task.counts else sum(view / view.sum() for view in views),
        "diffusion": sum(_peers.by_degree(view, 0.1) for view in views),
    }
    for name, matrix in merged.items():
        spectrum = _spectrum(matrix, max(ranks))
        yield from ((name, rank, _factor(spectrum, rank, lead=name == "diffusion")) for rank in ranks)
    spectra = [_spectrum(view, max(ranks)) for view in views]
    for rank in ranks:
        yield "joined", rank, np.hstack([_pairs.unit_rows(_factor(each, rank)) for each in spectra])


def peers(path: Path, absent: bool, quick: bool) -> pl.DataFrame:
    """Each peer at each rank."""
    task = load(path, absent, quick)
    return _table(path, absent, task, _embeddings(task, QUICK_RANKS if quick else RANKS))


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    """Four parts for each task. A quick run takes only the first task."""
    paths = sorted(path for path in setup.folder.iterdir() if path.suffix == ".npz" or path.is_dir())
    if not paths:
        raise SystemExit(f"error: {setup.folder} holds no .npz files and no folders")
    return [
        partial(side, path, absent, setup.quick)
        for side in (ours, peers)
        for path in (paths[:1] if setup.quick else paths)
        for absent in (False, True)
    ]


def write(runs: pl.DataFrame, out: Path) -> None:
    _shared.write_table(runs.sort("task", "nodes", maintain_order=True), out, "pair_tasks")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "pair_tasks.csv", schema_overrides={"task": pl.String})
    tasks = table["task"].unique().sort()
    figure = Figure(figsize=(max(3.4 * len(tasks), 7.5), 6), layout="constrained")
    grid = figure.subplots(2, len(tasks), sharex=True, sharey="col", squeeze=False)
    for (nodes, title), row in zip(_TITLES.items(), grid, strict=True):
        for task, ax in zip(tasks, row, strict=True):
            case = table.filter(task=task, nodes=nodes)
            for method, look in {"msLBM": "msLBM", **_LOOKS}.items():
                rows, (colour, marker) = case.filter(method=method), _shared.style(look)
                size = 9 if method == "msLBM" else 4
                ax.plot(
                    rows["rank"], rows["value"], color=colour, marker=marker, markersize=size, label=method
                )
            ax.axhline(case.filter(method="msLBM")["value"].item(), color=_shared.style("msLBM")[0], ls=":")
            ax.set(title=f"{task}, {title}", xlabel="rank", ylabel="agreement with the known pairs")
    _shared.legend(figure, 5, {"msLBM": "msLBM, at the rank it chose"})
    _shared.write_figure(figure, out, "pair_tasks")


STUDY = _shared.Study(parts, write, draw, "a folder of tasks with known pairs; see paper_figures/studies.md")

"""Hidden entries of real networks: `ms.predict` against three peers, with and without its last step."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from sklearn.metrics import r2_score, roc_auc_score

import mslbm_jax as ms
from experiments.datasets import labelled
from experiments.output import drawing, tables
from experiments.peers import predictors
from experiments.running.study import Part, Setup, Study

RANKS = 2, 4, 8, 16, 32
QUICK_RANKS = (4,)
MOST_NODES = 600  # larger sets are left out
PANEL_TITLES = {False: "The peers as they are", True: "With our regression on the other views"}


class Split(NamedTuple):
    """Views with a fifth of their pairs hidden. The arrays are (m, n, n).

    Attributes:
        truth: The whole views. Weighted ones hold log(1 + w).
        binary: Whether they are unweighted.
        given: The views with NaN for what is hidden.
        seen: The pairs that are not hidden, among the nodes that keep an edge in the view.
        tested: The hidden pairs among those nodes.
    """

    truth: np.ndarray
    binary: bool
    given: np.ndarray
    seen: np.ndarray
    tested: np.ndarray


class Prediction(NamedTuple):
    """A method's expected views, and whether they were regressed on the other views."""

    method: str
    regressed: bool
    rank: int
    expected: np.ndarray


def hide_pairs(views: np.ndarray) -> Split:
    binary = bool(np.isin(views, (0, 1)).all())
    truth = views if binary else np.log1p(views)
    given, hidden = map(np.asarray, ms.tuning.hold_out(jax.random.key(0), truth))
    present = np.nan_to_num(given).any(axis=2)
    off_diagonal = ~np.eye(views.shape[1], dtype=bool)
    pairs = present[:, None, :] & present[:, :, None] & off_diagonal
    return Split(truth=truth, binary=binary, given=given, seen=pairs & ~hidden, tested=pairs & hidden)


def predictions(split: Split, ranks: tuple[int, ...]) -> Iterator[Prediction]:
    """msLBM at the rank that it chooses, and each peer at every rank, without and with the regression."""
    chosen_rank = int(ms.tuning.rank_by_prediction(split.given, ranks, key=jax.random.key(1)).best)
    ours = np.asarray(ms.predict(split.given, ms.fit(split.given, chosen_rank)))
    yield Prediction("msLBM", regressed=True, rank=chosen_rank, expected=ours)

    views = np.nan_to_num(split.given)
    for name, peer in predictors.PEERS.items():
        for rank in ranks:
            fitted = peer(views, split.seen, rank)
            yield Prediction(name, regressed=False, rank=rank, expected=fitted)
            regressed = predictors.regressed(views, split.seen, fitted)
            yield Prediction(name, regressed=True, rank=rank, expected=regressed)


def _mean_score(split: Split, expected: np.ndarray) -> float:
    """The AUC or R² on the hidden pairs, as a mean over the views in which those are not all equal."""
    measure = roc_auc_score if split.binary else r2_score
    scores = [
        measure(truth[tested], predicted[tested])
        for truth, predicted, tested in zip(split.truth, expected, split.tested, strict=True)
        if np.ptp(truth[tested]) > 0
    ]
    return float(np.mean(scores))


def trial(path: Path, ranks: tuple[int, ...]) -> pl.DataFrame:
    """Each method's score on a set's first case, at its best rank."""
    split = hide_pairs(labelled.load(path).cases[path.stem])
    true_total = split.truth[split.tested].sum()
    table = pl.DataFrame(
        {
            "name": path.stem,
            "measure": "AUC" if split.binary else "R²",
            "method": prediction.method,
            "regressed": prediction.regressed,
            "rank": prediction.rank,
            "score": _mean_score(split, prediction.expected),
            "total": float(prediction.expected[split.tested].sum() / true_total),
        }
        for prediction in predictions(split, ranks)
    )
    best_first = table.sort("score", descending=True)
    return best_first.unique(["method", "regressed"], keep="first", maintain_order=True)


def parts(setup: Setup) -> list[Part]:
    """A part for each set, the largest file first. A quick run takes only the smallest."""
    paths = labelled.files_in(setup.data_folder())
    paths = [path for path in paths if len(np.load(path)["labels"]) <= MOST_NODES]
    if not paths:
        sys.exit(f"error: {setup.folder} holds no .npz set of at most {MOST_NODES} nodes")
    if setup.quick:
        return [partial(trial, paths[-1], QUICK_RANKS)]
    return [partial(trial, path, RANKS) for path in paths]


def write(runs: pl.DataFrame, out: Path) -> None:
    tables.write_table(runs.sort("name", "measure", "method", "regressed"), out, "prediction")


def draw(out: Path) -> None:
    table = pl.read_csv(out / "prediction.csv")
    ours = table.filter(method="msLBM").sort("measure", "score", descending=[False, True])
    labels = ["{name} ({measure} {score:.2f})".format_map(row) for row in ours.iter_rows(named=True)]

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    axes = figure.subplots(1, len(PANEL_TITLES), sharex=True, sharey=True)
    for ax, (regressed, title) in zip(axes, PANEL_TITLES.items(), strict=True):
        for name in predictors.PEERS:
            peer = table.filter(method=name, regressed=regressed)
            both = ours.join(peer, on="name", suffix="_of_peer", maintain_order="left")
            colour, marker = drawing.style_of(name)
            ax.plot(both["score_of_peer"] - both["score"], range(len(both)), marker, color=colour, label=name)
        ax.axvline(0, color=drawing.style_of("msLBM").colour, label="msLBM")
        ax.set_yticks(range(len(ours)), labels)
        ax.set(title=title, xlabel="a peer's score less msLBM's; to the left, msLBM is better")
        ax.grid(axis="y", color="#f0f0f0")
    figure.suptitle(
        "Predicting a hidden fifth of the pairs. Each peer has its best rank in hindsight", fontweight="bold"
    )
    drawing.add_legend(figure, columns=4)
    drawing.write_figure(figure, out, "prediction")


STUDY = Study(parts, write, draw, needs="a folder of .npz sets, as for --networks")

"""Hidden entries of real networks: `ms.predict` against three peers, with and without its last step."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import jax
import numpy as np
import polars as pl
from matplotlib.figure import Figure
from sklearn.metrics import r2_score, roc_auc_score

import mslbm_jax as ms
from experiments import _shared
from experiments.studies import _cases

RANKS, MOST_NODES = (2, 4, 8, 16, 32), 600
COLUMNS = ["name", "measure", "method", "regressed", "rank", "score", "total"]


def _leading(matrix: np.ndarray, rank: int) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors[:, np.argsort(-np.abs(values))[:rank]]


def each_view(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Each view's own leading eigenpairs, by five rounds of imputation."""
    fitted = views.sum((1, 2), keepdims=True) / seen.sum((1, 2), keepdims=True)
    for _ in range(5):
        filled = np.where(seen, views, fitted)
        bases = np.stack([_leading(view, rank) for view in filled])
        fitted = filled @ bases @ bases.mT
    return fitted


def one_subspace(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Each view, projected on the leading eigenvectors of the views' sum, as in MASE."""
    inflated = views / seen.mean((1, 2), keepdims=True, dtype="f")
    basis = _leading(np.sum([view / np.linalg.norm(view) for view in inflated], 0), rank)
    return basis @ (basis.T @ inflated @ basis) @ basis.T


def memberships(views: np.ndarray, seen: np.ndarray, rank: int) -> np.ndarray:
    """Poisson means ``U A_s Uᵀ`` with nothing negative, by multiplicative updates, as in MultiTensor."""
    rows, mask = (
        np.random.default_rng(0).uniform(0.1, 1, (views.shape[1], rank)).astype("f"),
        seen.astype("f"),
    )
    mixing = np.stack([np.eye(rank, dtype="f") + 0.01] * len(views))
    for _ in range(100):
        sent = rows @ mixing
        rows *= np.sqrt((views / (sent @ rows.T + 1e-9) @ sent).sum(0) / ((mask @ sent).sum(0) + 1e-9))
        rows += 1e-6
        mixing *= rows.T @ (views / (rows @ mixing @ rows.T + 1e-9)) @ rows / (rows.T @ mask @ rows + 1e-9)
        mixing += 1e-9
    return rows @ mixing @ rows.T


def regressed(views: np.ndarray, seen: np.ndarray, fitted: np.ndarray) -> Iterator[np.ndarray]:
    """The last step of `ms.predict`: each view on its fit, a constant, and the others' residuals."""
    design = np.concatenate([seen * (views - fitted), np.ones_like(views[:1])]).reshape(len(views) + 1, -1)
    for s, (view, mask) in enumerate(zip(views, seen, strict=True)):
        residuals, design[s] = design[s].copy(), fitted[s].ravel()
        known = design[:, mask.ravel()].astype(float)
        yield (np.linalg.lstsq(known @ known.T, known @ view[mask])[0] @ design).reshape(view.shape)
        design[s] = residuals


PEERS = {"each view alone": each_view, "MASE": one_subspace, "Poisson memberships": memberships}


def scores(path: Path, ranks: tuple[int, ...]) -> pl.DataFrame:
    """A set's first case, with a fifth of each view's pairs hidden. Weighted views get log(1 + w)."""
    truth = next(iter(_cases.load(path)[0].values()))
    binary = np.isin(truth, (0, 1)).all()
    truth = truth if binary else np.log1p(truth)
    given, hidden = map(np.asarray, ms.tuning.hold_out(jax.random.key(0), truth))
    views = np.nan_to_num(given)
    held = views.any(2)[:, None] & views.any(2)[..., None] & ~np.eye(views.shape[1], dtype=bool)
    seen, tested = held & ~hidden, held & hidden

    def row(method: str, last_step: bool, rank: int, expected: np.ndarray) -> tuple[object, ...]:
        pairs = [(view[at], own[at]) for view, own, at in zip(truth, expected, tested, strict=True)]
        score = np.mean([(roc_auc_score if binary else r2_score)(*each) for each in pairs if np.ptp(each[0])])
        total = float(expected[tested].sum() / truth[tested].sum())
        return path.stem, "AUC" if binary else "R²", method, last_step, rank, score, total

    rank = int(ms.tuning.rank_by_prediction(given, ranks, key=jax.random.key(1)).best)
    rows = [row("msLBM", True, rank, np.asarray(ms.predict(given, ms.fit(given, rank))))]
    for name, peer in PEERS.items():
        for rank in ranks:
            fitted = peer(views, seen, rank)
            rows += [
                row(name, False, rank, fitted),
                row(name, True, rank, np.stack([*regressed(views, seen, fitted)])),
            ]
    table = pl.DataFrame(rows, COLUMNS, orient="row").sort("score", descending=True)
    return table.unique(["method", "regressed"], keep="first", maintain_order=True)


def parts(setup: _shared.Setup) -> list[_shared.Part]:
    paths = sorted(setup.folder.glob("*.npz"), key=lambda path: (-path.stat().st_size, path))
    paths = [path for path in paths if len(np.load(path)["labels"]) <= MOST_NODES]
    if not paths:
        raise SystemExit(f"error: {setup.folder} holds no .npz set of at most {MOST_NODES} nodes")
    return (
        [partial(scores, paths[-1], RANKS[1:2])]
        if setup.quick
        else [partial(scores, each, RANKS) for each in paths]
    )


def draw(out: Path) -> None:
    table, figure = pl.read_csv(out / "prediction.csv"), Figure(figsize=(10, 4.2), layout="constrained")
    ours = table.filter(method="msLBM").sort("measure", "score", descending=[False, True])
    titles = "The peers as they are", "With our regression on the other views"
    for ax, last_step, title in zip(
        figure.subplots(1, 2, sharex=True, sharey=True), (False, True), titles, strict=True
    ):
        for name in PEERS:
            own = ours.join(table.filter(method=name, regressed=last_step), "name", maintain_order="left")
            colour, marker = _shared.style(name)
            ax.plot(own["score_right"] - own["score"], range(len(own)), marker, color=colour, label=name)
        ax.axvline(0, color=_shared.style("msLBM")[0], label="msLBM")
        ax.set_yticks(range(len(ours)), [f"{row[0]} ({row[1]} {row[5]:.2f})" for row in ours.rows()])
        ax.set(title=title, xlabel="a peer's score less msLBM's; to the left, msLBM is better")
        ax.grid(axis="y", color="#f0f0f0")
    figure.suptitle(
        "Predicting a hidden fifth of the pairs. Each peer has its best rank in hindsight", fontweight="bold"
    )
    _shared.legend(figure, 4)
    _shared.write_figure(figure, out, "prediction")


STUDY = _shared.Study(
    parts,
    lambda runs, out: _shared.write_table(runs.sort(COLUMNS[:4]), out, "prediction"),
    draw,
    "a folder of .npz sets, as for --networks",
)

"""Scores on every case of a real set. This does without the package, so the peers' outlive its changes."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

from experiments import _peers
from experiments.studies import _cases

COLUMNS: dict[str, Any] = {"name": str, "damage": str, "method": str, "measure": str, "value": float}
Score = tuple[str, str, float | None]  # method, measure, value


def agreement(found: Any, truth: np.ndarray) -> dict[str, float]:
    """NMI, and AMI, which is zero by chance at any K, on the nodes whose group is known."""
    both = truth[truth >= 0], np.asarray(found)[truth >= 0]
    return {"NMI": normalized_mutual_info_score(*both), "AMI": adjusted_mutual_info_score(*both)}


def table(path: Path, scores: Callable[[np.ndarray, np.ndarray, bool], Iterator[Score]]) -> pl.DataFrame:
    """``scores(views, labels, is_clean)`` for every case under every damage."""
    cases, labels = _cases.load(path)
    rows = [
        (case, damage, *score)
        for case, views in cases.items()
        for damage, apply in _cases.DAMAGES.items()
        for score in scores(apply(views, np.random.default_rng(1)), labels, damage == "clean")
    ]
    return pl.DataFrame(rows, COLUMNS, orient="row")


def peers(path: Path, seeds: int) -> pl.DataFrame:
    """Each peer's mean over some seeds of k-means."""

    def scores(views: np.ndarray, labels: np.ndarray, clean: bool) -> Iterator[Score]:
        count = int(labels.max()) + 1
        for name, points in _peers.embeddings(views, count):
            runs = [agreement(_peers.groups(points, count, seed), labels) for seed in range(seeds)]
            yield from (
                (name, measure, float(np.mean([run[measure] for run in runs]))) for measure in runs[0]
            )

    return table(path, scores)

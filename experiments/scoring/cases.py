"""Score methods on every case of a labelled set, under every damage.

This file does not import the package, so a change there does not put the peers' saved scores out of date.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike
from sklearn.metrics import adjusted_mutual_info_score, normalized_mutual_info_score

from experiments.datasets import labelled
from experiments.datasets.damage import DAMAGES
from experiments.peers import spectral

SCHEMA = pl.Schema({"name": str, "damage": str, "method": str, "measure": str, "value": float})


class Case(NamedTuple):
    """Views, (m, n, n), their true labels with −1 for unknown, and the name of the damage done to them."""

    views: np.ndarray
    labels: np.ndarray
    damage: str

    @property
    def num_groups(self) -> int:
        return int(self.labels.max()) + 1


class Score(NamedTuple):
    method: str
    measure: str
    value: float | None


def agreement(found: ArrayLike, truth: np.ndarray) -> dict[str, float]:
    """NMI, and AMI, which is zero by chance at any K, on the nodes whose group is known."""
    known = truth >= 0
    labels = np.asarray(found)[known]
    return {
        "NMI": normalized_mutual_info_score(truth[known], labels),
        "AMI": adjusted_mutual_info_score(truth[known], labels),
    }


def score_all(path: Path, trial: Callable[[Case], Iterator[Score]]) -> pl.DataFrame:
    """Run a trial on each case of a set, under each damage. Every trial sees the same damage."""
    cases, labels = labelled.load(path)
    rows = []
    for name, views in cases.items():
        for damage, apply in DAMAGES.items():
            damaged = apply(views, np.random.default_rng(1))
            for score in trial(Case(damaged, labels, damage)):
                rows.append({"name": name, "damage": damage, **score._asdict()})
    return pl.DataFrame(rows, SCHEMA)


def _peers_trial(case: Case, seeds: int) -> Iterator[Score]:
    for peer, points in spectral.embeddings(case.views, case.num_groups).items():
        runs = [
            agreement(spectral.kmeans(points, case.num_groups, seed), case.labels) for seed in range(seeds)
        ]
        for measure in "NMI", "AMI":
            yield Score(peer, measure, float(np.mean([run[measure] for run in runs])))


def score_peers(path: Path, seeds: int) -> pl.DataFrame:
    """Each spectral peer's scores on a set, as a mean over some seeds of k-means."""
    return score_all(path, partial(_peers_trial, seeds=seeds))

"""The tasks of the study `pair_tasks`: sparse views, and pairs of nodes that judge an embedding.

A task is a folder of counts and pairs, or an ``.npz`` file. paper_figures/studies.md lists its arrays.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from experiments.datasets import vocabularies
from experiments.datasets.vocabularies import Pairs
from experiments.running.study import QUICK_SIZE

CHANCE_OF_ABSENCE = 0.4
_QUICK_PAIRS = 20  # of each set


class Task(NamedTuple):
    """Symmetric sparse views, whether they hold counts, and the sets of pairs that judge an embedding."""

    views: list[sparse.csr_array]
    counts: bool
    judges: list[Pairs]

    @property
    def num_nodes(self) -> int:
        return self.views[0].shape[0]


def _from_arrays(path: Path) -> Task:
    arrays = dict(np.load(path))
    n = len(arrays["nodes"])
    views = []
    for view in range(sum(name.startswith("indptr") for name in arrays)):
        csr = arrays[f"data{view}"], arrays[f"indices{view}"], arrays[f"indptr{view}"]
        triangle = sparse.csr_array(csr, shape=(n, n))
        views.append(triangle + triangle.T)
    judges = []
    for name, rows in arrays.items():
        if name.startswith("judge_"):
            ratings = rows[:, 2] if rows.shape[1] > 2 else None
            judges.append(Pairs(rows[:, :2].astype(int), ratings))
    return Task(views, bool(arrays["counts"]), judges)


def _among(task: Task, kept: np.ndarray) -> Task:
    """The task on these nodes, in this order, without pairs of a node with itself."""
    judges = []
    for judge in task.judges:
        inside = judge.among(kept, task.num_nodes)
        first, second = inside.nodes.T
        judges.append(inside.where(first != second))
    return task._replace(views=[view[kept][:, kept] for view in task.views], judges=judges)


def _from_folder(folder: Path) -> Task:
    """Edge lists of counts beside files of pairs. The nodes are put in the order of their names."""
    vocabulary = vocabularies.read_folder(folder)
    views = [sparse.csr_array(view, dtype=np.float32) for view in vocabulary.views]
    task = Task(views, counts=True, judges=list(vocabulary.pairs.values()))
    return _among(task, np.argsort(vocabulary.nodes))


def _with_absent_nodes(task: Task) -> Task:
    """Each node stays in one of the views that hold it, and may leave each of the others."""
    rng = np.random.default_rng(1)
    held = np.array([view.sum(axis=1) > 0 for view in task.views])
    stays = rng.random(held.shape) > CHANCE_OF_ABSENCE
    kept_view = np.argmax(np.where(held, rng.random(held.shape), 0), axis=0)
    stays[kept_view, np.arange(task.num_nodes)] = True
    views = []
    for view, present in zip(task.views, stays, strict=True):
        mask = sparse.diags_array(present.astype(np.float32))
        views.append(mask @ view @ mask)
    return task._replace(views=views)


def load(path: Path, absent: bool, quick: bool) -> Task:
    """Read a task, perhaps cut to a few nodes, and perhaps with nodes taken out of some views."""
    task = _from_folder(path) if path.is_dir() else _from_arrays(path)
    if quick:
        degrees = np.sum([view.sum(axis=1) for view in task.views], axis=0)
        task = _among(task, vocabularies.few_nodes(task.judges, _QUICK_PAIRS, degrees, QUICK_SIZE.n))
    return _with_absent_nodes(task) if absent else task

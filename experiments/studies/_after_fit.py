"""How well a result answers two later questions: how sure a label is, and where a new node goes."""

from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

import mslbm_jax as ms


def nmi(found: Any, truth: np.ndarray) -> float:
    """The NMI on the nodes whose group is known. Here and below, a true label of −1 is unknown."""
    return float(ms.metrics.nmi(np.asarray(found)[truth >= 0], truth[truth >= 0]))


def _matching(result: ms.Result, truth: np.ndarray) -> np.ndarray:
    """For each group found, the true group that it stands for, or −1."""
    shared = np.zeros((len(result.groups.correlation), truth.max() + 1))
    np.add.at(shared, (result.groups.labels[truth >= 0], truth[truth >= 0]), 1)
    found, true = linear_sum_assignment(shared, maximize=True)
    matched = np.full(len(shared), -1)
    matched[found] = true
    return matched


def calibration(result: ms.Result, truth: np.ndarray) -> dict[str, float | None]:
    """The accuracy, the mean confidence, and its AUC for right labels against wrong ones, if both occur."""
    right = (_matching(result, truth)[result.groups.labels] == truth)[truth >= 0]
    sure = np.asarray(result.confidence, float)[truth >= 0]
    auc = float(ms.metrics.auc(sure[right], sure[~right])) if 0 < right.mean() < 1 else None
    return {"accuracy": float(right.mean()), "confidence": float(sure.mean()), "AUC": auc}


def held_out(views: np.ndarray, truth: np.ndarray, full: ms.Result) -> dict[str, float | None]:
    """Scores on a tenth of the labelled nodes: placed in a fit of the rest, and as they are in ``full``."""
    new = np.random.default_rng(2).permutation(np.flatnonzero(truth >= 0))[: np.sum(truth >= 0) // 10]
    old = np.setdiff1d(np.arange(len(truth)), new)
    rest = ms.analyse(views[:, old][:, :, old], groups=len(full.groups.correlation))
    placed, fitted = ms.extend(rest, views[:, new][:, :, old]).labels, full.groups.labels[new]
    return {
        "NMI, placed": nmi(placed, truth[new]),
        "NMI, fitted": nmi(fitted, truth[new]),
        "accuracy, placed": float(np.mean(_matching(rest, truth[old])[placed] == truth[new])),
        "accuracy, fitted": float(np.mean(_matching(full, truth)[fitted] == truth[new])),
    }

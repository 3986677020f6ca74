"""Score a result of `ms.analyse`: how well its confidence is calibrated, and where it places new nodes.

A true label of −1 is unknown, and its node is not scored.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

import mslbm_jax as ms


def _matching(result: ms.Result, truth: np.ndarray) -> np.ndarray:
    """For each group found, the true group that it stands for, or −1."""
    known = truth >= 0
    shared_nodes = np.zeros((len(result.groups.correlation), truth.max() + 1))
    np.add.at(shared_nodes, (result.groups.labels[known], truth[known]), 1)
    found, true = linear_sum_assignment(shared_nodes, maximize=True)
    matched = np.full(len(shared_nodes), -1)
    matched[found] = true
    return matched


def calibration(result: ms.Result, truth: np.ndarray) -> dict[str, float | None]:
    """The accuracy, the mean confidence, and its AUC for right labels against wrong ones, if both occur."""
    known = truth >= 0
    matched_labels = _matching(result, truth)[result.groups.labels]
    right = matched_labels[known] == truth[known]
    confidence = np.asarray(result.confidence, float)[known]
    auc = None
    if right.any() and not right.all():
        auc = float(ms.metrics.auc(confidence[right], confidence[~right]))
    return {"accuracy": float(right.mean()), "confidence": float(confidence.mean()), "AUC": auc}


def held_out(views: np.ndarray, truth: np.ndarray, full: ms.Result) -> dict[str, float]:
    """Scores on a tenth of the labelled nodes: placed in a fit of the rest, and as they are in ``full``."""
    labelled = np.flatnonzero(truth >= 0)
    new = np.random.default_rng(2).permutation(labelled)[: len(labelled) // 10]
    old = np.setdiff1d(np.arange(len(truth)), new)
    rest = ms.analyse(views[:, old][:, :, old], groups=len(full.groups.correlation))
    placed = np.asarray(ms.extend(rest, views[:, new][:, :, old]).labels)
    fitted = np.asarray(full.groups.labels)[new]
    return {
        "NMI, placed": float(ms.metrics.nmi(placed, truth[new])),
        "NMI, fitted": float(ms.metrics.nmi(fitted, truth[new])),
        "accuracy, placed": float(np.mean(_matching(rest, truth[old])[placed] == truth[new])),
        "accuracy, fitted": float(np.mean(_matching(full, truth)[fitted] == truth[new])),
    }

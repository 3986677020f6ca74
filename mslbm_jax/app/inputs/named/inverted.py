"""Views in which a larger value is a weaker tie: distances and precision matrices, given as similarities."""

import math
import re
from pathlib import Path

import numpy as np

from mslbm_jax.app.inputs.graphs.view import View, as_dense, stored
from mslbm_jax.app.inputs.types import Matrix

_SAMPLED_NODES = 100
_ROUNDING = 1e-5
_FEW_VIOLATIONS = 0.002  # The share of triples that may break the triangle inequality.
_NAMED_AS_DISTANCES = re.compile(r"(?i)dist(ance|mat|s?(\b|_))|dissim")

# These are in standard deviations of `_skewness`.
_SUSPECT_BELOW = -2.5
_SURE_BELOW = -4
_EVIDENCE_OF_METRIC = 1.5
_EVIDENCE_OF_NAME = 3


def refuse_distances(view: View) -> None:
    """Refuse a view whose larger values mean that nodes are further apart, judged on a sample of its nodes.

    Distances have an empty diagonal, are positive elsewhere, and their roots obey the triangle inequality.
    Similarities can do all that too. But of the centred matrix, the eigenvalues that stand out are positive
    for similarities and negative for distances, which shows in the sum of their cubes. Groups that avoid
    each other have negative ones too. They get only a note if their noise fits neither points nor a metric.
    """
    block = _sample_as_distances(view)
    if block is None or _triangle_violations(np.sqrt(np.abs(block))) > _FEW_VIOLATIONS:
        return
    # Values within a factor of two always obey the inequality, which then is no evidence.
    off_diagonal = block[~np.eye(len(block), dtype=bool)]
    violations = _triangle_violations(block) if block.max() >= 2 * off_diagonal.min() else 1
    score = _skewness(block)
    if violations <= _FEW_VIOLATIONS:
        score -= _EVIDENCE_OF_METRIC
    if _NAMED_AS_DISTANCES.search(Path(view.source.name).name):
        score -= _EVIDENCE_OF_NAME
    if score < _SUSPECT_BELOW:
        is_sure = score < _SURE_BELOW and (violations == 0 or _fits_points(block))
        readings = {"similarities": "fill its diagonal", "distances": "--distances"}
        view.source.report_ambiguity(
            "the matrix, which looks like distances,", readings, keep_first=not is_sure
        )


def _sample_as_distances(view: View) -> np.ndarray | None:
    """A sample of the view: complete, symmetric and at most 1. None if its signs rule out distances."""
    size = view.size
    if size < 4 or stored(view.matrix).size < 0.8 * size * (size - 1):
        return None
    block = _sample(view.matrix)
    off_diagonal = ~np.eye(len(block), dtype=bool)
    if np.isinf(block).any() or (block[off_diagonal] > 0).mean() < 0.9:
        return None
    block = np.where(off_diagonal, block, np.nan_to_num(block))
    missing = np.isnan(block)
    if missing.any():
        shortest_detour = np.fmin.reduce(block[:, :, None] + block, axis=1)
        block = np.where(missing, np.fmin(shortest_detour, np.nanmax(block)), block)
    block = (block + block.T) / 2 / block.max()
    if block.min() < -_ROUNDING or block.diagonal().max() > _ROUNDING:
        return None
    return block


def note_precision(view: View) -> None:
    """Note a positive definite matrix whose structure lies in its negative entries, as an inverse's does."""
    if view.size < 4 or not (view.matrix.diagonal() > 0).all():
        return
    block = np.nan_to_num(_sample(view.matrix), posinf=0, neginf=0)
    off_diagonal = block - np.diag(block.diagonal())
    if off_diagonal.sum() >= 0 or np.linalg.eigvalsh(block).min() < -0.01 * block.max():
        return
    sizes = np.abs(off_diagonal)
    is_mostly_negative = off_diagonal.sum() < -0.8 * sizes.sum()
    if is_mostly_negative or _skewness(off_diagonal / sizes.max()) < _SUSPECT_BELOW:
        readings = {
            "similarities": "",
            "a precision matrix or a Laplacian, where related nodes have negative entries": "negate it",
        }
        view.source.report_ambiguity("the matrix", readings, keep_first=True)


def _sample(matrix: Matrix) -> np.ndarray:
    size = matrix.shape[0]
    chosen = np.linspace(0, size - 1, min(size, _SAMPLED_NODES)).astype(int)
    return as_dense(matrix[np.ix_(chosen, chosen)]).astype(float)


def _skewness(block: np.ndarray) -> float:
    """Sum the cubes of the centred eigenvalues, in standard deviations of what independent entries give."""
    size = len(block)
    means = block.sum(axis=1) / (size - 2)
    centred = block - means - means[:, None] + means.sum() / (size - 1)
    np.fill_diagonal(centred, 0)
    norm = np.linalg.norm(centred)
    if norm < 1e-6:
        return math.nan
    sum_of_cubes = np.sum(centred @ centred * centred)
    return sum_of_cubes / norm**3 * math.sqrt(size**3 / 6)


def _triangle_violations(block: np.ndarray) -> float:
    """Return the share of triples that break the triangle inequality by more than rounding."""
    detours = block[:, :, None] + block
    return float((block[:, None] > detours + 0.01).mean())


def _fits_points(block: np.ndarray) -> bool:
    """Tell whether points could have these squared distances, up to slight noise, as with most measures."""
    means = block.mean(axis=1)
    eigenvalues = np.linalg.eigvalsh(block - means - means[:, None] + means.mean())
    positive_part = eigenvalues[eigenvalues > 0].sum()
    return bool(positive_part < 0.012 * math.sqrt(len(block)) * np.abs(eigenvalues).sum())

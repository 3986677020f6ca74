"""Views in which a larger value is a weaker tie: distances and precision matrices, given as similarities."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.app.inputs.graphs.matrices import View

_SAMPLE = 100
_FEW_TRIPLES = 0.002


def refuse_distances(view: View) -> None:
    """Refuse a view whose larger values mean that nodes are further apart, judged on a sample of its nodes.

    Distances have an empty diagonal, are positive elsewhere, and their roots obey the triangle inequality.
    Similarities can do all that too. But of the centred matrix, the eigenvalues that stand out are positive
    for similarities and negative for distances, which shows in the sum of their cubes. Groups that avoid
    each other have negative ones too. They get only a note if their noise fits neither points nor a metric.
    """
    matrix, size = view.matrix, view.size
    if size < 4 or (sparse.issparse(matrix) and matrix.nnz < 0.8 * size * (size - 1)):
        return
    block = _sample(matrix)
    off = ~np.eye(len(block), dtype=bool)
    if np.isinf(block).any() or (block[off] > 0).mean() < 0.9:
        return
    if (missing := np.isnan(block := np.where(off, block, np.nan_to_num(block)))).any():
        detours = np.fmin.reduce(block[:, :, None] + block, axis=1)
        block = np.where(missing, np.fmin(detours, np.nanmax(block)), block)
    block = (block + block.T) / 2 / block.max()
    if block.min() < -1e-5 or block.diagonal().max() > 1e-5:
        return
    if _shortcuts(np.sqrt(np.abs(block))) > _FEW_TRIPLES:
        return
    score = _skew(block)
    # Values within a factor of two always obey the inequality. Where others do, less evidence is needed.
    shortcuts = _shortcuts(block) if block.max() >= 2 * block[off].min() else 1
    score -= 1.5 * (shortcuts <= _FEW_TRIPLES)
    score -= 3 * bool(re.search(r"(?i)dist(ance|mat|s?(\b|_))|dissim", Path(view.source.name).name))
    if score < -2.5:
        readings = {"similarities": "fill its diagonal", "distances": "--distances"}
        view.source.doubt(
            "the matrix, which looks like distances,",
            readings,
            kept=score >= -4 or bool(shortcuts and not _fits_points(block)),
        )


def note_precision(view: View) -> None:
    """Note a positive definite matrix whose structure lies in its negative entries, as an inverse's does."""
    if view.size < 4 or not (view.matrix.diagonal() > 0).all():
        return
    block = np.nan_to_num(_sample(view.matrix), posinf=0, neginf=0)
    off = block - np.diag(block.diagonal())
    if off.sum() >= 0 or np.linalg.eigvalsh(block)[0] < -0.01 * block.max():
        return
    if off.sum() < -0.8 * np.abs(off).sum() or _skew(off / np.abs(off).max()) < -2.5:
        readings = {
            "similarities": "",
            "a precision matrix or a Laplacian, where related nodes have negative entries": "negate it",
        }
        view.source.doubt("the matrix", readings, kept=True)


def _sample(matrix: Any) -> np.ndarray:
    chosen = np.linspace(0, matrix.shape[0] - 1, min(matrix.shape[0], _SAMPLE)).astype(int)
    block = matrix[np.ix_(chosen, chosen)]
    return (block.toarray() if sparse.issparse(block) else block).astype(float)


def _skew(block: np.ndarray) -> float:
    """Sum the cubes of the centred eigenvalues, in standard deviations of what independent entries give."""
    size = len(block)
    means = block.sum(axis=1) / (size - 2)
    centred = (block - means - means[:, None] + means.sum() / (size - 1)) * ~np.eye(size, dtype=bool)
    if (spread := np.linalg.norm(centred)) < 1e-6:
        return math.nan
    return np.sum(centred @ centred * centred) / spread**3 * math.sqrt(size**3 / 6)


def _shortcuts(block: np.ndarray) -> float:
    """Return the share of triples that break the triangle inequality by more than rounding."""
    return float((block[:, None] > block[:, :, None] + block + 0.01).mean())


def _fits_points(block: np.ndarray) -> bool:
    """Tell whether points could have these squared distances, up to slight noise, as with most measures."""
    means = block.mean(axis=1)
    values = np.linalg.eigvalsh(block - means - means[:, None] + means.mean())
    return bool(values[values > 0].sum() < 0.012 * math.sqrt(len(block)) * np.abs(values).sum())

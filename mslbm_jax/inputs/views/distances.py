"""Matrices of distances: how to read one, and how to tell one from similarities."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.inputs.graphs.files import read_file
from mslbm_jax.inputs.graphs.matrices import View
from mslbm_jax.inputs.graphs.objects import is_path, read_object
from mslbm_jax.inputs.raw.source import Reading, Source, read_bytes

_SAMPLE = 100
_FEW_TRIPLES = 0.002


def read_distances(data: Any) -> list[View]:
    """Return each matrix of distances in a file, a frame, a graph or an array, with both triangles filled."""
    reading = Reading(directed=True, distances=True)
    if is_path(data):
        source, content = read_bytes(data)
        views = read_file(source, content, reading)
    else:
        source = Source("distances")
        if len(getattr(data, "shape", ())) == 1:
            from scipy.spatial.distance import squareform

            with source.parsing("a condensed matrix of distances"):
                data = squareform(np.asarray(data, float))
        views = read_object(source, data, reading)
    for view in views:
        matrix = view.matrix
        values = matrix.data if sparse.issparse(matrix) else matrix
        if matrix.shape[0] < 3 or not (known := values[np.isfinite(values)]).any():
            raise source.error("needs distances between at least 3 nodes")
        if known.min() < -1e-5 * known.max():
            raise source.error(f"a distance is negative ({known.min():g})")
        if np.all(matrix.diagonal() > known.mean()):
            raise source.error("its diagonal is large, so it holds similarities; give it as an ordinary view")
    return [view._replace(matrix=_both_ways(view.matrix)) for view in views]


def _both_ways(matrix: Any) -> Any:
    """Let a distance that is known one way hold the other way too."""
    if sparse.issparse(matrix):
        rows, columns = (entries := matrix.tocoo()).coords
        keys = np.r_[rows, columns].astype(np.int64) * matrix.shape[0] + np.r_[columns, rows]
        keys, first = np.unique(keys, return_index=True)
        return sparse.csr_array(
            (np.tile(entries.data, 2)[first], divmod(keys, matrix.shape[0])), matrix.shape
        )
    matrix = matrix.astype(np.result_type(matrix.dtype, np.float32), copy=False)
    for half in matrix, matrix.T:
        if not any((row[:k] > 0).any() for k, row in enumerate(half)):
            return np.triu(half) + np.triu(half, 1).T
    return np.where(np.isnan(matrix), matrix.T, matrix) if np.isnan(matrix).any() else matrix


def refuse_distances(view: View) -> None:
    """Refuse a view whose larger values mean that nodes are further apart, judged on a sample of its nodes.

    Distances have an empty diagonal, are positive elsewhere, and their roots obey the triangle inequality.
    Similarities can do all that too. But of the centred matrix, the eigenvalues that stand out are positive
    for similarities and negative for distances, which shows in the sum of their cubes. Groups that avoid
    each other have negative ones too. They get only a note if their noise fits neither points nor a metric.
    """
    matrix, size = view.matrix, view.matrix.shape[0]
    if size < 4 or (sparse.issparse(matrix) and matrix.nnz < 0.8 * size * (size - 1)):
        return
    chosen = np.linspace(0, size - 1, min(size, _SAMPLE)).astype(int)
    block = matrix[np.ix_(chosen, chosen)]
    block = (block.toarray() if sparse.issparse(block) else block).astype(float)
    size, off = len(chosen), ~np.eye(len(chosen), dtype=bool)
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
    means = block.sum(axis=1) / (size - 2)
    centred = (block - means - means[:, None] + means.sum() / (size - 1)) * off
    if (spread := np.linalg.norm(centred)) < 1e-6:
        return
    # In standard deviations of what independent entries would give.
    score = np.sum(centred @ centred * centred) / spread**3 * math.sqrt(size**3 / 6)
    cause = "looks like distances, where a view holds similarities; pass --distances"
    # Values within a factor of two always obey the inequality. Where others do, less evidence is needed.
    shortcuts = _shortcuts(block) if block.max() >= 2 * block[off].min() else 1
    score -= 1.5 * (shortcuts <= _FEW_TRIPLES)
    score -= 3 * bool(re.search(r"(?i)dist(ance|mat|s?(\b|_))|dissim", Path(view.source.name).name))
    if score < -4 and (not shortcuts or _fits_points(block)):
        raise view.source.error(f"{cause}, or if it does hold similarities, fill its diagonal")
    if score < -2.5:
        view.source.note(f"{cause} if so")


def _shortcuts(block: np.ndarray) -> float:
    """Return the share of triples that break the triangle inequality by more than rounding."""
    return float((block[:, None] > block[:, :, None] + block + 0.01).mean())


def _fits_points(block: np.ndarray) -> bool:
    """Tell whether points could have these squared distances, up to slight noise, as with most measures."""
    means = block.mean(axis=1)
    values = np.linalg.eigvalsh(block - means - means[:, None] + means.mean())
    return bool(values[values > 0].sum() < 0.012 * math.sqrt(len(block)) * np.abs(values).sum())

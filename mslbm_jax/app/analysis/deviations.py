"""The entries of Θ, how well each is attested, and what the other views say, without an n × n array."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse, special

from mslbm_jax.app.analysis.result import Deviations
from mslbm_jax.fitting.consensus import deviation_thresholds, theta, view_factors
from mslbm_jax.fitting.records import DirectedFit, Fit

MOST_PER_VIEW = 20_000
_MOST_ENTRIES = 2**25  # Each listed pair has an entry in every view, so many views list fewer pairs each.
_CHANCE_ECHO = 0.01  # how often noise alone makes some other view seem to say the same
_DENSE_CHUNK, _SPARSE_CHUNK = 2**22, 2**17  # numbers held at once; gathered rows should stay in the cache


def _beyond(
    matrix: Any, left: np.ndarray, right: np.ndarray, limit: float, listed: np.ufunc
) -> Iterator[tuple[np.ndarray, ...]]:
    """The rows, columns and values of the residuals beyond a limit, in chunks. NaN is never beyond it."""
    if sparse.issparse(matrix):
        stored, step = matrix.tocoo(copy=False), max(_SPARSE_CHUNK // left.shape[1], 1)
        wanted = np.flatnonzero(listed(stored.row, stored.col) & (stored.data != 0))
        for start in range(0, max(len(wanted), 1), step):
            rows, columns, values = (
                part[wanted[start : start + step]] for part in (stored.row, stored.col, stored.data)
            )
            residuals = values - np.einsum("ij,ij->i", left.take(rows, 0), right.take(columns, 0))
            large = theta(residuals, limit, False) != 0
            yield rows[large], columns[large], residuals[large]
    else:
        step, nodes = max(_DENSE_CHUNK // len(matrix), 1), np.arange(len(matrix))
        for start in range(0, len(matrix), step):
            residuals = matrix[start : start + step] - left[start : start + step] @ right.T
            rows, columns = np.nonzero(
                (theta(residuals, limit, False) != 0) & listed(nodes[start:][:step, None], nodes)
            )
            yield rows + start, columns, residuals[rows, columns]


def _largest(sizes: np.ndarray, most: int) -> np.ndarray:
    """The positions of the largest sizes, falling. Only those that can be among them are sorted."""
    cut = np.partition(sizes, -most)[-most] if len(sizes) > most else 0
    near = np.flatnonzero(sizes >= cut)
    return near[np.argsort(-sizes[near], kind="stable")[:most]]


def _at(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
    return matrix[rows, columns] if len(rows) else np.zeros(0, matrix.dtype)


def _fitted(left: np.ndarray, right: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    step = max(_SPARSE_CHUNK // left.shape[1], 1)
    chunks = (slice(start, start + step) for start in range(0, max(len(rows), 1), step))
    return np.concatenate([np.einsum("ij,ij->i", left[rows[part]], right[columns[part]]) for part in chunks])


def _usual_size(matrix: Any) -> float:
    """The mean size of the entries that are neither zero nor missing."""
    sizes = np.abs(matrix.data if sparse.issparse(matrix) else np.asarray(matrix))
    edges = sizes > 0
    return float(sizes.mean(where=edges, dtype=float)) if edges.any() else 1.0


def count_evidence(residuals: np.ndarray, counts: np.ndarray, noise: float) -> np.ndarray:
    """Residuals of log counts in standard errors: the root of twice the log likelihood ratio.

    A residual is normal noise t, plus the Poisson error of the count. This takes the likeliest t, which has
    a closed form in Wright's ω. For a large count it is ``|residual| / noise``, as in any other view.
    """
    spread = np.maximum(counts * noise**2, np.finfo(float).tiny)
    shift = spread - special.wrightomega(np.log(spread) + spread - residuals)
    rest = residuals - shift
    return np.sqrt((shift / noise) ** 2 + 2 * counts * np.maximum(rest + np.expm1(-rest), 0))


def list_deviations(
    matrices: Sequence[Any], fit: Fit | DirectedFit, margins: np.ndarray | None = None
) -> tuple[dict[str, Any], list[int]]:
    """The fields of `Result` that describe Θ off the diagonal, and how many entries each view has there.

    Θ is as `deviations` defines it. A view that has too many lists those with the most evidence.
    """
    directed, m = isinstance(fit, DirectedFit), len(matrices)
    lefts, rights, limits = map(np.asarray, (*view_factors(fit), deviation_thresholds(fit)))
    noise = np.maximum(np.asarray(fit.noise, float), np.finfo(np.float32).tiny)
    parts, totals, most = [], [], min(MOST_PER_VIEW, max(_MOST_ENTRIES // m**2, 1))
    for view, matrix in enumerate(matrices):
        chunks = _beyond(
            matrix, lefts[view], rights[view], limits[view], np.not_equal if directed else np.less
        )
        rows, columns, values = map(np.concatenate, zip(*chunks, strict=True))
        evidence, counts = np.abs(values) / noise[view], np.full(len(values), np.nan)
        # Directed counts would need the sums of the rows too.
        if margins is not None and margins[view].any() and not directed:
            sums, entries = margins[view], _at(matrix, rows, columns)
            # An entry of 0 tells only that the count is at most this, which gives the least evidence.
            counts = np.exp(entries, dtype=float) * sums[rows] * sums[columns] / sums.sum()
            evidence, counts = (
                count_evidence(values, counts, noise[view]),
                np.where(entries > 0, counts, np.nan),
            )
        kept = _largest(evidence, most)
        kept = kept[np.argsort(-np.abs(values[kept]), kind="stable")]
        found = rows[kept].astype(int), columns[kept].astype(int), values[kept], evidence[kept], counts[kept]
        parts.append((np.full(len(kept), view), *found))
        totals.append(len(values))
    *listed, evidence, counts = map(np.concatenate, zip(*parts, strict=True))
    deviations = Deviations(*listed)
    entries, alone = _in_every_view(deviations, matrices, lefts, rights, noise)
    fields = {
        "deviations": deviations,
        "deviation_evidence": np.minimum(evidence, np.finfo(np.float32).max).astype(np.float32),
        "deviation_alone": alone,
        "deviation_entries": entries,
        # The entry's rounding leaves about five digits of a count.
        "deviation_counts": np.where(np.isclose(counts, counts.round(), 1e-5, 0), counts.round(), counts),
    }
    return fields, totals


def _in_every_view(
    deviations: Deviations, matrices: Sequence[Any], lefts: np.ndarray, rights: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's entries, (m, d), and whether no other view says the same.

    Another view does if it departs from its own fit in the same direction. It also does if its entry is
    nearer to this view's entry than to this view's fitted value, with each view at its usual size. Where
    this view has too much, any positive entry of a view that is mostly zeros says the same.
    """
    own, rows, columns, values = deviations
    entries, units = np.empty((len(matrices), len(rows)), values.dtype), np.ones(len(matrices))
    for view, (matrix, left, right) in enumerate(zip(matrices, lefts, rights, strict=True)):
        present, found = left.any(axis=1)[rows] & right.any(axis=1)[columns], _at(matrix, rows, columns)
        entries[view], units[view] = np.where(present | (found != 0), found, np.nan), _usual_size(matrix)
    halfway = (entries[own, np.arange(len(own))] - values / 2) / units[own]
    # The pair is chosen already, so the bar is far lower than the one that picks deviations out of n².
    bar = -special.ndtri(_CHANCE_ECHO / max(len(matrices) - 1, 1))
    alone, signs = np.ones(len(rows), bool), np.sign(values)
    for view, found in enumerate(entries):
        departs = signs * (found - _fitted(lefts[view], rights[view], rows, columns)) > bar * noise[view]
        departs |= (signs > 0) & (found > 0) & (2 * (matrices[view] != 0).sum() < len(lefts[view]) ** 2)
        alone &= (own == view) | ~(departs | (signs * (found / units[view] - halfway) > 0))
    return entries, alone

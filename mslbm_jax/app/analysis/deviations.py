"""List the entries of Θ that have the most evidence, with what the other views say about each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.analysis.corroboration import entries_in_every_view, stands_alone
from mslbm_jax.app.analysis.fitted_view import Residuals, entries_at, fitted_views
from mslbm_jax.app.analysis.result import Deviations
from mslbm_jax.app.inputs.named.sppmi import sums
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.records import DirectedFit

MOST_PER_VIEW = 20_000
_MOST_ENTRIES = 2**25  # Each listed pair has an entry in every view, so many views list fewer pairs each.


class ListedDeviations(NamedTuple):
    """The d listed deviations. The arrays are the ``deviation_*`` fields of `Result`.

    Attributes:
        deviations: Their views, nodes and values.
        evidence: Each one in standard errors, (d,).
        alone: Whether no other view says the same, (d,).
        entries: The pair's entry in every view, (m, d).
        counts: How often the pair was seen in every view, (m, d); NaN where that is unknown.
        totals: How many deviations each view has, listed or not.
    """

    deviations: Deviations
    evidence: np.ndarray
    alone: np.ndarray
    entries: np.ndarray
    counts: np.ndarray
    totals: list[int]


class _ViewList(NamedTuple):
    """The deviations that one view lists, and how many it has in all."""

    residuals: Residuals
    evidence: np.ndarray
    total: int


def list_deviations(
    matrices: Sequence[Matrix], fit: AnyFit, counts: Sequence[Matrix | None] = ()
) -> ListedDeviations:
    """List Θ off the diagonal, as `ms.deviations` defines it, by view and then by falling size.

    Args:
        matrices: The views that were fitted.
        fit: Their fit.
        counts: If views were made from counts, those of each view; None for other views.
    """
    views = fitted_views(matrices, fit)
    directed = isinstance(fit, DirectedFit)
    most = min(MOST_PER_VIEW, max(_MOST_ENTRIES // len(views) ** 2, 1))
    counts = counts or [None] * len(views)
    lists = []
    for view, view_counts in zip(views, counts, strict=True):
        residuals = view.deviations(directed)
        if view_counts is None:
            evidence = np.abs(residuals.values) / view.noise
        else:
            evidence = count_evidence(residuals.values, _counts_behind(view_counts, residuals), view.noise)
        lists.append(_strongest(residuals, evidence, most))

    deviations = Deviations(
        view=np.repeat(np.arange(len(views)), [len(each.residuals.values) for each in lists]),
        node1=np.concatenate([each.residuals.rows for each in lists], dtype=int),
        node2=np.concatenate([each.residuals.columns for each in lists], dtype=int),
        value=np.concatenate([each.residuals.values for each in lists]),
    )
    z_scores = np.concatenate([each.evidence for each in lists])
    entries = entries_in_every_view(deviations, views)
    seen = np.full(entries.shape, np.nan)
    for s, view_counts in enumerate(counts):
        if view_counts is not None:
            seen[s] = entries_at(view_counts, deviations.node1, deviations.node2)
    return ListedDeviations(
        deviations=deviations,
        evidence=np.minimum(z_scores, np.finfo(np.float32).max).astype(np.float32),
        alone=stands_alone(deviations, views, entries),
        entries=entries,
        counts=np.where(np.isnan(entries), np.nan, seen),
        totals=[each.total for each in lists],
    )


def _counts_behind(counts: Matrix, residuals: Residuals) -> np.ndarray:
    """The counts that the entries stand for. An SPPMI of 0 stands for any count up to that of chance."""
    row_sums = sums(counts, axis=1)
    by_chance = row_sums[residuals.rows] * sums(counts, axis=0)[residuals.columns] / row_sums.sum()
    return np.maximum(entries_at(counts, residuals.rows, residuals.columns), by_chance)


def count_evidence(residuals: np.ndarray, counts: np.ndarray, noise: float | np.floating) -> np.ndarray:
    """Residuals of log counts in standard errors: the square root of twice the log likelihood ratio.

    A residual is the sum of normal noise and the Poisson error of the count. This takes the likeliest split
    between the two, which has a closed form in Wright's ω. For a large count the result is
    ``|residual| / noise``, as in any other view.
    """
    variance_ratio = np.maximum(counts * noise**2, np.finfo(float).tiny)  # normal over Poisson
    normal_part = variance_ratio - special.wrightomega(np.log(variance_ratio) + variance_ratio - residuals)
    poisson_part = residuals - normal_part
    normal_deviance = (normal_part / noise) ** 2
    poisson_deviance = 2 * counts * np.maximum(poisson_part + np.expm1(-poisson_part), 0)
    return np.sqrt(normal_deviance + poisson_deviance)


def _strongest(residuals: Residuals, evidence: np.ndarray, most: int) -> _ViewList:
    """Keep the ``most`` deviations with the most evidence, in order of falling size."""
    kept = _positions_of_largest(evidence, most)
    kept = kept[np.argsort(-np.abs(residuals.values[kept]), kind="stable")]
    return _ViewList(
        residuals=Residuals(
            rows=residuals.rows[kept], columns=residuals.columns[kept], values=residuals.values[kept]
        ),
        evidence=evidence[kept],
        total=len(residuals.values),
    )


def _positions_of_largest(sizes: np.ndarray, most: int) -> np.ndarray:
    """The positions of the largest sizes, in falling order. Only those that can be among them are sorted."""
    cutoff = np.partition(sizes, -most)[-most] if len(sizes) > most else 0
    candidates = np.flatnonzero(sizes >= cutoff)
    return candidates[np.argsort(-sizes[candidates], kind="stable")[:most]]

"""How a table's columns are scaled before its samples are compared. ``docs/data.md`` gives the reasons."""

from typing import Literal, get_args

import numpy as np
from scipy import sparse, special

from mslbm_jax.app.inputs.graphs.view import View, as_dense, stored
from mslbm_jax.app.inputs.named import variables
from mslbm_jax.app.inputs.named.column_weights import weights_by_agreement
from mslbm_jax.app.inputs.raw.limits import MAX_CELLS
from mslbm_jax.app.inputs.raw.source import Source
from mslbm_jax.app.inputs.types import Matrix

Scaling = Literal["weighted", "standard", "none", "log", "totals", "tfidf"]

_DESCRIPTIONS: dict[Scaling, str] = {
    "weighted": "standardised, and weighted by how well the other columns predict each",
    "standard": "standardised",
    "none": "in the columns' own units",
    "log": "as logarithms, weighted",
    "totals": "as logarithms of the shares in each sample's total, weighted",
    "tfidf": "as tf-idf, compared by cosines",
}
_FEWEST_COUNT_COLUMNS = 10
_LEAST_DISPERSION = 0.8  # Variance over mean, which is 1 for Poisson counts, and about a half for ratings.
_LEAST_SPREAD_OF_TOTALS = 0.1  # in logarithms
_LEAST_CORRELATION_WITH_TOTALS = 0.1  # in three columns of four
_WIDE_RANGE = 0.1  # the least count over the mean one
_MOST_FILLED = 0.7  # of the cells, in columns of sparse counts that hold more than 0 and 1
_CONTINUOUS_VALUES = 50  # distinct ones, or in a short table, one for every two rows
_UNCORRELATED_BY_CHANCE = 1e-3


def check_scaling(scaling: str | None) -> None:
    """Refuse a name that is no scaling."""
    if scaling is not None and scaling not in get_args(Scaling):
        raise ValueError(f"the scaling must be one of {', '.join(get_args(Scaling))}, not {scaling!r}")


def choose_scaling(view: View, given: Scaling | None) -> Scaling:
    """The scaling that was given, or else the one for this kind of table. It is recorded for `inspect`."""
    if given in ("log", "totals", "tfidf") and (stored(view.matrix) < 0).any():
        raise view.source.error(f"has negative values, which the scaling {given!r} cannot take")
    scaling = given or _suited_scaling(view)
    view.source.columns["scaling"] = f"{scaling} ({_DESCRIPTIONS[scaling]})"
    return scaling


def _suited_scaling(view: View) -> Scaling:
    if _holds_sparse_counts(view.matrix):
        return "tfidf"
    table = _varying_columns(view)
    if _holds_dense_counts(table):
        return "totals"
    return "none" if _are_principal_components(table) else "weighted"


def _holds_sparse_counts(table: Matrix) -> bool:
    """No value is negative, and under a fifth are filled (under a half, in a wide table of integers).

    The columns with several positive values must be sparse too, or they are measurements beside flags.
    """
    values = stored(table)
    height, width = table.shape
    known_cells = height * width - np.count_nonzero(np.isnan(values))
    filled = np.count_nonzero(values > 0) / max(int(known_cells), 1)
    if filled == 0 or (values < 0).any():
        return False
    if not (filled < 0.2 or (filled < 0.5 and width >= 20 and not (values % 1 > 0).any())):
        return False
    cells = sparse.coo_array(table)
    columns = cells.col[cells.data > 0]
    positive = cells.data[cells.data > 0].astype(float)
    greatest = np.zeros(width)
    np.maximum.at(greatest, columns, positive)
    is_graded = np.bincount(columns, positive < greatest[columns], width) > 0
    return bool(np.count_nonzero(is_graded[columns]) <= _MOST_FILLED * height * np.count_nonzero(is_graded))


def _holds_dense_counts(table: np.ndarray) -> bool:
    """Whole numbers over a wide range, which rise with totals that differ, and scatter as counts do."""
    is_graded = np.nanmax(table, axis=0) > 1
    are_many = is_graded.sum() >= max(_FEWEST_COUNT_COLUMNS, len(is_graded) / 2)
    if not are_many or (table < 0).any() or (table % 1 > 0).any():
        return False
    graded = table[:, is_graded]
    counts = np.nan_to_num(graded[np.nansum(graded, axis=1) > 0])
    totals = counts.sum(axis=1)
    expected = np.outer(totals, counts.sum(axis=0)) / totals.sum()
    dispersions = np.mean((counts - expected) ** 2 / expected, axis=0)
    with_totals = variables.standardised(totals) @ variables.standardised(counts) / len(totals)
    return bool(
        np.nanmin(graded) < _WIDE_RANGE * np.nanmean(graded)
        and np.log(totals).std() > _LEAST_SPREAD_OF_TOTALS
        and np.quantile(with_totals, 0.25) > _LEAST_CORRELATION_WITH_TOTALS
        and np.median(dispersions) > _LEAST_DISPERSION
    )


def _are_principal_components(table: np.ndarray) -> bool:
    """Continuous columns that are far less correlated than even independent ones would be by chance."""
    complete = table[~np.isnan(table).any(axis=1)]
    height, width = complete.shape
    if not 1 < width < height:
        return False
    widest = complete[:, complete.std(axis=0).argmax()]
    if len(np.unique(widest)) < min(height / 2, _CONTINUOUS_VALUES):  # A balanced design is uncorrelated too.
        return False
    scores = variables.standardised(complete)
    correlations = (scores.T @ scores)[np.triu_indices(width, 1)] / height
    chi_square = height * np.sum(correlations**2)
    is_far_below = chi_square < len(correlations) / 4
    return bool(is_far_below and special.chdtr(len(correlations), chi_square) < _UNCORRELATED_BY_CHANCE)


def _varying_columns(view: View) -> np.ndarray:
    """The columns of numbers that vary by more than rounding, as a dense table."""
    if sparse.issparse(view.matrix):
        cells = view.size * view.matrix.shape[1]
        view.source.limit(cells, MAX_CELLS, "cells, in a table that is not of sparse counts")
    table = as_dense(view.matrix)
    if table.dtype.kind != "f":
        table = table.astype(float)
    sizes = np.fmax.reduce(abs(table))
    spans = np.fmax.reduce(table) - np.fmin.reduce(table)
    resolution = max(4 * np.finfo(table.dtype).eps, 1e-11)
    # What rounding leaves of a zero has few binary digits, unlike a measurement in tiny units.
    is_tiny = sizes < 1e-12
    has_many_digits = (np.where(is_tiny, table, 0) * 2.0**60 % 1 > 0).any(axis=0)
    is_rounded_zero = is_tiny & ~has_many_digits
    return table[:, (spans > sizes * resolution) & ~is_rounded_zero].astype(float)


def scaled(view: View, scaling: Scaling) -> np.ndarray:
    """The table in which samples are compared by Euclidean distance. NaN is missing."""
    numbers = _scaled_numbers(view.source, _varying_columns(view), scaling)
    categories = [variables.of_category(codes) for codes in view.categories if np.nanmax(codes) > 0]
    blocks = numbers + categories
    if not blocks:
        raise view.source.error("no column tells one sample from another")
    if scaling == "standard":
        return np.hstack(blocks)
    weights = weights_by_agreement(blocks)
    return np.hstack([weight * block for weight, block in zip(weights, blocks, strict=True)])


def _scaled_numbers(source: Source, table: np.ndarray, scaling: Scaling) -> list[np.ndarray]:
    """The variables in the columns of numbers, each as centred columns."""
    if not table.size:
        return []
    if scaling == "none":
        return [(table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0).max()]
    if scaling == "weighted":
        return variables.of_measurements(source, table)
    if scaling == "totals":
        totals = np.nansum(table, axis=1, keepdims=True)
        table = np.log1p(table * np.median(totals[totals > 0]) / np.where(totals > 0, totals, np.nan))
    if scaling == "log":
        table = variables.logarithms(table)
    return list(variables.standardised(table).T[:, :, None])

"""A table's variables, each as centred columns (n, k) whose variances sum to one. NaN is missing.

A measurement has one column, and a category has one for each of its values. Nothing here depends on the
order or the units of the columns.
"""

import numpy as np

from mslbm_jax.app.inputs.raw.source import Source

_SKEWED = 1.0  # A log-normal variable with a spread of a third has this skewness.
_FEWEST_DISTINCT = 10  # values, among which one can stand apart
_GAP_OF_A_CODE = 2.0  # standard deviations of the other values
_MARGIN = 0.5  # of the range of the other values, by which one cell may lie beyond them
_ROUNDING = 1e-8


def standardised(table: np.ndarray) -> np.ndarray:
    """Each column with mean 0 and variance 1."""
    spread = np.nanstd(table, axis=0)
    return (table - np.nanmean(table, axis=0)) / np.where(spread > 0, spread, 1)


def logarithms(table: np.ndarray) -> np.ndarray:
    """The logarithms of columns without negative values, once each one's least positive value is added."""
    return np.log(table + np.nanmin(np.where(table > 0, table, np.inf), axis=0))


def one_hot(codes: np.ndarray) -> np.ndarray:
    """A column of 0 and 1 for each value of a category, whose codes count from 0."""
    return np.where(np.isnan(codes)[:, None], np.nan, codes[:, None] == np.arange(np.nanmax(codes) + 1))


def of_category(codes: np.ndarray) -> np.ndarray:
    """One variable, in which any two values are equally far apart."""
    return _as_one_variable(one_hot(codes))


def of_measurements(source: Source, table: np.ndarray) -> list[np.ndarray]:
    """The variables in columns of numbers that vary.

    A repeated value that stands apart may be a code for a missing cell, as −999 is, or mark a group. So it
    leaves its column and becomes a flag, whose weight will decide. Skewed columns become logarithms.
    """
    least = np.nanmin(table, axis=0)
    greatest = np.nanmax(table, axis=0)
    is_flag = np.all((table == least) | (table == greatest) | np.isnan(table), axis=0)
    flags = (table[:, is_flag] - least[is_flag]) / (greatest - least)[is_flag]
    measurements = table[:, ~is_flag]

    is_code = np.zeros(measurements.shape, bool)
    for j, column in enumerate(measurements.T):
        is_code[:, j] = _stands_apart(column) | _stands_apart(-column)
    if is_code.any():
        codes, counts = np.unique(measurements[is_code], return_counts=True)
        source.note(
            f"took {is_code.sum():,} cell(s) far from the rest of their column, such as "
            f"{codes[counts.argmax()]:.15g}, as missing, and as a flag of their own"
        )
    code_flags = np.where(np.isnan(measurements), np.nan, is_code)[:, is_code.any(axis=0)]
    measurements = np.where(is_code, np.nan, measurements)

    is_skewed = _needs_logarithms(measurements)
    if is_skewed.any():
        source.note(f"took the logarithms of {is_skewed.sum():,} skewed column(s)")
        measurements[:, is_skewed] = logarithms(measurements[:, is_skewed])
    singles = standardised(np.hstack([_without_lone_extremes(measurements), code_flags]))
    return [*singles.T[:, :, None], *map(_as_one_variable, _sets_of_flags(flags))]


def _as_one_variable(columns: np.ndarray) -> np.ndarray:
    return (columns - np.nanmean(columns, axis=0)) / np.sqrt(np.nanvar(columns, axis=0).sum())


def _stands_apart(column: np.ndarray) -> np.ndarray:
    """Flag the cells with the column's least value, if it repeats and a wide gap parts it from all others."""
    least = np.nanmin(column)
    is_least = column == least
    others = column[column > least]
    if is_least.sum() < 2 or len(np.unique(others)) < _FEWEST_DISTINCT:
        return np.zeros(len(column), bool)
    return is_least & (others.min() - least > _GAP_OF_A_CODE * others.std())


def _without_lone_extremes(table: np.ndarray) -> np.ndarray:
    """Draw in a column's least or greatest cell, where it would shrink all other differences to nothing."""
    ordered = np.sort(table, axis=0)  # NaN comes last.
    known = np.count_nonzero(~np.isnan(table), axis=0)
    low = ordered[1]
    high = ordered[known - 2, np.arange(table.shape[1])]
    margin = np.where((known >= _FEWEST_DISTINCT) & (high > low), _MARGIN * (high - low), np.inf)
    return np.clip(table, np.fmax(low - margin, -np.inf), np.fmin(high + margin, np.inf))


def _skewness(table: np.ndarray) -> np.ndarray:
    scores = standardised(table)
    return np.nanmean(scores * scores * scores, axis=0)


def _needs_logarithms(table: np.ndarray) -> np.ndarray:
    """Flag the skewed columns whose logarithms are less than half as skewed."""
    skewness = _skewness(table)
    needs = (np.nanmin(table, axis=0) >= 0) & (skewness > _SKEWED)
    needs[needs] = abs(_skewness(logarithms(table[:, needs]))) < skewness[needs] / 2
    return needs


def _sets_of_flags(flags: np.ndarray) -> list[np.ndarray]:
    """Columns of 0 and 1, in sets that determine each other exactly, as the dummies of one category do."""
    from scipy.sparse.csgraph import connected_components

    height, width = flags.shape
    if not 1 < width < height / 2:  # More columns would depend on each other by chance.
        return list(flags.T[:, :, None])
    centred = np.nan_to_num(flags - np.nanmean(flags, axis=0))
    values, vectors = np.linalg.eigh(centred.T @ centred)
    dependencies = vectors[:, values < _ROUNDING * values.max()]
    count, sets = connected_components(abs(dependencies @ dependencies.T) > _ROUNDING)
    return [flags[:, sets == number] for number in range(count)]

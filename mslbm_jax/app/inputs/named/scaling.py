"""How a table's columns are scaled before its samples are compared."""

import math

import numpy as np

from mslbm_jax.app.inputs.raw.source import Source

_STANDARDISED = "standardised"
_OWN_UNITS = "in their own units"
_REQUIRED_GAIN = 0.25  # The share of the agreement by which another scaling must beat standardising.

_SAMPLED_ROWS = 300
_SAMPLED_COLUMNS = 2000
_SPLITS = 6


def scaled(source: Source, table: np.ndarray) -> np.ndarray:
    """The columns that vary, standardised, unless another scaling leaves clearly more structure."""
    varies = _varying_columns(table)
    if not varies.any():
        raise source.error("no column tells one sample from another")
    table = table[:, varies].astype(float)
    scalings = _scalings(table)
    best = _choose(table, scalings)
    source.columns["scaling"] = best
    if best != _STANDARDISED:
        source.note(f"took the columns {best}, which shows more structure than plain standardising")
    return scalings[best]


def _varying_columns(table: np.ndarray) -> np.ndarray:
    """Flag the columns that vary by more than rounding."""
    if table.dtype.kind != "f":
        table = table.astype(float)
    sizes = np.fmax.reduce(abs(table))
    spans = np.fmax.reduce(table) - np.fmin.reduce(table)
    resolution = max(4 * np.finfo(table.dtype).eps, 1e-11)
    # What rounding leaves of a zero has few binary digits, unlike a measurement in tiny units.
    is_tiny = sizes < 1e-12
    has_many_digits = (np.where(is_tiny, table, 0) * 2.0**60 % 1 > 0).any(axis=0)
    is_rounded_zero = is_tiny & ~has_many_digits
    return (spans > sizes * resolution) & ~is_rounded_zero


def _scalings(table: np.ndarray) -> dict[str, np.ndarray]:
    """The table under each scaling that could suit it, by name."""
    scalings = {
        _STANDARDISED: _standardised(table),
        _OWN_UNITS: table - np.nanmean(table, axis=0),
        "as logarithms": _standardised(_logarithms(table)),
    }
    for code in (np.nanmin(table), np.nanmax(table)):  # Such as -999, or 0 for "not detected".
        is_code = table == code
        rest = np.where(is_code, np.nan, table)
        rest_varies = (np.fmax.reduce(rest) > np.fmin.reduce(rest)).all()
        if is_code.sum() > 2 and rest_varies:
            scalings[f"standardised, with {code:.15g} as a missing cell"] = _standardised(rest)
    return scalings


def _standardised(table: np.ndarray) -> np.ndarray:
    spread = np.nanstd(table, axis=0)
    return (table - np.nanmean(table, axis=0)) / np.where(spread > 0, spread, 1)


def _logarithms(table: np.ndarray) -> np.ndarray:
    """Add each column's least positive value, and take logarithms. A column with a negative value stays."""
    least_positive = np.nanmin(np.where(table > 0, table, np.inf), axis=0)
    has_negative = np.nanmin(table, axis=0) < 0
    return np.where(has_negative, table, np.log(abs(table) + least_positive))


def _choose(table: np.ndarray, scalings: dict[str, np.ndarray]) -> str:
    height, width = table.shape
    if width < 4 or height < 20:
        return _STANDARDISED
    scores = {name: _agreement(scaling) for name, scaling in scalings.items()}
    chance = 1 / min(height, _SAMPLED_ROWS)
    # Principal components share nothing by design, and come by falling spread.
    share_nothing = scores[_STANDARDISED] < 4 * chance
    falls = np.sum(np.diff(np.nanstd(table, axis=0)) <= 0)
    if share_nothing and falls > max(4, 0.8 * width):
        return _OWN_UNITS
    scores[_STANDARDISED] += _REQUIRED_GAIN * abs(scores[_STANDARDISED]) + chance
    return max(scores, key=scores.__getitem__)


def _agreement(table: np.ndarray) -> float:
    """How far random halves of the columns give each sample the same neighbours, as a correlation.

    One column that outweighs the rest lies in one half only, so it cannot pass for structure.
    """
    rng = np.random.default_rng(0)
    rows = np.nan_to_num(table[:: math.ceil(len(table) / _SAMPLED_ROWS)])
    correlations = []
    for _ in range(_SPLITS):
        columns = rng.permutation(rows.shape[1])[:_SAMPLED_COLUMNS]
        one, other = np.array_split(rows[:, columns], 2, axis=1)
        correlations.append(np.corrcoef(_nearness(one), _nearness(other))[0, 1])
    return float(np.mean(correlations))


def _nearness(rows: np.ndarray) -> np.ndarray:
    """For each two rows, a weight that falls from 1 to 0 over the nearest fifth, less its column's mean."""
    distances = np.sum(rows**2, axis=1) - 2 * rows @ rows.T  # Squared, and up to a constant in each row.
    places = distances.argsort(axis=1).argsort(axis=1)
    weights = np.where(places > 0, np.maximum(1 - 5 * places / len(rows), 0), 0)
    return (weights - weights.mean(axis=0)).ravel()

"""How a table's columns are scaled before its samples are compared."""

import numpy as np

from mslbm_jax.app.inputs.raw.source import Source

_ROWS, _COLUMNS, _SPLITS = 300, 2000, 6
_USUAL, _OWN = "standardised", "in their own units"
_BETTER = 0.25  # the share of the agreement by which another scaling must beat the usual one


def _standardised(table: np.ndarray) -> np.ndarray:
    spread = np.nanstd(table, axis=0)
    return (table - np.nanmean(table, axis=0)) / np.where(spread > 0, spread, 1)


def _agreement(table: np.ndarray) -> float:
    """How far random halves of the columns give each sample the same neighbours, as a correlation.

    One column that outweighs the rest lies in one half only, so it cannot pass for structure.
    """
    rng, rows = np.random.default_rng(0), np.nan_to_num(table[:: -(-len(table) // _ROWS)])

    def nearness(part: np.ndarray) -> np.ndarray:
        places = (np.sum(part**2, 1) - 2 * part @ part.T).argsort(1).argsort(1)
        near = np.maximum(1 - 5 * places / len(part), 0) * (places > 0)
        return (near - near.mean(0)).ravel()

    splits = (
        np.array_split(rows[:, rng.permutation(rows.shape[1])[:_COLUMNS]], 2, 1) for _ in range(_SPLITS)
    )
    return float(np.mean([np.corrcoef([*map(nearness, halves)])[0, 1] for halves in splits]))


def _scalings(table: np.ndarray) -> dict[str, np.ndarray]:
    """The table under each scaling that could suit it, by name."""
    least = np.where(np.nanmin(table, 0) < 0, np.nan, np.nanmin(np.where(table > 0, table, np.inf), 0))
    ways = {
        _USUAL: _standardised(table),
        _OWN: table - np.nanmean(table, axis=0),
        "as logarithms": _standardised(np.where(least > 0, np.log(abs(table) + least), table)),
    }
    for code in np.nanmin(table), np.nanmax(table):
        rest = np.where(table == code, np.nan, table)
        if (table == code).sum() > 2 and (np.fmax.reduce(rest) > np.fmin.reduce(rest)).all():
            ways[f"standardised, with {code:.15g} as a missing cell"] = _standardised(rest)
    return ways


def scaled(source: Source, table: np.ndarray) -> np.ndarray:
    """The columns that vary, standardised, unless another scaling leaves clearly more structure."""
    table = table * 1.0
    sizes, spans = np.fmax.reduce(abs(table)), np.fmax.reduce(table) - np.fmin.reduce(table)
    # What rounding leaves of a zero has few binary digits, unlike a measurement in tiny units.
    dust = (sizes < 1e-12) & ~(np.where(sizes < 1e-12, table, 0) * 2.0**60 % 1 > 0).any(0)
    varied = (spans > sizes * max(4 * np.finfo(table.dtype).eps, 1e-11)) & ~dust
    if not varied.any():
        raise source.error("no column tells one sample from another")
    ways, best = _scalings(table := table[:, varied].astype(float)), _USUAL
    if table.shape[1] >= 4 and len(table) >= 20:
        scores, chance = {name: _agreement(way) for name, way in ways.items()}, 1 / min(len(table), _ROWS)
        # Principal components share nothing by design, and come by falling spread.
        components = scores[_USUAL] < 4 * chance and np.sum(np.diff(np.nanstd(table, 0)) <= 0) > max(
            4, 0.8 * table.shape[1]
        )
        scores[_USUAL] += _BETTER * abs(scores[_USUAL]) + chance
        best = _OWN if components else max(scores, key=scores.__getitem__)
    source.columns["scaling"] = best
    if best != _USUAL:
        source.note(f"took the columns {best}, which shows more structure than plain standardising")
    return ways[best]

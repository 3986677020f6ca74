"""Score an embedding on pairs of nodes that are known to be related, or were rated."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from mslbm_jax import metrics

_RATES = np.array([0.01, 0.05, 0.1])
_RANDOM_PAIRS = 20_000


class Pairs(NamedTuple):
    """Positions of nodes, (p, 2), and their ratings, (p,), or None if they are simply related."""

    nodes: np.ndarray
    ratings: np.ndarray | None = None


def read(path: Path, nodes: Sequence[str]) -> Pairs:
    """Read a CSV with a header, two names and perhaps a rating. Pairs with an unknown name are left out."""
    table = pl.read_csv(
        path, separator="\t" if path.suffix == ".tsv" else ",", infer_schema=False
    ).drop_nulls()
    if table.width not in (2, 3):
        raise ValueError(f"{path} should have two columns of names, and perhaps one of ratings")
    places = {name.casefold(): place for place, name in enumerate(nodes)}
    found = np.array([[places.get(name.strip().casefold(), -1) for name in row[:2]] for row in table.rows()])
    known = (found.reshape(-1, 2) >= 0).all(axis=1)
    if known.sum() < 3:
        raise ValueError(f"{path} has {known.sum()} pairs with both names among the nodes; three are needed")
    return Pairs(found[known], np.array(table[:, 2].to_list(), float)[known] if table.width == 3 else None)


def unit_rows(points: Any) -> np.ndarray:
    """Scale each row to length one; a zero row stays zero."""
    return np.asarray(points) / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1e-30)


def _unrelated(related: np.ndarray, n: int) -> np.ndarray:
    """The same nodes in random pairs that are not listed, so that popular nodes have no advantage."""
    rng = np.random.default_rng(0)
    drawn = np.column_stack([rng.choice(side, _RANDOM_PAIRS) for side in related.T])
    listed = np.isin(np.sort(drawn) @ [n, 1], np.sort(related) @ [n, 1])
    return drawn[~listed & (drawn[:, 0] != drawn[:, 1])]


def scores(points: Any, known: Mapping[str, Pairs], resamples: int) -> Iterator[tuple[str, int, float]]:
    """Each measure on the pairs themselves, as resample 0, and on resamples that all methods share."""
    unit = unit_rows(points)
    for name, (nodes, ratings) in known.items():
        rng = np.random.default_rng(0)
        sides = [nodes] if ratings is not None else [nodes, _unrelated(nodes, len(unit))]
        # In order, the scores are far cheaper to rank again in each resample.
        cosines = [np.sum(unit[side[:, 0]] * unit[side[:, 1]], axis=1) for side in sides]
        orders = [np.argsort(each) for each in cosines]
        for resample in range(1 + resamples):
            rows = [
                np.repeat(
                    order, np.bincount(rng.integers(len(order), size=len(order)), minlength=len(order))[order]
                )
                if resample
                else order
                for order in orders
            ]
            drawn = [each[chosen] for each, chosen in zip(cosines, rows, strict=True)]
            if ratings is not None:
                found = {"Spearman": metrics.spearman(drawn[0], ratings[rows[0]])}
            else:
                rates = zip(_RATES, metrics.tpr_at_fpr(drawn[0], drawn[1], _RATES), strict=True)
                found = {"AUC": metrics.auc(*drawn)} | {f"TPR at {rate:.0%}": value for rate, value in rates}
            yield from ((f"{name}: {measure}", resample, float(value)) for measure, value in found.items())

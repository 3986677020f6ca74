"""Pairs and labels that come as a file, or as Python's lists, arrays, dicts and frames."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mslbm_jax.inputs.raw.source import InputError
from mslbm_jax.inputs.tables.known import Labels, Pairs, read_labels, read_pairs
from mslbm_jax.inputs.tables.names import clean, match

Orders = Sequence[np.ndarray]


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (isinstance(value, float | np.floating) and value % 1 == 0)


def _rows(nodes: Sequence[str], orders: Orders, what: str) -> tuple[np.ndarray, str]:
    """The node at each of the user's rows, and a remark if that is not the result's order."""
    first, *others = orders or [np.arange(len(nodes))]
    for other in others:
        raise InputError(
            f"positions in {what} could count the {len(first):,} rows that begin {_first(nodes, first)} in "
            f"one view, or the {len(other):,} that begin {_first(nodes, other)} in another; give names"
        )
    remark = "; positions count the rows as you gave them, and the result's nodes are sorted by name"
    return first, remark * (not np.array_equal(first, np.arange(len(nodes))))


def _first(nodes: Sequence[str], order: np.ndarray) -> list[str]:
    return [nodes[k] for k in order[:3]]


def _positions(
    items: Sequence[Any], nodes: Sequence[str], orders: Orders, what: str
) -> tuple[np.ndarray, str]:
    """Text is a name, which gives −1 if it is unknown. Whole numbers are rows, or else numeric names."""
    whole = all(map(_is_whole, items))
    by_name = match([clean(int(item) if whole else item) for item in items], nodes)
    if not whole or (
        np.all(by_name >= 0) and not 0 <= min(items, default=-1) <= max(items, default=0) < len(nodes)
    ):
        return by_name, ""
    rows, remark = _rows(nodes, orders, what)
    if min(items) < 0 or max(items) >= len(rows):
        if not np.all(by_name >= 0):
            raise InputError(f"{what} must be names, or positions from 0 to {len(rows) - 1}")
        return by_name, ""
    places = rows[np.array(items, np.int64)]
    if np.all(by_name >= 0) and np.any(by_name != places):
        raise InputError(
            f"the numbers in {what} could be the nodes' names or their positions; give the names as text"
        )
    return places, remark


def given_pairs(data: Any, nodes: Sequence[str], orders: Orders = (), what: str = "pairs") -> Pairs:
    """A file, or rows of two nodes and perhaps a score. A pair with an unknown name is left out."""
    if isinstance(data, str | os.PathLike):
        return read_pairs(data, nodes)
    rows = np.asarray(data.to_numpy() if hasattr(data, "to_numpy") else [*data], object)
    if rows.ndim != 2 or rows.shape[1] not in (2, 3):
        raise InputError(f"{what} must be a file, or rows of two nodes, but have shape {rows.shape}")
    try:
        scores = rows[:, 2].astype(float) if rows.shape[1] == 3 else None
    except (TypeError, ValueError):
        raise InputError(f"the third column of {what} must hold numbers") from None
    ends, remark = _positions(rows[:, :2].T.ravel().tolist(), nodes, orders, what)
    first, second = ends.reshape(2, -1)
    kept = (first >= 0) & (second >= 0) & (scores is None or ~np.isnan(scores))
    if not kept.any():
        raise InputError(
            f"none of the {what} has both its names among the nodes, which look like {nodes[0]!r}"
        )
    note = f"{what}: matched {kept.sum():,} of {len(kept):,} pairs{remark}"
    return Pairs(first[kept], second[kept], None if scores is None else scores[kept], len(kept), note, "")


def given_links(data: Any, nodes: Sequence[str], orders: Orders = ()) -> Pairs:
    """`given_pairs` that are all alike, so that scores which differ show a mistake."""
    links = given_pairs(data, nodes, orders, "links")
    if links.scores is not None and np.ptp(links.scores) > 0:
        raise InputError("links are pairs known to be alike, but these have scores; keep only the alike ones")
    return links


def given_labels(data: Any, nodes: Sequence[str], orders: Orders = ()) -> Labels:
    """A file, a mapping from nodes to groups, or a group for each node. None, NaN and −1 are unknown."""
    if isinstance(data, str | os.PathLike):
        return read_labels(data, nodes)
    if isinstance(data, Mapping) or hasattr(data, "items"):
        keys, groups = zip(*data.items(), strict=True) if len(data) else ((), ())
        positions, remark = _positions(keys, nodes, orders, "labels")
    else:
        groups, (positions, remark) = tuple(np.asarray(data, object).tolist()), _rows(nodes, orders, "labels")
        if np.shape(data) != positions.shape:
            raise InputError(
                f"labels must map nodes to groups, or give one for each of the {len(positions)} rows"
            )
    kept = (positions >= 0) & np.array(
        [str(group) not in ("None", "nan", "<NA>", "-1") for group in groups], bool
    )
    names, numbers = np.unique(np.array([clean(group) for group in groups])[kept], return_inverse=True)
    note = f"labels: matched {kept.sum():,} of {len(kept):,} nodes with a group{remark}"
    return Labels(positions[kept], numbers, len(kept), tuple(names.tolist()), note, "")

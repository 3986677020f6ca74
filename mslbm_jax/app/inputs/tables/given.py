"""Pairs and labels that come as a file, or as Python's lists, arrays, dicts and frames."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from mslbm_jax.app.inputs.raw.source import InputError, Source
from mslbm_jax.app.inputs.tables.edges import Edges
from mslbm_jax.app.inputs.tables.known import (
    Labels,
    Pairs,
    matched_labels,
    matched_pairs,
    read_labels,
    read_pairs,
)
from mslbm_jax.app.inputs.tables.names import clean, match

Orders = Sequence[np.ndarray]


def _rows(source: Source, nodes: Sequence[str], orders: Orders) -> np.ndarray:
    """The node at each of the user's rows."""
    first, *others = orders or [np.arange(len(nodes))]
    for other in others:
        one, two = ([nodes[k] for k in order[:3]] for order in (first, other))
        raise source.error(
            f"positions could count the {len(first):,} rows that begin {one} in one view, or the "
            f"{len(other):,} that begin {two} in another; give names"
        )
    if not np.array_equal(first, range(len(nodes))):
        source.note("positions count the rows as you gave them, and the result's nodes are sorted by name")
    return first


def _positions(source: Source, items: Sequence[Any], nodes: Sequence[str], orders: Orders) -> np.ndarray:
    """Text is a name, which gives −1 if it is unknown. Whole numbers are rows, or else numeric names."""
    whole = items and all(isinstance(item, Real) and not item % 1 for item in items)
    by_name = match([clean(int(item) if whole else item) for item in items], nodes)
    named, height = np.all(by_name >= 0), max(map(len, orders), default=len(nodes))
    if not whole or (named and not 0 <= min(items) <= max(items) < height):
        return by_name
    rows = _rows(source, nodes, orders)
    if not 0 <= min(items) <= max(items) < height:
        raise InputError(f"{source.name} must be names, or positions from 0 to {height - 1}")
    places = rows[np.array(items, int)]
    if named and np.any(by_name != places):
        raise source.error("the numbers could be the nodes' names or their positions; give the names as text")
    return places


def given_pairs(data: Any, nodes: Sequence[str], orders: Orders = (), what: str = "pairs") -> Pairs:
    """A file, or rows of two nodes and perhaps a score."""
    if isinstance(data, str | os.PathLike):
        return read_pairs(data, nodes)
    rows = np.asarray(data.to_numpy() if hasattr(data, "to_numpy") else [*data], object)
    if rows.shape[1:] not in ((2,), (3,)):
        raise InputError(f"{what} must be a file, or rows of two nodes, but have shape {rows.shape}")
    try:
        scores = rows[:, 2].astype(float) if rows.shape[1] == 3 else None
    except (TypeError, ValueError):
        raise InputError(f"the third column of {what} must hold numbers") from None
    source, names, first = Source(what), rows[:, :2].ravel().tolist(), 2 * np.arange(len(rows))
    edges = Edges(names, first, first + 1, scores)
    return matched_pairs(source, edges, _positions(source, names, nodes, orders), nodes)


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
    source = Source("labels")
    if hasattr(data, "items"):
        positions = _positions(source, list(data.keys()), nodes, orders)
        data = [group for _, group in data.items()]
    elif np.shape(data) != (positions := _rows(source, nodes, orders)).shape:
        raise InputError(
            f"labels must map nodes to groups, or give one for each of the {len(positions)} rows"
        )
    else:
        data = np.asarray(data, object)
    groups = np.array([*map(clean, data)], str)
    kept = (positions >= 0) & ~np.isin(groups, ["None", "nan", "<NA>", "-1"])
    return matched_labels(source, positions[kept], groups[kept], len(kept))

"""Pairs and labels that come as a file, or as Python's lists, arrays, dicts and frames."""

import os
from collections.abc import Sequence
from numbers import Real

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
from mslbm_jax.app.inputs.types import UserData

# Each order in which the user's views list their rows, as positions among the nodes.
Orders = Sequence[np.ndarray]

_NO_GROUP = ["None", "nan", "<NA>", "-1"]


def given_pairs(data: UserData, nodes: Sequence[str], orders: Orders = (), what: str = "pairs") -> Pairs:
    """Read a file, or rows of two nodes and perhaps a score."""
    if isinstance(data, str | os.PathLike):
        return read_pairs(data, nodes)
    rows = np.asarray(data.to_numpy() if hasattr(data, "to_numpy") else list(data), object)
    if rows.shape[1:] not in ((2,), (3,)):
        raise InputError(f"{what} must be a file, or rows of two nodes, but have shape {rows.shape}")
    try:
        scores = rows[:, 2].astype(float) if rows.shape[1] == 3 else None
    except (TypeError, ValueError):
        raise InputError(f"the third column of {what} must hold numbers") from None
    source = Source(what)
    ends = rows[:, :2].ravel().tolist()
    first = 2 * np.arange(len(rows))
    edges = Edges(nodes=ends, first=first, second=first + 1, weights=scores)
    return matched_pairs(source, edges, _positions(source, ends, nodes, orders), nodes)


def given_links(data: UserData, nodes: Sequence[str], orders: Orders = ()) -> Pairs:
    """Read pairs that are all alike, so that scores which differ show a mistake."""
    links = given_pairs(data, nodes, orders, "links")
    if links.scores is not None and np.ptp(links.scores) > 0:
        raise InputError("links are pairs known to be alike, but these have scores; keep only the alike ones")
    return links


def given_labels(data: UserData, nodes: Sequence[str], orders: Orders = ()) -> Labels:
    """Read a file, a mapping from nodes to groups, or a group for each node. None, NaN and −1 are unknown."""
    if isinstance(data, str | os.PathLike):
        return read_labels(data, nodes)
    source = Source("labels")
    if hasattr(data, "items"):
        positions = _positions(source, list(data.keys()), nodes, orders)
        values = [group for _, group in data.items()]
    else:
        positions = _node_at_each_row(source, nodes, orders)
        if np.shape(data) != positions.shape:
            cause = f"must map nodes to groups, or give one for each of the {len(positions)} rows"
            raise InputError(f"labels {cause}")
        values = list(np.asarray(data, object))
    groups = np.array([clean(value) for value in values], str)
    kept = (positions >= 0) & ~np.isin(groups, _NO_GROUP)
    return matched_labels(source, positions[kept], groups[kept], len(kept))


def _positions(source: Source, items: Sequence[UserData], nodes: Sequence[str], orders: Orders) -> np.ndarray:
    """Text is a name, which gives −1 if it is unknown. Whole numbers are rows, or else numeric names."""
    are_whole = bool(items) and all(isinstance(item, Real) and not item % 1 for item in items)
    if not are_whole:
        return match(map(clean, items), nodes)
    by_name = match([str(int(item)) for item in items], nodes)
    could_be_names = np.all(by_name >= 0)
    height = max(map(len, orders), default=len(nodes))
    could_be_rows = min(items) >= 0 and max(items) < height
    if could_be_names and not could_be_rows:
        return by_name
    node_at_row = _node_at_each_row(source, nodes, orders)
    if not could_be_rows:
        raise InputError(f"{source.name} must be names, or positions from 0 to {height - 1}")
    by_row = node_at_row[np.array(items, int)]
    if could_be_names and np.any(by_name != by_row):
        raise source.error("the numbers could be the nodes' names or their positions; give the names as text")
    return by_row


def _node_at_each_row(source: Source, nodes: Sequence[str], orders: Orders) -> np.ndarray:
    """Refuse views whose rows come in different orders."""
    if len(orders) > 1:
        one, other = orders[:2]
        raise source.error(
            f"positions could count the {len(one):,} rows that begin {[nodes[k] for k in one[:3]]} in one "
            f"view, or the {len(other):,} that begin {[nodes[k] for k in other[:3]]} in another; give names"
        )
    sorted_order = np.arange(len(nodes))
    order = orders[0] if orders else sorted_order
    if not np.array_equal(order, sorted_order):
        source.note("positions count the rows as you gave them, and the result's nodes are sorted by name")
    return order

"""Pairs and labels that come as a file, or as Python's lists, arrays, dicts and frames."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mslbm_jax.inputs.raw.source import InputError
from mslbm_jax.inputs.tables.known import Labels, Pairs, read_labels, read_pairs
from mslbm_jax.inputs.tables.names import clean, match


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | np.integer) or (isinstance(value, float | np.floating) and value % 1 == 0)


def _positions(items: Sequence[Any], nodes: Sequence[str], what: str) -> np.ndarray:
    """Text is a name, which gives −1 if it is unknown. Whole numbers are positions, or else numeric names."""
    whole = all(map(_is_whole, items))
    by_name = match([clean(int(item) if whole else item) for item in items], nodes)
    if not whole:
        return by_name
    places = np.array(items, np.int64)
    if not np.all((places >= 0) & (places < len(nodes))):
        if not np.all(by_name >= 0):
            raise InputError(f"{what} must be names, or positions from 0 to {len(nodes) - 1}")
        return by_name
    if np.all(by_name >= 0) and np.any(by_name != places):
        raise InputError(
            f"the numbers in {what} could be the nodes' names or their positions; give the names as text"
        )
    return places


def given_pairs(data: Any, nodes: Sequence[str], what: str = "pairs") -> Pairs:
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
    first, second = _positions(rows[:, :2].T.ravel().tolist(), nodes, what).reshape(2, -1)
    kept = (first >= 0) & (second >= 0) & (scores is None or ~np.isnan(scores))
    if not kept.any():
        raise InputError(
            f"none of the {what} has both its names among the nodes, which look like {nodes[0]!r}"
        )
    note = f"{what}: matched {kept.sum():,} of {len(kept):,} pairs"
    return Pairs(first[kept], second[kept], None if scores is None else scores[kept], len(kept), note, "")


def given_links(data: Any, nodes: Sequence[str]) -> Pairs:
    """`given_pairs` that are all alike, so that scores which differ show a mistake."""
    links = given_pairs(data, nodes, "links")
    if links.scores is not None and np.ptp(links.scores) > 0:
        raise InputError("links are pairs known to be alike, but these have scores; keep only the alike ones")
    return links


def given_labels(data: Any, nodes: Sequence[str]) -> Labels:
    """A file, a mapping from nodes to groups, or a group for each node. None, NaN and −1 are unknown."""
    if isinstance(data, str | os.PathLike):
        return read_labels(data, nodes)
    if isinstance(data, Mapping) or hasattr(data, "items"):
        keys, groups = zip(*data.items(), strict=True) if len(data) else ((), ())
        positions = _positions(keys, nodes, "labels")
    else:
        groups, positions = tuple(np.asarray(data, object).tolist()), np.arange(len(nodes))
        if np.shape(data) != (len(nodes),):
            raise InputError(
                f"labels must map nodes to groups, or give one for each of the {len(nodes)} nodes"
            )
    kept = (positions >= 0) & np.array(
        [str(group) not in ("None", "nan", "<NA>", "-1") for group in groups], bool
    )
    names, numbers = np.unique(np.array([clean(group) for group in groups])[kept], return_inverse=True)
    note = f"labels: matched {kept.sum():,} of {len(kept):,} nodes with a group"
    return Labels(positions[kept], numbers, len(kept), tuple(names.tolist()), note, "")

"""What is known about the nodes, to score a result against: related pairs, and labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.inputs.raw.source import Reading, Source, StrPath, read_bytes
from mslbm_jax.app.inputs.tables.edges import Edges, read_edges
from mslbm_jax.app.inputs.tables.header import without_row_numbers
from mslbm_jax.app.inputs.tables.headings import squeeze
from mslbm_jax.app.inputs.tables.names import clean, look_alikes, match
from mslbm_jax.app.inputs.tables.table import MISSING, Table, is_text, read_table

_NODE = re.compile(r"node|name|word|term|code|gene|id")
_GROUP = re.compile(r"group|label|class|cluster|category|community|type|block")


class Pairs(NamedTuple):
    """The matched pairs as positions among the nodes, with scores if the file has them, out of `total`."""

    first: np.ndarray
    second: np.ndarray
    scores: np.ndarray | None
    total: int
    note: str
    checksum: str


class Labels(NamedTuple):
    """The matched nodes' positions and their groups, as positions in `names`, out of `total` nodes."""

    nodes: np.ndarray
    groups: np.ndarray
    total: int
    names: tuple[str, ...]
    note: str
    checksum: str


def read_pairs(path: StrPath, nodes: Sequence[str]) -> Pairs:
    """Read related pairs, or scored ones."""
    source, data = read_bytes(path)
    edges = read_edges(read_table(source, data), Reading(loose=True))
    return matched_pairs(source, edges, _matched(source, edges.nodes, nodes), nodes)


def matched_pairs(source: Source, edges: Edges, positions: np.ndarray, nodes: Sequence[str]) -> Pairs:
    """The edges, whose names have these positions, without those with an unknown node or a missing score."""
    first, second = positions[edges.first], positions[edges.second]
    kept = (first >= 0) & (second >= 0)
    if not kept.any():
        raise _no_match(source, "pair has both its names", edges.nodes[int(positions.argmin())], nodes)
    note = f"matched {kept.sum():,} of {len(kept):,} pairs"
    if edges.weights is not None and (unscored := kept & np.isnan(edges.weights)).any():
        note += f", and left out {unscored.sum():,} of them with no score"
        kept &= ~unscored
        if not kept.any():
            raise source.error("no matched pair has a score")
    scores = None if edges.weights is None else edges.weights[kept]
    return Pairs(first[kept], second[kept], scores, len(kept), _one_note(source, note), source.checksum)


def matched_labels(source: Source, positions: np.ndarray, groups: np.ndarray, total: int) -> Labels:
    """The nodes at these positions, out of `total`, given the name of each one's group."""
    names, numbers = np.unique(groups, return_inverse=True)
    note = _one_note(source, f"matched {len(positions):,} of {total:,} nodes with a group")
    return Labels(positions, numbers, total, tuple(names.tolist()), note, source.checksum)


def read_labels(path: StrPath, nodes: Sequence[str]) -> Labels:
    """Read a group for each node. A node that is unknown, or has an empty or NA group, is left out."""
    source, data = read_bytes(path)
    table, node_column, group_column = _label_columns(without_row_numbers(read_table(source, data)), nodes)
    names, (codes,) = table.names(node_column)
    groups, (labels,) = table.names(group_column)
    positions = _matched(source, names, nodes)[codes]
    if (positions < 0).all():
        raise _no_match(source, "name is", names[0], nodes)
    # "None" and "null" can name a real group.
    labelled = np.array([group.lower() not in MISSING[:-2] for group in groups])[labels]
    rows = np.flatnonzero((positions >= 0) & labelled)
    if not len(rows):
        raise source.error("no matched node has a group")
    found, earliest, inverse = np.unique(positions[rows], return_index=True, return_inverse=True)
    first = rows[earliest]
    for row, other in np.c_[rows, first[inverse]][labels[rows] != labels[first][inverse]]:
        cause = f"{names[codes[row]]!r} is in {groups[labels[row]]!r}, but in {groups[labels[other]]!r}"
        raise table.error(f"{cause} on line {table.lines[other]}", row)
    if twins := look_alikes(groups):
        source.note(twins)
    return matched_labels(source, found, np.array(groups)[labels[first]], len(names))


def _label_columns(table: Table, nodes: Sequence[str]) -> tuple[Table, int, int]:
    """Return the table without its header, the column of nodes and the column of groups."""
    head, words = table.head, [*map(squeeze, table.head)]
    if not head[-1] and len(head) > 2:
        raise table.overflow(-1, "the first line")
    named = [j for j, word in enumerate(words) if _GROUP.fullmatch(word) and head[j] not in table.below(j)]
    named = [j for j in named if words[j] != "label"] or named  # Gephi's labels are names.
    hits = [np.count_nonzero(match(table.names(j)[0], nodes) >= 0) for j in range(min(len(head), 20))]
    node = max(range(len(hits)), key=lambda j: (j not in named or words[j] == "label", hits[j]))
    others, named = ([j for j in each if j != node] for each in (range(table.width), named))
    group = (named or others)[0]
    if len(others) > 1:
        if len(named) != 1:
            raise table.error("cannot tell which column holds the groups; head one of them 'group'")
        table.source.note(f"used only the columns {head[node]!r}, {head[group]!r}")
    lone = head[group] not in table.below(group)
    unknown = _NODE.fullmatch(words[node]) or match([clean(head[node])], nodes)[0] < 0
    header = named or (lone and (unknown or (is_text(head[group]) and table.numeric(group))))
    return table.body() if header else table, node, group


def _matched(source: Source, names: Sequence[str], nodes: Sequence[str]) -> np.ndarray:
    """`match`, unless the file seems to count from one the nodes that are numbered from zero."""
    if (nodes[0], nodes[-1]) == ("0", str(len(nodes) - 1)) and "0" not in names and str(len(nodes)) in names:
        readings = {
            "a count from 1, as in Matrix Market": "subtract 1",
            "a count from 0": "leave that one out",
        }
        source.doubt(f"the nodes are 0 to {nodes[-1]}, so numbers up to {len(nodes)}", readings)
    return match(names, nodes)


def _no_match(source: Source, what: str, example: str, nodes: Sequence[str]) -> Exception:
    return source.error(f"no {what} among the nodes (it has {example!r}; nodes look like {nodes[0]!r})")


def _one_note(source: Source, text: str) -> str:
    return "; ".join([f"{source.name}: {text}", *(n.removeprefix(f"{source.name}: ") for n in source.notes)])

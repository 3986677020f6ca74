"""Files of what is known about the nodes, to tune a fit or score a result: related pairs, and labels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.inputs.raw.source import InputError, Reading, Source, StrPath, read_bytes
from mslbm_jax.app.inputs.tables.cells import MISSING_NAME
from mslbm_jax.app.inputs.tables.edges import Edges, read_edges
from mslbm_jax.app.inputs.tables.margins import without_row_numbers
from mslbm_jax.app.inputs.tables.names import clean, look_alikes, match
from mslbm_jax.app.inputs.tables.profile import SAMPLED_COLUMNS, Column, Profile
from mslbm_jax.app.inputs.tables.table import read_table
from mslbm_jax.app.inputs.tables.values import read_names

_NODE_HEADING = re.compile(r"node|name|word|term|code|gene|id")
_GROUP_HEADING = re.compile(r"group|label|class|cluster|category|community|type|block")


class Pairs(NamedTuple):
    """The pairs whose two nodes were both found.

    Attributes:
        first: Each pair's first node, as a position among the nodes.
        second: Its second node.
        scores: Each pair's score, if there are scores.
        total: How many pairs were given.
        note: What the user should know about how they were read.
        checksum: The file's SHA-256, or "" for data in memory.
    """

    first: np.ndarray
    second: np.ndarray
    scores: np.ndarray | None
    total: int
    note: str
    checksum: str


class Labels(NamedTuple):
    """The groups of the nodes that were found.

    Attributes:
        nodes: Their positions among all nodes.
        groups: Each one's group, as a position in `names`.
        total: How many nodes were given.
        names: The groups' names.
        note: What the user should know about how they were read.
        checksum: The file's SHA-256, or "" for data in memory.
    """

    nodes: np.ndarray
    groups: np.ndarray
    total: int
    names: tuple[str, ...]
    note: str
    checksum: str


class _LabelRoles(NamedTuple):
    node: Column
    group: Column
    has_header: bool


def read_pairs(path: StrPath, nodes: Sequence[str]) -> Pairs:
    """Read related pairs, or scored ones."""
    source, data = read_bytes(path)
    edges = read_edges(Profile(read_table(source, data)), Reading(loose=True))
    return matched_pairs(source, edges, _match_names(source, edges.nodes, nodes), nodes)


def matched_pairs(source: Source, edges: Edges, positions: np.ndarray, nodes: Sequence[str]) -> Pairs:
    """Keep the edges with two known nodes and no missing score. `positions` places their names, or is −1."""
    first = positions[edges.first]
    second = positions[edges.second]
    kept = (first >= 0) & (second >= 0)
    if not kept.any():
        raise _no_match(source, "pair has both its names", edges.nodes[int(positions.argmin())], nodes)
    summary = f"matched {kept.sum():,} of {len(kept):,} pairs"
    scores = None
    if edges.weights is not None:
        unscored = kept & np.isnan(edges.weights)
        if unscored.any():
            summary += f", and left out {unscored.sum():,} of them with no score"
        kept &= ~unscored
        if not kept.any():
            raise source.error("no matched pair has a score")
        scores = edges.weights[kept]
    return Pairs(
        first=first[kept],
        second=second[kept],
        scores=scores,
        total=len(kept),
        note=_one_note(source, summary),
        checksum=source.checksum,
    )


def matched_labels(source: Source, positions: np.ndarray, groups: np.ndarray, total: int) -> Labels:
    """The nodes at these positions, out of `total`, given the name of each one's group."""
    names, numbers = np.unique(groups, return_inverse=True)
    return Labels(
        nodes=positions,
        groups=numbers,
        total=total,
        names=tuple(names.tolist()),
        note=_one_note(source, f"matched {len(positions):,} of {total:,} nodes with a group"),
        checksum=source.checksum,
    )


def read_labels(path: StrPath, nodes: Sequence[str]) -> Labels:
    """Read a group for each node. A node that is unknown, or has an empty or NA group, is left out."""
    source, data = read_bytes(path)
    profile = without_row_numbers(Profile(read_table(source, data)))
    roles = _label_roles(profile, nodes)
    body = profile.table.without_first_row() if roles.has_header else profile.table
    names, (name_of_row,) = read_names(body, [roles.node.index])
    groups, (group_of_row,) = read_names(body, [roles.group.index])

    position_of_row = _match_names(source, names, nodes)[name_of_row]
    if (position_of_row < 0).all():
        raise _no_match(source, "name is", names[0], nodes)
    is_real_group = np.array([group.lower() not in MISSING_NAME for group in groups])
    rows = np.flatnonzero((position_of_row >= 0) & is_real_group[group_of_row])
    if not len(rows):
        raise source.error("no matched node has a group")

    # A node may be listed again, but only with the group of its first row.
    positions, earliest, inverse = np.unique(position_of_row[rows], return_index=True, return_inverse=True)
    first_rows = rows[earliest]
    conflicts = group_of_row[rows] != group_of_row[first_rows[inverse]]
    if conflicts.any():
        row = rows[conflicts.argmax()]
        earlier = first_rows[inverse[conflicts.argmax()]]
        here = f"{names[name_of_row[row]]!r} is in {groups[group_of_row[row]]!r}"
        raise body.error(
            f"{here}, but in {groups[group_of_row[earlier]]!r} on line {body.lines[earlier]}", row
        )
    if twins := look_alikes(groups):
        source.note(twins)
    return matched_labels(source, positions, np.array(groups)[group_of_row[first_rows]], len(names))


def _label_roles(profile: Profile, nodes: Sequence[str]) -> _LabelRoles:
    """The nodes are the column that matches most names. The groups are the other, or one headed so."""
    table = profile.table
    if table.width > 2 and not table.first_row[-1]:
        raise table.too_many_cells(-1, than="the first line")
    headed = [
        column
        for column in profile.columns
        if _GROUP_HEADING.fullmatch(column.heading.key) and column.first not in column.below
    ]
    surely_groups = [
        column for column in headed if column.heading.key != "label"
    ]  # Gephi's labels are names.

    def matches(column: Column) -> int:
        names, _ = read_names(table, [column.index])
        return int(np.count_nonzero(match(names, nodes) >= 0))

    node = max(profile.columns[:SAMPLED_COLUMNS], key=lambda each: (each not in surely_groups, matches(each)))
    others = [column for column in profile.columns if column is not node]
    headed = [column for column in surely_groups or headed if column is not node]
    group = (headed or others)[0]
    if len(others) > 1:
        if len(headed) != 1:
            raise table.error("cannot tell which column holds the groups; head one of them 'group'")
        table.source.note(f"used only the columns {node.first!r}, {group.first!r}")
    has_header = bool(headed) or _first_row_is_no_label(node, group, nodes)
    return _LabelRoles(node=node, group=group, has_header=has_header)


def _first_row_is_no_label(node: Column, group: Column, nodes: Sequence[str]) -> bool:
    if group.first in group.below:
        return False
    is_no_node = bool(_NODE_HEADING.fullmatch(node.heading.key)) or match([clean(node.first)], nodes)[0] < 0
    return is_no_node or (group.starts_with_text and group.is_numeric)


def _match_names(source: Source, names: Sequence[str], nodes: Sequence[str]) -> np.ndarray:
    """`match`, unless the file seems to count from one the nodes that are numbered from zero."""
    nodes_from_zero = nodes[0] == "0" and nodes[-1] == str(len(nodes) - 1)
    if nodes_from_zero and "0" not in names and str(len(nodes)) in names:
        readings = {
            "a count from 1, as in Matrix Market": "subtract 1",
            "a count from 0": "leave that one out",
        }
        source.report_ambiguity(f"the nodes are 0 to {nodes[-1]}, so numbers up to {len(nodes)}", readings)
    return match(names, nodes)


def _no_match(source: Source, what: str, example: str, nodes: Sequence[str]) -> InputError:
    return source.error(f"no {what} among the nodes (it has {example!r}; nodes look like {nodes[0]!r})")


def _one_note(source: Source, summary: str) -> str:
    """Join the summary and the source's notes, with the source's name once."""
    prefix = f"{source.name}: "
    return prefix + "; ".join([summary, *(note.removeprefix(prefix) for note in source.notes)])

"""A table as a list of edges. `read_edges` runs the stages in their order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.raw.limits import MAX_VIEWS
from mslbm_jax.app.inputs.raw.source import Reading
from mslbm_jax.app.inputs.tables.cells import MISSING
from mslbm_jax.app.inputs.tables.flags import find_flags
from mslbm_jax.app.inputs.tables.header import Header, find_header
from mslbm_jax.app.inputs.tables.margins import without_row_numbers, without_sizes, without_total
from mslbm_jax.app.inputs.tables.names import look_alikes
from mslbm_jax.app.inputs.tables.profile import Profile, indices
from mslbm_jax.app.inputs.tables.roles import Roles, assign_roles, report_roles
from mslbm_jax.app.inputs.tables.table import Table
from mslbm_jax.app.inputs.tables.values import read_names, read_numbers

_DASHES = ["-", "–", "—", ".", "?"]  # What databases write for an edge that has no score.


class Edges(NamedTuple):
    """Pairs of nodes, with whatever else the source has.

    Attributes:
        nodes: The names.
        first: Each edge's first node, as a position in `nodes`.
        second: Its second node.
        weights: Each edge's weight, which may be NaN.
        lines: Each edge's line in the file.
        layers: The edges of each layer, by the layer's name.
        undirected: Flags the edges that the source declares to have no direction.
    """

    nodes: Sequence[str]
    first: np.ndarray
    second: np.ndarray
    weights: np.ndarray | None = None
    lines: np.ndarray | None = None
    layers: dict[str, np.ndarray] | None = None
    undirected: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Edges":
        """Return some of the edges, without layers."""
        return Edges(
            nodes=self.nodes,
            first=self.first[rows],
            second=self.second[rows],
            weights=None if self.weights is None else self.weights[rows],
            lines=None if self.lines is None else self.lines[rows],
            undirected=None if self.undirected is None else self.undirected[rows],
        )


def read_edges(profile: Profile, reading: Reading) -> Edges:
    """Read a table as a list of pairs, with or without a header, weights and layers."""
    profile = without_row_numbers(profile)
    profile = without_sizes(profile)
    profile = without_total(profile)
    flags = find_flags(profile, reading)
    header = find_header(profile, flags)
    roles = assign_roles(profile, flags, header, reading)
    _refuse_cells_beyond_header(profile, header, roles)
    report_roles(profile, header, roles)

    body = profile.table.without_first_row() if header.is_present else profile.table
    edges = _read_pairs(body, indices(roles.ends))
    edges = edges._replace(layers=read_layers(body, indices(roles.layers)))
    if roles.weight is None:
        return edges
    heading = roles.weight.first if header.is_present else ""
    return edges._replace(weights=_read_weights(body, edges, roles.weight.index, heading, reading))


def _refuse_cells_beyond_header(profile: Profile, header: Header, roles: Roles) -> None:
    last = profile.columns[-1]
    if header.is_present and not last.first and (roles.weight is not last or any(profile.table.first_row)):
        raise profile.table.too_many_cells(last.index, than="the header")


def _read_pairs(body: Table, ends: list[int]) -> Edges:
    nodes, (first, second) = read_names(body, ends)
    hashed = [node for node in nodes if node.startswith("#")]
    if hashed:
        body.source.note(f"read {hashed[0]!r} as a name; a comment has a space after the #")
    if "" in nodes:
        blank = nodes.index("")
        raise body.error("a node's name is empty", np.argmax((first == blank) | (second == blank)))
    return Edges(nodes=nodes, first=first, second=second, lines=body.lines)


def _read_weights(body: Table, edges: Edges, column: int, heading: str, reading: Reading) -> np.ndarray:
    """Read the weights. A row without one is an unknown pair, but databases list unscored edges so too."""
    loops = edges.first == edges.second
    cells = body.column(column)
    dashes = cells.is_in(_DASHES).to_numpy() & ~loops
    if dashes.any():
        blanked = cells.clone().scatter(np.flatnonzero(dashes), "")
        body = replace(body, cells=body.cells.with_columns(blanked))
    weights = read_numbers(body, [column], on_diagonal=loops)[:, 0]

    blank = np.isnan(weights) & ~loops
    user_has_chosen = reading.loose or reading.distances or "weight" in body.source.flags_found
    if blank.any() and not user_has_chosen:
        most_are_blank = 2 * _count_pairs(edges, ~blank & ~loops) < _count_pairs(edges, ~loops)
        looks_unscored = dashes.any() or (most_are_blank and heading)
        readings = {
            "a pair whose value is unknown": f"--weight {column + 1}",
            "an edge like the others": "--weight none",
        }
        subject = f"a row with no {heading or 'weight'!r} ({blank.sum():,} of {len(blank):,})"
        line = body.lines[blank.argmax()]
        body.source.report_ambiguity(subject, readings, keep_first=not looks_unscored, line=line)
    return weights


def _count_pairs(edges: Edges, chosen: np.ndarray) -> int:
    """Count the distinct pairs, in either order, among the chosen edges."""
    low = np.minimum(edges.first, edges.second).astype(np.int64)
    high = np.maximum(edges.first, edges.second)
    return len(np.unique((low * len(edges.nodes) + high)[chosen]))


def read_layers(body: Table, columns: list[int]) -> dict[str, np.ndarray] | None:
    """Return the rows of each layer, in the order of their first appearance. No row joins two layers."""
    if not columns:
        return None
    source = body.source
    names, codes = read_names(body, columns)
    source.limit(len(names), MAX_VIEWS, "layers")
    if "" in names:
        raise body.error("an edge has no layer", (codes == names.index("")).any(axis=0).argmax())
    like_missing = [name for name in names if name.lower() in MISSING]
    if like_missing:
        source.note(f"read {like_missing[0]!r} as the name of a layer")
    if twins := look_alikes(names):
        source.note(f"among the layers, {twins}")

    within = np.flatnonzero(codes[0] == codes[-1])
    if not len(within):
        raise body.error("every edge joins two layers, so no layer has an edge of its own")
    if len(within) < body.height:
        source.drop(body.height - len(within), "edge(s) that join one layer to another")
    layers = pl.DataFrame({"layer": codes[0, within], "row": within}).group_by("layer", maintain_order=True)
    return {names[code]: rows["row"].to_numpy() for (code,), rows in layers}

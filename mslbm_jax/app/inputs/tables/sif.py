"""Cytoscape's SIF, which lists several edges on a line: ``node type node node …``."""

from dataclasses import replace

import numpy as np
import polars as pl

from mslbm_jax.app.inputs.tables.profile import Profile


def one_edge_a_row(profile: Profile) -> Profile:
    """Rewrite SIF as an edge list with a header. A type is a layer, or if it is a number, the weight."""
    table = profile.table
    if table.width < 3 or profile.has_edge_list_words:
        return profile
    cells = table.cells.to_numpy()
    targets = cells[:, 2:]
    rows, places = np.nonzero(targets != "")
    lone_nodes = table.height - len(set(rows))
    if lone_nodes:
        table.source.drop(lone_nodes, "line(s) with a node and no edge")
    header = ["source", "weight" if profile.columns[1].is_numeric else "layer", "target"]
    edges = np.column_stack([cells[rows, :2], targets[rows, places]]).tolist()
    listed = pl.DataFrame([header, *edges], orient="row")
    return Profile(replace(table, cells=listed, lines=np.r_[0, table.lines[rows]], headed=True))

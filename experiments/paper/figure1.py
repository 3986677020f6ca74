"""The paper's Figure 1: clustering in setting 1. To add a baseline to it, see `methods.py`."""

import polars as pl
from matplotlib.figure import Figure

from experiments.paper import methods, panels
from experiments.paper.columns import SimulatedFigure
from experiments.paper.grid import Grid
from experiments.paper.panels import Row
from experiments.paper.replicate import Replicate, Scores

GRID = Grid(
    setting=1,
    nodes=500,
    views=3,
    rank=25,
    groups=(25, 50, 75, 100),
    signals=(1.0, 1.25, 1.5, 1.75, 2.0),
    noise="paper",
    replicates=50,
)


def trial(replicate: Replicate) -> Scores:
    """Each method's share of nodes in the wrong group, after the paper's k-means."""
    shown = methods.in_figure(1, GRID.setting)
    return replicate.clustering_errors(shown, treatments=["equal"])


def draw(table: pl.DataFrame) -> Figure:
    rows = [
        Row(panels.MCE_TITLE, table, "MCE"),
        Row("The same, on a logarithmic scale", table, "MCE", panels.log_scale_with_zero),
    ]
    return panels.figure_of(rows, "Figure 1. Clustering in setting 1", table)


FIGURE = SimulatedFigure("figure1", (GRID,), trial, draw)

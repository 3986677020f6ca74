"""The paper's Figure 3: groups and eigenspace in setting 2. To add a baseline to it, see `methods.py`."""

import polars as pl
from matplotlib.figure import Figure

from experiments.paper import methods, panels
from experiments.paper.columns import SimulatedFigure
from experiments.paper.grid import Grid
from experiments.paper.panels import Row
from experiments.paper.replicate import Replicate, Scores

GRID = Grid(
    setting=2,
    nodes=500,
    views=3,
    rank=25,
    groups=(25, 50, 75, 100),
    signals=(0.25, 0.4375, 0.625, 0.8125, 1.0),
    noise="paper",
    replicates=50,
)


def trial(replicate: Replicate) -> Scores:
    """Each method's share of nodes in the wrong group, and the error of its eigenspace."""
    shown = methods.in_figure(3, GRID.setting)
    clustering = replicate.clustering_errors(shown, treatments=["equal"])
    eigenspace = replicate.eigenspace_errors(shown)
    return clustering | eigenspace


def draw(table: pl.DataFrame) -> Figure:
    rows = [
        Row(panels.MCE_TITLE, table, "MCE"),
        Row("Error of the eigenspace: the sine of its largest angle with the true one", table, "eigenspace"),
    ]
    return panels.figure_of(rows, "Figure 3. Groups and eigenspace in setting 2", table)


FIGURE = SimulatedFigure("figure3", (GRID,), trial, draw)

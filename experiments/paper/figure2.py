"""The paper's Figure 2: recovering Ω and Θ in setting 1. To add a baseline to it, see `methods.py`.

Its grid equals Figure 1's, so a command that asks for both fits each draw once.
"""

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
    """The loss of Ω after the paper's k-means, and that of Θ's support at each method's own threshold."""
    shown = methods.in_figure(2, GRID.setting)
    omega = replicate.omega_losses(shown, treatments=["equal"])
    theta = replicate.support_losses(shown, treatments=["own cut"])
    return omega | theta


def draw(table: pl.DataFrame) -> Figure:
    rows = [
        Row("L2 loss of Ω: its relative squared error", table, "L2", panels.log_scale),
        Row("L0 loss of Θ: the share of entries on the wrong side of its support", table, "L0"),
    ]
    return panels.figure_of(rows, "Figure 2. Recovering Ω and Θ in setting 1", table)


FIGURE = SimulatedFigure("figure2", (GRID,), trial, draw)

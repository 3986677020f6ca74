"""Every method in `methods.py`, and an oracle, on the draws of Figures 1 to 3 and with further last steps."""

import polars as pl
from matplotlib.figure import Figure

from experiments.paper import figure1, figure3, methods, panels
from experiments.paper.columns import SimulatedFigure
from experiments.paper.panels import Row
from experiments.paper.replicate import Replicate, Scores

GRIDS = figure1.GRID, figure3.GRID


def trial(replicate: Replicate) -> Scores:
    """The measures of Figures 1 to 3. Setting 1 adds a weighted k-means, and one threshold for every Θ."""
    setting = replicate.grid.setting
    everyone = methods.in_setting(setting)
    treatments = ["equal", "weighted"] if setting == 1 else ["equal"]
    scores = replicate.clustering_errors(everyone, treatments) | replicate.oracle_errors(treatments)
    if setting == 1:
        scores |= replicate.omega_losses(everyone, treatments)
        scores |= replicate.support_losses(everyone, treatments=["own cut", "same cut"])
    else:
        scores |= replicate.eigenspace_errors(everyone)
    return scores


def draw(table: pl.DataFrame) -> Figure:
    equal = table.filter(setting=1, treatment="equal")
    weighted = table.filter(setting=1, treatment="weighted")
    same_cut = table.filter(setting=1, treatment="same cut")
    setting_2 = table.filter(setting=2)
    shares = panels.log_scale_with_zero
    rows = [
        Row("Setting 1: MCE by the paper's k-means, in which all nodes count equally", equal, "MCE", shares),
        Row("Setting 1: MCE by k-means with nodes weighted by their precision", weighted, "MCE", shares),
        Row("Setting 1: L2 loss of Ω after that weighted k-means", weighted, "L2", panels.log_scale),
        Row("Setting 1: L0 loss of Θ, with every method's residuals cut at σ √(2 log n²)", same_cut, "L0"),
        Row("Setting 2: MCE by the paper's k-means", setting_2, "MCE", shares),
        Row("Setting 2: error of the eigenspace", setting_2, "eigenspace"),
    ]
    return panels.figure_of(rows, "Further baselines and last steps", table)


FIGURE = SimulatedFigure("more_baselines", GRIDS, trial, draw)

"""Run the simulated figures, as one sweep over λ for each K: a column of panels.

Figures that have the same grid share their sweeps, so each method is fitted once on each draw.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import polars as pl
from jax import Array
from matplotlib.figure import Figure

from experiments.internals import AnyArray
from experiments.output import drawing, tables
from experiments.paper import pilots
from experiments.paper.algorithm3 import Tuning
from experiments.paper.grid import Grid, GridChanges
from experiments.paper.replicate import Line, Replicate, Scores
from experiments.running.study import Part, Setup, Study

_CELL = "setting", "measure", "treatment", "groups", "signal", "method"
_CAPTION = "nodes", "views", "rank", "noise", "quick"
_OWN_SIZES = "noise_size", "deviation_rate"  # columns only where they replace the setting's


class SimulatedFigure(NamedTuple):
    """A figure of the paper's simulations.

    Attributes:
        name: The name of its study and its files.
        grids: What to simulate.
        trial: The scores on one replicate. It is compiled, so it must be written in JAX.
        draw: The figure, from its CSV.
    """

    name: str
    grids: tuple[Grid, ...]
    trial: Callable[[Replicate], Scores]
    draw: Callable[[pl.DataFrame], Figure]


class Column(NamedTuple):
    """One sweep: a K of a grid, the λ to run, the figures that score it, and whether pilots tune the fit."""

    grid: Grid
    groups: int
    signals: tuple[float, ...]
    figures: tuple[SimulatedFigure, ...]
    with_pilots: bool


def shared_trial(key: Array, signal: float, column: Column, tuning: Tuning) -> dict[str, AnyArray]:
    """Draw the views once, and run the trial of each figure on them."""
    truth = column.grid.simulate(key, column.groups, signal)
    replicate = Replicate(truth, column.grid, tuning)
    outputs = {}
    # The further baselines come last and cluster every method, so in reverse one k-means loop serves all.
    for figure in reversed(column.figures):
        for line, score in figure.trial(replicate).items():
            outputs[tables.output_name(figure.name, *line)] = score
    return outputs


def sweep_column(setup: Setup, column: Column) -> pl.DataFrame:
    """The mean of each score at each λ."""
    grid = column.grid
    tuning = pilots.tune(setup, grid) if column.with_pilots else pilots.packaged(grid.nodes)
    trial = partial(shared_trial, column=column, tuning=tuning)
    result = setup.sweep(trial, {"signal": list(column.signals)}, grid.replicates)
    constants = {**grid._asdict(), "groups": column.groups, "quick": setup.quick, **tuning._asdict()}
    names = "setting", "groups", *_CAPTION, *Tuning._fields
    means = tables.means(result, "figure", *Line._fields)
    changed = [name for name in _OWN_SIZES if constants[name] is not None]
    return means.with_columns(pl.lit(constants[name]).alias(name) for name in (*names, *changed))


def _parts(
    figure: SimulatedFigure, asked: Sequence[SimulatedFigure], changes: GridChanges, setup: Setup
) -> list[Part]:
    parts = []
    for declared in figure.grids:
        grid = declared.as_asked(setup.quick, changes)
        fewer_signals = setup.quick and "signals" not in changes
        for groups in grid.groups:
            column = Column(
                grid=grid,
                groups=groups,
                signals=grid.signals[len(grid.signals) // 2 :: 2] if fewer_signals else grid.signals,
                figures=tuple(other for other in asked if declared in other.grids),
                with_pilots=grid != declared.tiny(),
            )
            parts.append(partial(sweep_column, setup, column))
    return parts


def _write(figure: SimulatedFigure, runs: pl.DataFrame, out: Path) -> None:
    own = runs.filter(figure=figure.name)
    changed = [name for name in _OWN_SIZES if name in own.columns]
    tables.write_table(own.select(*_CELL, *tables.SUMMARY, *_CAPTION, *changed).sort(_CELL), out, figure.name)
    tables.update_table(runs.select("setting", "nodes", *Tuning._fields), out, "tuning", key="setting")


def _draw(figure: SimulatedFigure, out: Path) -> None:
    table = pl.read_csv(out / f"{figure.name}.csv")
    drawing.write_figure(figure.draw(table), out, figure.name)


def as_studies(figures: Sequence[SimulatedFigure], changes: GridChanges) -> dict[str, Study]:
    """The figures of one command, as studies that share their parts."""
    return {
        figure.name: Study(
            parts=partial(_parts, figure, figures, changes),
            write=partial(_write, figure),
            draw=partial(_draw, figure),
        )
        for figure in figures
    }

"""The flags that draw Figures 1 to 3 on another grid."""

import argparse
import math
from collections.abc import Sequence
from typing import cast

from experiments.output import folders
from experiments.paper.columns import SimulatedFigure
from experiments.paper.grid import NOISES, Grid, GridChanges
from experiments.running.flags import positive


def add_to(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of `GridChanges`."""
    group = parser.add_argument_group("Figures 1 to 3 on another grid")
    group.add_argument("--nodes", type=positive, metavar="N", help="n (default: 500)")
    group.add_argument("--views", type=positive, metavar="M", help="m (default: 3)")
    group.add_argument("--rank", type=positive, metavar="R", help="r (default: 25)")
    group.add_argument("--groups", type=positive, nargs="+", metavar="K", help="(default: 25 50 75 100)")
    group.add_argument("--signals", type=float, nargs="+", metavar="λ", help="(default: the setting's five)")
    group.add_argument("--noise", choices=NOISES, help="the law of E (default: the paper's, half of it zero)")
    group.add_argument("--noise-size", type=float, metavar="σ", help="in every view (default: the setting's)")
    group.add_argument("--deviation-rate", type=float, metavar="SHARE", help="of Θ (default: the setting's)")


def _check(parser: argparse.ArgumentParser, grid: Grid) -> None:
    if not grid.rank <= min(grid.groups) <= max(grid.groups) < grid.nodes:
        sizes = f"{grid.rank}, {list(grid.groups)} and {grid.nodes}"
        parser.error(f"--rank ≤ --groups < --nodes must hold, but they are {sizes}")
    if not all(0 < signal < math.inf for signal in grid.signals):
        parser.error("--signals must be above zero")
    if grid.noise_size is not None and not 0 < grid.noise_size < math.inf:
        parser.error("--noise-size must be above zero")
    if grid.deviation_rate is not None and not 0 <= grid.deviation_rate <= 1:
        parser.error("--deviation-rate must be from 0 to 1")


def read(
    parser: argparse.ArgumentParser, arguments: argparse.Namespace, figures: Sequence[SimulatedFigure]
) -> GridChanges:
    """The changes that the flags ask for. Those with which some figure cannot run are refused."""
    given: dict[str, object] = {}
    for name in GridChanges.__annotations__:
        value = getattr(arguments, name)
        if isinstance(value, list):
            given[name] = tuple(sorted(set(value)))
        elif value is not None:
            given[name] = value
    changes = cast(GridChanges, given)

    if changes and folders.is_committed(arguments.out):
        parser.error("another grid would write over the committed results; give --out")
    for figure in figures:
        for grid in figure.grids:
            _check(parser, grid.as_asked(arguments.quick, changes))
    return changes

"""What a study gives the command, and what the command gives a study."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeAlias

import jax
import numpy as np
import polars as pl
from jax import Array

import mslbm_jax as ms
from experiments.internals import Sweep
from experiments.running import versions

Part: TypeAlias = partial[pl.DataFrame]
"""A piece of a study's work, which returns a table: a partial of a top-level function.

Its arguments must pickle, since it may run in another process or be taken from an earlier run.
"""


class Size(NamedTuple):
    """The n, r and K of simulated views."""

    n: int
    rank: int
    groups: int


QUICK_SIZE = Size(n=120, rank=4, groups=6)  # quick runs share one size, and so their compiled programs
_QUICK_REPLICATES = 2
_RUNS_FOR_PROGRESS = 50  # a shorter sweep shows no progress


class Setup(NamedTuple):
    """How the command asks a study to run.

    Attributes:
        quick: Whether to run a tiny version.
        store: Where sweeps keep their runs.
        replicates: How many, in place of the study's own number.
        vmap: How many runs of a jittable trial to vmap over, in place of the number that `ms.sweep` chooses.
        folder: The data, for a study that ``needs`` them.
    """

    quick: bool
    store: Path
    replicates: int | None = None
    vmap: int | None = None
    folder: Path | None = None

    def data_folder(self) -> Path:
        """The folder of a study that ``needs`` one."""
        if self.folder is None:
            raise ValueError("this study needs a folder of data")
        return self.folder

    def sweep(
        self,
        trial: Callable[..., object],
        grid: Mapping[str, Sequence[object]],
        replicates: int,
        jit: bool = True,
        key: Array | None = None,
    ) -> Sweep:
        """`ms.sweep` with the command's store and flags. ``jit=False`` is for an untraced trial."""
        if self.replicates:
            replicates = self.replicates
        elif self.quick:
            replicates = min(replicates, _QUICK_REPLICATES)
        runs = replicates * math.prod(len(values) for values in grid.values())
        subfolder = "compiled trials" if jit else versions.version(partial(trial), self.store)
        with warnings.catch_warnings():
            # The sweep warns that it cannot see all that an untraced trial uses. The subfolder's name does.
            warnings.filterwarnings("ignore", "Runs came from the store")
            return ms.sweep(
                trial,
                grid,
                replicates,
                key=key,
                jit=jit,
                batch_size=self.vmap,
                store=self.store / subfolder,
                progress=runs >= _RUNS_FOR_PROGRESS,
            )


class Study(NamedTuple):
    """What ``python -m experiments`` needs to know of a study.

    Attributes:
        parts: ``parts(setup)`` lists the work. Each part runs on one core.
        write: ``write(runs, out)`` writes the CSVs, given the parts' tables one below another.
        draw: ``draw(out)`` draws the figures from the CSVs.
        needs: What the folder must hold, for a study of data that are not part of the project.
    """

    parts: Callable[[Setup], Sequence[Part]]
    write: Callable[[pl.DataFrame, Path], None]
    draw: Callable[[Path], None]
    needs: str = ""


def numpy_generator(key: Array, *more_seeds: int) -> np.random.Generator:
    """NumPy's generator for the key of a trial that is not traced."""
    return np.random.default_rng([*jax.random.key_data(key).tolist(), *more_seeds])

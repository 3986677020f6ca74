"""Check a grid, divide its parameters into static and traced ones, and list its runs."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from jax import Array

from mslbm_jax.numerics.types import AnyArray, PyTree

Value: TypeAlias = Any
"""One value of a parameter. It is whatever the trial takes: a number, a name, an array, a function."""

Grid: TypeAlias = Mapping[str, Sequence[Value] | AnyArray]
"""The values that each parameter takes."""

Parameters: TypeAlias = dict[str, Value]
"""Keyword arguments of a trial."""

_NUMERIC_TYPES = (int, float, list, tuple, np.generic, np.ndarray, Array)


class Runs(NamedTuple):
    """What varies among the runs of a cell. Each array has an entry for each run.

    Attributes:
        replicate: The number of the replicate, which sets the run's key.
        parameters: The values of the traced parameters.
    """

    replicate: np.ndarray
    parameters: dict[str, PyTree]

    def at(self, indices: int | np.ndarray) -> "Runs":
        """One of the runs, or several."""
        return jax.tree.map(lambda column: column[indices], self)


class Plan(NamedTuple):
    """The runs of a sweep: the same ``runs`` for each combination of the static parameters.

    Attributes:
        axes: The values of each parameter, and then the numbers of the replicates.
        static: The names of the static parameters.
        runs: Each combination of the traced parameters and the replicates.
    """

    axes: dict[str, list[Value]]
    static: list[str]
    runs: Runs

    @property
    def runs_per_cell(self) -> int:
        return len(self.runs.replicate)

    @property
    def total_runs(self) -> int:
        return math.prod(len(values) for values in self.axes.values())

    @property
    def loop_order(self) -> list[str]:
        """The names of the axes as the runs go through them, from the outermost loop to the innermost."""
        return [*self.static, *self.runs.parameters, "replicate"]

    def static_combinations(self) -> Iterator[Parameters]:
        """The static parameters of each cell."""
        for values in itertools.product(*(self.axes[name] for name in self.static)):
            yield dict(zip(self.static, values, strict=True))


def make_plan(grid: Grid, replicates: int, static: Collection[str]) -> Plan:
    """List the runs of a grid. Parameters are traced if they can be, unless ``static`` names them."""
    axes = {name: _as_list(name, values) for name, values in grid.items()}
    if "replicate" in axes:
        raise ValueError("'replicate' names the axis of replicates, so it cannot be a parameter")
    unknown = set(static) - set(axes)
    if unknown:
        raise ValueError(f"static names {sorted(unknown)}, which the grid does not have")

    traced = [name for name in axes if name not in static and _is_traceable(axes[name])]
    lengths = [len(axes[name]) for name in traced]
    *value_indices, replicate = (index.ravel() for index in np.indices([*lengths, replicates]))
    parameters = {
        name: _stack([axes[name][index] for index in indices])
        for name, indices in zip(traced, value_indices, strict=True)
    }
    return Plan(
        axes=axes | {"replicate": list(range(replicates))},
        static=[name for name in axes if name not in traced],
        runs=Runs(replicate=replicate, parameters=parameters),
    )


def _as_list(name: str, values: Sequence[Value] | AnyArray) -> list[Value]:
    if isinstance(values, str) or not hasattr(values, "__len__") or len(values) == 0:
        raise ValueError(f"the grid needs a list of one or more values for {name!r}, not {values!r}")
    return values.tolist() if isinstance(values, np.ndarray | Array) else list(values)


def _stack(values: list[Value]) -> PyTree:
    """A parameter's values as one array. Named tuples give one named tuple, with an array for each field."""
    if hasattr(values[0], "_fields"):
        return jax.tree.map(lambda *field: np.asarray(field), *values)
    return np.asarray(values)


def _is_traceable(values: list[Value]) -> bool:
    """Whether these are floats, or float arrays of one shape. Whole numbers, such as a rank, set shapes."""
    if not all(isinstance(value, _NUMERIC_TYPES) for value in values):
        return False
    try:
        stacked = _stack(values)
    except (ValueError, TypeError):  # arrays of different shapes, or random keys
        return False
    return {array.dtype.kind for array in jax.tree.leaves(stacked)} == {"f"}

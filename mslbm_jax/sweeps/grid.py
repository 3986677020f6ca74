"""The runs of a grid, and their outputs as arrays in the grid's shape."""

import itertools
import math
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

Outputs = dict[str, np.ndarray]


class Plan(NamedTuple):
    """The runs of a sweep. Each cell of the static parameters has the same ones.

    Attributes:
        axes: The grid's values, and then the replicates' numbers.
        static: The names of the static parameters.
        traced: The value of each other parameter in each run of such a cell.
        replicates: The replicate's number in each.
    """

    axes: dict[str, list[Any]]
    static: list[str]
    traced: dict[str, Any]
    replicates: np.ndarray

    @property
    def total(self) -> int:
        """How many runs there are in all."""
        return math.prod(map(len, self.axes.values()))

    def static_cells(self) -> Iterator[dict[str, Any]]:
        """Each combination of the static parameters."""
        for cell in itertools.product(*(self.axes[name] for name in self.static)):
            yield dict(zip(self.static, cell, strict=True))

    def check(self, names: Collection[str]) -> None:
        """Refuse outputs that a table could not tell from the parameters."""
        if clash := set(names) & set(self.axes):
            raise ValueError(f"the function returns {sorted(clash)}, which already names an axis")

    def arrange(self, outputs: Sequence[Outputs | Exception]) -> Outputs:
        """One array for each output, with NaN where a run failed or did not return it."""
        finished = [{} if isinstance(run, Exception) else run for run in outputs]
        if errors := [run for run in outputs if isinstance(run, Exception)]:
            if len(errors) == len(outputs):
                raise errors[0]
            message = f"{len(errors)} of {len(outputs)} runs failed, the first with {errors[0]!r}"
            warnings.warn(message, stacklevel=3)
        order = [*self.static, *self.traced, "replicate"]
        shape, places = [len(self.axes[name]) for name in order], list(map(list(self.axes).index, order))
        names, values = dict.fromkeys(name for run in finished for name in run), {}
        self.check(names)
        for name in names:
            own, *others = {run[name].shape for run in finished if name in run}
            if others:
                raise ValueError(
                    f"the shape of the output {name!r} varies over the grid; return a summary of it"
                )
            stack = np.stack([run[name] if name in run else np.full(own, np.nan, "f") for run in finished])
            values[name] = np.moveaxis(stack.reshape(*shape, *own), range(len(shape)), places)
        return values


def _stacked(values: list[Any]) -> Any:
    """One array, or for named tuples one for each field."""
    if hasattr(values[0], "_fields"):
        return jax.tree.map(lambda *each: np.asarray(each), *values)
    return np.asarray(values)


def _is_traceable(values: list[Any]) -> bool:
    """Floats, and float arrays of one shape. Whole numbers, such as a rank, usually set shapes."""
    kinds = int, float, list, tuple, np.generic, np.ndarray, Array
    try:
        plain = all(isinstance(value, kinds) for value in values)
        return plain and {each.dtype.kind for each in jax.tree.leaves(_stacked(values))} == {"f"}
    except (ValueError, TypeError):  # shapes that differ, or keys
        return False


def plan(grid: Mapping[str, Sequence[Any]], replicates: int, static: Collection[str]) -> Plan:
    """Check a grid, and list its runs."""
    axes = {}
    for name, values in grid.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"the grid needs a list of one or more values for {name!r}, not {values!r}")
        axes[name] = values.tolist() if isinstance(values, np.ndarray | Array) else list(values)
    if "replicate" in axes:
        raise ValueError("'replicate' names the axis of replicates, so it cannot be a parameter")
    if unknown := set(static) - set(axes):
        raise ValueError(f"static names {sorted(unknown)}, which the grid does not have")
    names = [name for name, axis in axes.items() if name not in static and _is_traceable(axis)]
    *places, numbers = np.indices([*(len(axes[name]) for name in names), replicates]).reshape(
        len(names) + 1, -1
    )
    return Plan(
        axes | {"replicate": list(range(replicates))},
        [name for name in axes if name not in names],
        {name: _stacked([axes[name][k] for k in place]) for name, place in zip(names, places, strict=True)},
        numbers,
    )

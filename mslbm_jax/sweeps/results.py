"""A sweep's results as arrays, tables and a plot. Polars and Matplotlib load only when they are needed."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

_SUMMARY = "output", "mean", "se", "runs", "failed"


def _moments(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean of the finite values, its standard error, and their number. Too few of them give NaN."""
    finite = np.isfinite(values)
    count, values = finite.sum(axis), np.where(finite, values, 0).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis) / count
        squares = np.sum((values - np.expand_dims(mean, axis)) ** 2, axis, where=finite)
        return mean, np.sqrt(squares / (count - 1) / count), count


def _labels(values: Sequence[Any]) -> list[Any]:
    """A parameter's values as a column of one type: as they are if that can be, and otherwise as text."""
    plain = [each.tolist() if hasattr(each, "tolist") else each for each in values]
    for kinds in (int, float), str:
        if all(each is None or isinstance(each, kinds) for each in plain):
            return plain
    return [getattr(each, "__name__", None) or str(each) for each in plain]


class Sweep(NamedTuple):
    """The results of `sweep`, as labelled arrays.

    Attributes:
        axes: The values along each axis: the grid's parameters in their order, then ``"replicate"``.
        values: One array for each output. Its leading axes are ``axes``; any others are the output's own.
            It has NaN where a run raised an error, or did not return that output.
    """

    axes: dict[str, list[Any]]
    values: dict[str, np.ndarray]

    def table(self) -> dict[str, list[Any]]:
        """Tidy columns, with a row for each cell and replicate: pass them to a pandas or Polars DataFrame."""
        cells = list(itertools.product(*self.axes.values()))
        columns = {name: [cell[place] for cell in cells] for place, name in enumerate(self.axes)}
        for name, array in self.values.items():
            columns[name] = array.reshape(len(cells), *array.shape[len(self.axes) :]).tolist()
        return columns

    def frame(self) -> Any:
        """`table` as a Polars DataFrame."""
        import polars as pl

        labelled = self._replace(axes={name: _labels(axis) for name, axis in self.axes.items()})
        return pl.DataFrame(labelled.table(), strict=False)

    def _numbers(self) -> dict[str, np.ndarray]:
        """The numeric outputs, with each entry of an array on its own, such as ``weights[0]``."""
        return {
            name + (str(list(index)) if index else ""): array[(..., *index)]
            for name, array in self.values.items()
            if array.dtype.kind not in "USc"
            for index in np.ndindex(array.shape[len(self.axes) :])
        }

    def means(self) -> Any:
        """A Polars DataFrame with a row for each cell and output.

        After the parameters come ``output``, ``mean``, its standard error ``se``, how many ``runs`` these
        are of, and how many ``failed``. A value that is not finite has failed, and is left out.
        """
        import polars as pl

        *names, _ = self.axes
        if clash := set(names) & set(_SUMMARY):
            raise ValueError(f"the means have columns {sorted(clash)} of their own; rename those parameters")
        cells, total = (
            list(itertools.product(*(_labels(self.axes[name]) for name in names))),
            len(self.axes["replicate"]),
        )
        rows = [
            (*cell, output, float(mean), float(error), int(count), total - int(count))
            for output, array in self._numbers().items()
            for cell, mean, error, count in zip(cells, *map(np.ravel, _moments(array, -1)), strict=True)
        ]
        return pl.DataFrame(rows, [*names, *_SUMMARY], orient="row", strict=False, infer_schema_length=None)

    def plot(
        self, x: str | None = None, outputs: str | Sequence[str] | None = None, *, ax: Any = None
    ) -> Any:
        """Draw the means against one parameter, in bands of one standard error, and return the axes.

        There is a line for each output and each combination of the other parameters. Its label counts the
        runs that failed.

        Args:
            x: The parameter along the axis; the grid's first by default.
            outputs: Which to draw; all by default.
            ax: Matplotlib axes; a new figure by default.
        """
        import matplotlib.pyplot as plt

        (*names, _), numbers = self.axes, self._numbers()
        x = next(iter(names), "") if x is None else x
        chosen = (
            list(numbers) if outputs is None else [outputs] if isinstance(outputs, str) else list(outputs)
        )
        if x not in names:
            raise ValueError(f"x must be one of the parameters {names}, not {x!r}")
        if unknown := [name for name in chosen if name not in numbers]:
            raise ValueError(f"there is no output {unknown[0]!r}; there are {list(numbers)}")
        ax = plt.subplots(layout="constrained")[1] if ax is None else ax
        places, order = _labels(self.axes[x]), np.arange(len(self.axes[x]))
        if all(isinstance(place, int | float) for place in places):
            order = np.argsort(places)
        else:
            places = list(map(str, places))
        others = [
            [f"{name} = {value}" for value in _labels(self.axes[name])]
            for name in names
            if name != x and len(self.axes[name]) > 1
        ]
        for output in chosen:
            runs = np.moveaxis(numbers[output], names.index(x), -2)[..., order, :]
            for words, line in zip(
                itertools.product(*others), runs.reshape(-1, *runs.shape[-2:]), strict=True
            ):
                mean, error, count = _moments(line, -1)
                label = ", ".join(words if words and len(chosen) == 1 else [output, *words])
                if failed := line.size - count.sum():
                    label += f" ({failed} failed)"
                (drawn,) = ax.plot(along := np.array(places)[order], mean, "o-", markersize=4, label=label)
                ax.fill_between(along, mean - error, mean + error, color=drawn.get_color(), alpha=0.2, lw=0)
        ax.set(xlabel=x, ylabel=chosen[0] if len(chosen) == 1 else "mean")
        ax.legend()
        return ax

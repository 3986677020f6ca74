"""What a sweep returns. Polars and Matplotlib are loaded only when a table or a plot needs them."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mslbm_jax.sweeps.grid import Value
from mslbm_jax.sweeps.summaries import Summary, labels, summarise

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.axes import Axes

_COLUMNS_OF_MEANS = ("output", "mean", "se", "runs", "failed")


class OneDraw(list[Value]):
    """The replicates of a trial that never reads its key. They are copies, so they give no standard error."""


class Sweep(NamedTuple):
    """The results of `sweep`, as labelled arrays.

    Attributes:
        axes: The values along each axis: the grid's parameters in their order, then ``"replicate"``.
        values: One array for each output. Its leading axes are ``axes``; any others are the output's own.
            It has NaN where a run raised an error, or did not return that output.
    """

    axes: dict[str, list[Value]]
    values: dict[str, np.ndarray]

    def table(self) -> dict[str, list[Value]]:
        """Tidy columns, with a row for each cell and replicate: pass them to a pandas or Polars DataFrame."""
        rows = list(itertools.product(*self.axes.values()))
        columns = {name: [row[position] for row in rows] for position, name in enumerate(self.axes)}
        for name, array in self.values.items():
            output_shape = array.shape[len(self.axes) :]
            columns[name] = array.reshape(len(rows), *output_shape).tolist()
        return columns

    def frame(self) -> "pl.DataFrame":
        """`table` as a Polars DataFrame."""
        import polars as pl

        labelled = self._replace(axes={name: labels(values) for name, values in self.axes.items()})
        return pl.DataFrame(labelled.table(), strict=False)

    def means(self) -> "pl.DataFrame":
        """A Polars DataFrame with a row for each cell and output.

        After the parameters come ``output``, ``mean``, its standard error ``se``, how many ``runs`` these
        are of, and how many ``failed``. A value that is not finite has failed, and is left out.
        """
        import polars as pl

        parameters = self._parameters()
        clashing = set(parameters) & set(_COLUMNS_OF_MEANS)
        if clashing:
            raise ValueError(
                f"the means have columns {sorted(clashing)} of their own; rename those parameters"
            )

        cells = list(itertools.product(*(labels(values) for values in parameters.values())))
        rows = []
        for output, summary in self._summaries().items():
            for index, cell in enumerate(cells):
                mean = summary.mean.item(index)
                standard_error = summary.standard_error.item(index)
                runs = summary.runs.item(index)
                failed = summary.failed.item(index)
                rows.append((*cell, output, mean, standard_error, runs, failed))
        columns = [*parameters, *_COLUMNS_OF_MEANS]
        return pl.DataFrame(rows, columns, orient="row", strict=False, infer_schema_length=None)

    def plot(
        self,
        x: str | None = None,
        outputs: str | Sequence[str] | None = None,
        *,
        y: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the means against one parameter, in bands of one standard error, and return the axes.

        There is a line for each output and each combination of the other parameters. Its label counts the
        runs that failed.

        Args:
            x: The parameter along the axis; the grid's first by default.
            outputs: Which to draw; all by default.
            y: A second parameter, for a heat map of one output over the two. ``plot(x, y)`` will do.
            ax: Matplotlib axes; a new figure by default.
        """
        from mslbm_jax.sweeps.plot import plot_heat_map, plot_means

        parameters = self._parameters()
        if x is None:
            x = next(iter(parameters), "")
        if x not in parameters:
            raise ValueError(f"x must be one of the parameters {list(parameters)}, not {x!r}")

        summaries = self._summaries()
        if y is None and isinstance(outputs, str) and outputs in parameters:  # No output has such a name.
            y = outputs
            outputs = None
        if y is not None and (y not in parameters or y == x):
            raise ValueError(f"y must be another of the parameters {list(parameters)}, not {y!r}")
        if outputs is None:
            outputs = list(summaries)
        elif isinstance(outputs, str):
            outputs = [outputs]
        for name in outputs:
            if name not in summaries:
                raise ValueError(f"there is no output {name!r}; there are {list(summaries)}")
        chosen = {name: summaries[name] for name in outputs}
        return (
            plot_means(parameters, chosen, x, ax)
            if y is None
            else plot_heat_map(parameters, chosen, x, y, ax)
        )

    def _summaries(self) -> dict[str, Summary]:
        summaries = summarise(self.values, len(self.axes))
        if not isinstance(self.axes["replicate"], OneDraw):
            return summaries
        return {
            name: own._replace(standard_error=np.nan * own.mean, runs=own.runs.clip(max=1))
            for name, own in summaries.items()
        }

    def _parameters(self) -> dict[str, list[Value]]:
        return {name: values for name, values in self.axes.items() if name != "replicate"}

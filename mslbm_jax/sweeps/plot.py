"""Draw a sweep's means against one parameter, or over two."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from mslbm_jax.sweeps.grid import Value
from mslbm_jax.sweeps.summaries import Summary, labels


def plot_means(
    parameters: Mapping[str, Sequence[Value]], summaries: Mapping[str, Summary], x: str, ax: Axes | None
) -> Axes:
    """Draw a line along ``x`` for each output and each combination of the other parameters."""
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    positions, order = _positions(parameters[x])
    others = {name: labels(values) for name, values in parameters.items() if name != x}
    x_axis = list(parameters).index(x)

    for output, summary in summaries.items():
        along_x = [np.moveaxis(statistic, x_axis, -1)[..., order] for statistic in summary]
        for combination in np.ndindex(*(len(values) for values in others.values())):
            line = Summary._make(statistic[combination] for statistic in along_x)
            words = _varying_parameters(others, combination)
            if len(summaries) > 1 or not words:
                words = [output, *words]
            _draw_line(ax, positions, line, label=", ".join(words))

    ax.set_xlabel(x)
    ax.set_ylabel(next(iter(summaries)) if len(summaries) == 1 else "mean")
    ax.legend()
    return ax


def plot_heat_map(
    parameters: Mapping[str, Sequence[Value]],
    summaries: Mapping[str, Summary],
    x: str,
    y: str,
    ax: Axes | None,
) -> Axes:
    """Draw one output's means, with a cell for each pair of values. A cell whose runs all failed is blank."""
    others = [name for name, values in parameters.items() if name not in (x, y) and len(values) > 1]
    if others:
        raise ValueError(f"a heat map shows two parameters, but {others} vary too")
    if len(summaries) != 1:
        raise ValueError(f"a heat map shows one output; name one of {list(summaries)}")
    if ax is None:
        _, ax = plt.subplots(layout="constrained")
    ((output, summary),) = summaries.items()
    columns, column_order = _positions(parameters[x])
    rows, row_order = _positions(parameters[y])
    axes = [list(parameters).index(name) for name in (y, x)]
    means = np.moveaxis(summary.mean, axes, (0, 1)).reshape(len(rows), len(columns))

    image = ax.imshow(means[np.ix_(row_order, column_order)], origin="lower", aspect="auto")
    failed = summary.failed.sum()
    ax.figure.colorbar(image, ax=ax, label=f"{output} ({failed} failed)" if failed else output)
    for axis, name, points in (ax.xaxis, x, columns), (ax.yaxis, y, rows):
        texts = [f"{point:.3g}" if isinstance(point, float) else str(point) for point in points.tolist()]
        axis.set_ticks(range(len(points)), texts)
        axis.set_label_text(name)
    return ax


def _positions(values: Sequence[Value]) -> tuple[np.ndarray, np.ndarray]:
    """The points along the x-axis, and their indices in the grid. Only numbers are sorted."""
    points = labels(values)
    if all(isinstance(point, int | float) for point in points):
        numbers = np.array(points)
        order = np.argsort(numbers)
        return numbers[order], order
    return np.array([str(point) for point in points]), np.arange(len(points))


def _varying_parameters(parameters: Mapping[str, Sequence[Value]], combination: Sequence[int]) -> list[str]:
    """``name = value`` for each parameter that has more than one value."""
    return [
        f"{name} = {values[index]}"
        for (name, values), index in zip(parameters.items(), combination, strict=True)
        if len(values) > 1
    ]


def _draw_line(ax: Axes, positions: np.ndarray, line: Summary, label: str) -> None:
    failed = line.failed.sum()
    if failed:
        label += f" ({failed} failed)"
    (drawn,) = ax.plot(positions, line.mean, "o-", markersize=4, label=label)
    lower = line.mean - line.standard_error
    upper = line.mean + line.standard_error
    ax.fill_between(positions, lower, upper, color=drawn.get_color(), alpha=0.2, linewidth=0)

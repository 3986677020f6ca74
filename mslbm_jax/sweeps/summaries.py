"""What a sweep's tables and its plot share: means over the replicates, and labels for the parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mslbm_jax.sweeps.grid import Value
from mslbm_jax.sweeps.outputs import Outputs


class Summary(NamedTuple):
    """One scalar output over the replicates. Each array has an axis for each parameter.

    Attributes:
        mean: The mean of the finite values, or NaN if there are none.
        standard_error: That of the mean, or NaN if there are fewer than two.
        runs: How many values are finite.
        failed: How many are not.
    """

    mean: np.ndarray
    standard_error: np.ndarray
    runs: np.ndarray
    failed: np.ndarray


def summarise(values: Outputs, grid_axes: int) -> dict[str, Summary]:
    """Summarise each output of real numbers. Each entry of an array gets a name, such as ``weights[0]``.

    Args:
        values: The arrays of a sweep.
        grid_axes: How many of their leading axes are the grid's. The last of those is the replicates'.
    """
    summaries = {}
    for name, array in values.items():
        if array.dtype.kind in "USc":  # text, bytes or complex numbers
            continue
        for entry in np.ndindex(array.shape[grid_axes:]):
            entry_name = f"{name}{list(entry)}" if entry else name
            summaries[entry_name] = _over_last_axis(array[..., *entry])
    return summaries


def _over_last_axis(values: np.ndarray) -> Summary:
    finite = np.isfinite(values)
    runs = finite.sum(axis=-1)
    values = np.where(finite, values, 0).astype(float)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = values.sum(axis=-1) / runs
        variance = np.sum((values - mean[..., None]) ** 2, axis=-1, where=finite) / (runs - 1)
        standard_error = np.sqrt(variance / runs)
    return Summary(mean=mean, standard_error=standard_error, runs=runs, failed=values.shape[-1] - runs)


def labels(values: Sequence[Value]) -> list[float | str | None]:
    """A parameter's values as a column of one type: numbers if all are numbers, and otherwise text."""
    plain = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    given = [value for value in plain if value is not None]
    all_numbers = all(isinstance(value, int | float) for value in given)
    all_text = all(isinstance(value, str) for value in given)
    if all_numbers or all_text:
        return plain
    return [getattr(value, "__name__", None) or str(value) for value in plain]

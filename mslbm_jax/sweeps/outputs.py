"""Name what each run returns, and arrange the outputs of all runs in the shape of the grid."""

import warnings
from collections.abc import Collection, Sequence
from typing import TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from mslbm_jax.numerics.types import PyTree
from mslbm_jax.sweeps.grid import Plan

Outputs: TypeAlias = dict[str, np.ndarray]
"""Arrays by the names of a trial's outputs."""

Outcome: TypeAlias = Outputs | Exception
"""What one run returned, or the error that it raised."""


def name_outputs(returned: PyTree) -> dict[str, ArrayLike]:
    """The leaves of what a trial returns, by their paths, such as ``fit.rank``. A bare array is ``value``."""
    named = {}
    for path, leaf in jax.tree.leaves_with_path(returned):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        named[name or "value"] = leaf
    return named


def check_output_names(names: Collection[str], plan: Plan) -> None:
    """Refuse an output that has the name of a parameter, since a table has a column for each."""
    clashing = set(names) & set(plan.axes)
    if clashing:
        raise ValueError(f"the function returns {sorted(clashing)}, which already names an axis")


def arrange(outcomes: Sequence[Outcome], plan: Plan) -> Outputs:
    """One array for each output, whose leading axes are the grid's. Failed runs are NaN, with a warning."""
    errors = [outcome for outcome in outcomes if isinstance(outcome, Exception)]
    if len(errors) == len(outcomes):
        raise errors[0]
    if errors:
        message = f"{len(errors)} of {len(outcomes)} runs failed, the first with {errors[0]!r}"
        warnings.warn(message, stacklevel=3)

    runs = [{} if isinstance(outcome, Exception) else outcome for outcome in outcomes]
    names = dict.fromkeys(name for run in runs for name in run)
    check_output_names(names, plan)
    return {name: _in_grid_shape(_stack_output(name, runs), plan) for name in names}


def _stack_output(name: str, runs: Sequence[Outputs]) -> np.ndarray:
    """One output of every run, with NaN for the runs that did not return it."""
    shapes = {run[name].shape for run in runs if name in run}
    if len(shapes) > 1:
        raise ValueError(f"the shape of the output {name!r} varies over the grid; return a summary of it")
    missing = np.full(shapes.pop(), np.nan, np.float32)
    return np.stack([run.get(name, missing) for run in runs])


def _in_grid_shape(stacked: np.ndarray, plan: Plan) -> np.ndarray:
    """Unfold the first axis, which goes through the runs, into the grid's axes."""
    lengths = [len(plan.axes[name]) for name in plan.loop_order]
    unfolded = stacked.reshape(*lengths, *stacked.shape[1:])
    positions = [list(plan.axes).index(name) for name in plan.loop_order]
    return np.moveaxis(unfolded, range(len(lengths)), positions)

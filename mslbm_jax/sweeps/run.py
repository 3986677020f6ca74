"""`sweep`: plan the runs, do those that are not in the store, and arrange their outputs."""

import os
import warnings
from collections.abc import Collection

import jax
from jax import Array

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.devices import on_cpu
from mslbm_jax.sweeps.cells import Cell, Trial
from mslbm_jax.sweeps.compiled import CompiledCell
from mslbm_jax.sweeps.grid import Grid, Parameters, make_plan
from mslbm_jax.sweeps.outputs import arrange
from mslbm_jax.sweeps.progress import Progress
from mslbm_jax.sweeps.results import OneDraw, Sweep
from mslbm_jax.sweeps.schedule import Schedule
from mslbm_jax.sweeps.store import Store
from mslbm_jax.sweeps.untraced import UntracedCell

_ONE_DRAW = (
    "The trial never reads its key, so its replicates are copies of one run, and give no standard error. "
    "Draw with jax.random from the key, or pass jit=False."
)


def sweep(
    function: Trial,
    grid: Grid,
    replicates: int = 1,
    *,
    key: Array | None = None,
    static: Collection[str] = (),
    batch_size: int | None = None,
    progress: bool = True,
    store: str | os.PathLike[str] | None = None,
    jit: bool = True,
    threads: int | None = None,
) -> Sweep:
    """Run ``function(key, **parameters)`` for every cell of a grid, several times, on all cores or devices.

    Float parameters are traced, together with the replicates. All others, whole numbers and strings
    included, are static: each of their combinations is compiled once. Replicate i has the key
    ``jax.random.fold_in(key, i)`` in every cell, so cells differ by their parameters alone.

    Args:
        function: It returns an array, or a dict or named tuple of arrays. NaN marks a failure.
        grid: The values of each parameter.
        replicates: How many runs for each cell.
        key: The key that the replicates' keys come from. The default is fixed.
        static: Float parameters to keep static as well.
        batch_size: How many runs one ``vmap`` takes on each device. Memory grows with it. By default it
            follows the size of a run: many small runs get a wide batch, and large ones go one by one.
        progress: Whether to report progress on standard error.
        store: A folder that keeps each finished run, and that several processes may share. A run is reused
            for the same key, parameters and compiled program. With ``jit=False`` the function counts by its
            code and the values that it names, and a warning says what was not checked.
        jit: False calls the function as it is, with the same keys and the grid's own values, so it may use
            any library. A run that raises an error then counts as failed, unless all do.
        threads: How many batches run at once. The default is one for each core for a compiled function on
            a CPU, and otherwise 1.

    >>> import jax, mslbm_jax as ms
    >>> draw = lambda key, scale, n: {"mean": scale * jax.random.normal(key, (n,)).mean()}
    >>> result = ms.sweep(draw, {"scale": [1.0, 2.0], "n": [10, 100, 1000]}, replicates=5, progress=False)
    >>> result.values["mean"].shape
    (2, 3, 5)
    >>> list(result.table())
    ['scale', 'n', 'replicate', 'mean']
    """
    if not jit:
        static = {*grid, *static}
    plan = make_plan(grid, whole_number(replicates, "replicates"), static)
    if batch_size is not None:
        batch_size = whole_number(batch_size, "batch_size")
    threads = _default_threads(jit) if threads is None else whole_number(threads, "threads")
    base_key = jax.random.key(0) if key is None else key
    opened_store = None if store is None else Store(store)

    read_their_key = []

    def make_cell(fixed: Parameters) -> Cell:
        if not jit:
            return UntracedCell(function, base_key, fixed, plan)
        cell = CompiledCell(function, base_key, fixed, plan, batch_size)
        read_their_key.append(cell.reads_key)
        return cell

    with Progress(plan.total_runs, shown=progress) as display:
        schedule = Schedule(plan.runs_per_cell, opened_store, display)
        outcomes = schedule.run(map(make_cell, plan.static_combinations()), threads)
    for unchecked in schedule.unchecked:
        warnings.warn(f"Runs came from the store. Not checked for changes: {unchecked}.", stacklevel=2)
    axes = dict(plan.axes)
    if jit and replicates > 1 and not any(read_their_key):
        warnings.warn(_ONE_DRAW, stacklevel=2)
        axes["replicate"] = OneDraw(axes["replicate"])
    return Sweep(axes=axes, values=arrange(outcomes, plan))


def _default_threads(jit: bool) -> int:
    """As many as keep the cores busy with a compiled trial. A batch has a core for each device of the CPU."""
    if not jit or not on_cpu():
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(cores // jax.local_device_count(), 1)

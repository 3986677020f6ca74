"""Replicates of a function over a grid of parameters."""

from collections.abc import Callable, Collection, Mapping, Sequence
from os import PathLike
from typing import Any

import jax
from jax import Array

from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.sweeps.grid import plan
from mslbm_jax.sweeps.programs import Compiled, Plain
from mslbm_jax.sweeps.progress import Progress
from mslbm_jax.sweeps.results import Sweep
from mslbm_jax.sweeps.schedule import cores, run_all
from mslbm_jax.sweeps.store import Store

__all__ = ["Sweep", "sweep"]


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Sequence[Any]],
    replicates: int = 1,
    *,
    key: Array | None = None,
    static: Collection[str] = (),
    batch_size: int | None = None,
    progress: bool = True,
    store: str | PathLike[str] | None = None,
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
            for the same key, parameters and traced program. With ``jit=False`` there is no program, so the
            code and the values that the function names stand for it, and a warning says what was not checked.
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
    runs = plan(grid, whole_number(replicates, "replicates"), static if jit else {*grid, *static})
    key, on_cpu = jax.random.key(0) if key is None else key, jax.default_backend() == "cpu"
    size = None if batch_size is None else whole_number(batch_size, "batch_size")
    if threads is None:
        threads = max(cores() // jax.local_device_count(), 1) if jit and on_cpu else 1
    programs = (
        Compiled(function, key, fixed, runs, size) if jit else Plain(function, key, fixed, runs)
        for fixed in runs.static_cells()
    )
    outputs = run_all(
        programs,
        None if store is None else Store(store),
        whole_number(threads, "threads"),
        Progress(runs.total, shown=progress),
    )
    return Sweep(runs.axes, runs.arrange(outputs))

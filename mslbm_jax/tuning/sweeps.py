"""Replicates of a function over a grid of parameters."""

import itertools
import math
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from mslbm_jax.numerics.checks import whole_number


class Sweep(NamedTuple):
    """The results of `sweep`, as labelled arrays.

    Attributes:
        axes: The values along each axis: the grid's parameters in their order, then ``"replicate"``.
        values: One array for each output. Its leading axes are ``axes``; any others are the output's own.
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


def _is_traceable(values: list[Any]) -> bool:
    """Floats, and float arrays of one shape. Whole numbers, such as a rank, usually set shapes."""
    if not all(
        isinstance(value, int | float | list | tuple | np.generic | np.ndarray | Array) for value in values
    ):
        return False
    return len({np.shape(value) for value in values}) == 1 and np.asarray(values).dtype.kind == "f"


def _named(outputs: Any) -> dict[str, Any]:
    """Any pytree as a flat mapping; a bare array is called ``value``."""
    leaves = jax.tree.flatten_with_path(outputs)[0]
    return {jax.tree_util.keystr(path, simple=True, separator=".") or "value": leaf for path, leaf in leaves}


def _batched(
    function: Callable[..., Any], key: Array, fixed: dict[str, Any], mesh: Mesh
) -> Callable[..., Any]:
    def one(replicate: Array, parameters: dict[str, Array]) -> dict[str, Any]:
        return _named(function(jax.random.fold_in(key, replicate), **fixed, **parameters))

    if mesh.size == 1:
        return jax.jit(jax.vmap(one))
    spec = PartitionSpec("replicates")
    return jax.jit(jax.shard_map(jax.vmap(one), mesh=mesh, in_specs=spec, out_specs=spec, check_vma=False))


def _show_progress(done: int, total: int, started: float) -> None:
    elapsed = time.monotonic() - started
    line = f"sweep: {done}/{total} runs in {elapsed:.0f} s, about {elapsed * (total / done - 1):.0f} s to go"
    if sys.stderr.isatty():
        print(f"\r{line}\033[K", end="\n" if done == total else "", file=sys.stderr, flush=True)
    elif done == total:
        print(line, file=sys.stderr, flush=True)


def _join(name: str, blocks: list[np.ndarray], shape: tuple[int, ...], order: np.ndarray) -> np.ndarray:
    """Blocks of runs, one for each cell of the static parameters, as one array in the grid's order."""
    if len({block.shape for block in blocks}) > 1:
        raise ValueError(f"the shape of the output {name!r} varies over the grid; return a summary of it")
    joined = np.stack(blocks).reshape(*shape, *blocks[0].shape[1:])
    return np.moveaxis(joined, range(len(shape)), order.tolist())


def sweep(
    function: Callable[..., Any],
    grid: Mapping[str, Sequence[Any]],
    replicates: int = 1,
    *,
    key: Array | None = None,
    static: Collection[str] = (),
    batch_size: int = 4,
    progress: bool = True,
) -> Sweep:
    """Run ``function(key, **parameters)`` for every cell of a grid, several times, on all local devices.

    Float parameters are traced and vmapped together with the replicates. All others, whole numbers and
    strings included, are static: each of their combinations is compiled once. Replicate i has the same key
    in every cell, so cells differ by their parameters alone, and the batch size does not affect any draw.

    Args:
        function: Jittable. It returns an array, or a dict or named tuple of arrays.
        grid: The values of each parameter.
        replicates: How many runs for each cell.
        key: The key that the replicates' keys come from. The default is fixed.
        static: Float parameters to keep static as well.
        batch_size: How many runs each device holds at once. Memory grows with it.
        progress: Whether to report progress on standard error.

    >>> import jax, mslbm_jax as ms
    >>> draw = lambda key, scale, n: {"mean": scale * jax.random.normal(key, (n,)).mean()}
    >>> result = ms.sweep(draw, {"scale": [1.0, 2.0], "n": [10, 100, 1000]}, replicates=5, progress=False)
    >>> result.values["mean"].shape
    (2, 3, 5)
    >>> list(result.table())
    ['scale', 'n', 'replicate', 'mean']
    """
    axes = {}
    for name, values in grid.items():
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"the grid needs a list of one or more values for {name!r}, not {values!r}")
        axes[name] = values.tolist() if isinstance(values, np.ndarray | Array) else list(values)
    if "replicate" in axes:
        raise ValueError("'replicate' names the axis of replicates, so it cannot be a parameter")
    if unknown := set(static) - set(axes):
        raise ValueError(f"static names {sorted(unknown)}, which the grid does not have")
    traced = {
        name: np.asarray(axis) for name, axis in axes.items() if name not in static and _is_traceable(axis)
    }
    looped = [name for name in axes if name not in traced]
    axes["replicate"] = list(range(whole_number(replicates, "replicates")))
    names = [*looped, *traced, "replicate"]
    shape = tuple(len(axes[name]) for name in names)
    *places, replicate = np.indices(shape[len(looped) :]).reshape(len(traced) + 1, -1)

    mesh, runs = Mesh(jax.local_devices(), "replicates"), len(replicate)
    size = mesh.size * min(whole_number(batch_size, "batch_size"), math.ceil(runs / mesh.size))
    report = partial(_show_progress, total=math.prod(shape), started=time.monotonic())
    blocks: list[dict[str, np.ndarray]] = []
    for cell in itertools.product(*(axes[name] for name in looped)):
        run = _batched(
            function, jax.random.key(0) if key is None else key, dict(zip(looped, cell, strict=True)), mesh
        )
        batches = []
        for first in range(0, runs, size):
            chosen = np.minimum(np.arange(first, first + size), runs - 1)  # padding spares a compilation
            parameters = {
                name: traced[name][place[chosen]] for name, place in zip(traced, places, strict=True)
            }
            batches.append(jax.device_get(run(replicate[chosen], parameters)))
            if clash := set(batches[0]) & set(axes):
                raise ValueError(f"the function returns {sorted(clash)}, which already names an axis")
            if progress:
                report(len(blocks) * runs + min(first + size, runs))
        blocks.append(jax.tree.map(lambda *parts: np.concatenate(parts)[:runs], *batches))

    order = np.array([list(axes).index(name) for name in names])
    return Sweep(
        axes, {name: _join(name, [block[name] for block in blocks], shape, order) for name in blocks[0]}
    )

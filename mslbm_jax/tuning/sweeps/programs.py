"""A function in one cell of the static parameters: compiled and vmapped, or called as it is."""

import math
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from mslbm_jax.numerics.staging import compiler_options
from mslbm_jax.tuning.sweeps.grid import Outputs, Plan

_LAPACK = re.compile(r'@lapack_\w(\w+)_ffi.*num_batch_dims = "([1-9])".* : \(tensor<([\dx]+)x')
_SPLIT_FROM = 2e5  # operations, from which JAX splits a batch among its threads
_ALONE = threading.Lock()


def _waits_for_threads(program: str) -> bool:
    """Whether a program has a step that occupies one of XLA's threads while it waits for the others.

    Batched decompositions and Fourier transforms do. Several such programs at once would hang.
    """
    for routine, batched, dimensions in _LAPACK.findall(program):
        shape = [int(size) for size in dimensions.split("x")]
        batch, cost = math.prod(shape[: int(batched)]), max(shape[int(batched) :]) ** 3
        if batch > 1 and batch * cost * (1 if routine == "potrf" else 25) >= _SPLIT_FROM:
            return True
    return "stablehlo.fft" in program


def _named(outputs: Any) -> dict[str, Any]:
    """Any pytree as a flat mapping; a bare array is called ``value``."""
    leaves = jax.tree.flatten_with_path(outputs)[0]
    return {jax.tree_util.keystr(path, simple=True, separator=".") or "value": leaf for path, leaf in leaves}


class Plain:
    """The runs of a function that is not traced, one to a batch."""

    size = 1

    def __init__(self, function: Callable[..., Any], key: Array, fixed: dict[str, Any], runs: Plan) -> None:
        self.function, self.key, self.fixed, self.runs = function, key, fixed, runs
        self.x64 = jax.config.read("jax_enable_x64")  # a thread does not inherit `jax.enable_x64`

    def code(self) -> Any:
        """What a run's outputs depend on, besides its key and parameters."""
        return self.function, self.x64

    def prepare(self) -> None:
        """Do ahead of time what the first run would wait for."""

    def __call__(self, places: Sequence[int]) -> list[Outputs | Exception]:
        """The outputs of the runs at these places in the plan, or their errors."""
        (number,) = self.runs.replicates[places]
        try:
            with jax.enable_x64(self.x64):
                returned = self.function(jax.random.fold_in(self.key, number), **self.fixed)
        except Exception as error:
            return [error]
        outputs = {name: np.asarray(leaf) for name, leaf in _named(returned).items()}
        for name, array in outputs.items():
            if array.dtype == object:
                raise ValueError(f"the output {name!r} must be a number or an array, not {array.flat[0]!r}")
        self.runs.check(outputs)
        return [outputs]


class Compiled(Plain):
    """The runs of a jittable function, ``size`` to a batch, spread over the local devices.

    It is traced at once, under the caller's settings of JAX, and compiled when a run is first needed.
    """

    def __init__(
        self, function: Callable[..., Any], key: Array, fixed: dict[str, Any], runs: Plan, batch_size: int
    ) -> None:
        super().__init__(function, key, fixed, runs)
        mesh = Mesh(jax.local_devices(), "replicates")
        self.size = mesh.size * min(batch_size, math.ceil(len(runs.replicates) / mesh.size))

        @jax.jit
        def one(key: Array, number: Array, parameters: dict[str, Array]) -> dict[str, Any]:
            return _named(function(jax.random.fold_in(key, number), **fixed, **parameters))

        self.single = one.trace(*self._arguments(0))
        runs.check(self.single.out_info)
        if self.size == 1:
            self.lowered = self.single.lower()
        else:
            batch, split = jax.vmap(one, (None, 0, 0)), PartitionSpec("replicates")
            if mesh.size > 1:
                specs = PartitionSpec(), split, split
                batch = jax.shard_map(batch, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
            self.lowered = jax.jit(batch).lower(*self._arguments(np.zeros(self.size, int)))
        self.options = compiler_options()
        self.turn = _ALONE if _waits_for_threads(self.lowered.as_text()) else nullcontext()
        self.executable: Any = None
        self.lock = threading.Lock()

    def _arguments(self, places: Any) -> tuple[Any, ...]:
        parameters = {name: values[places] for name, values in self.runs.traced.items()}
        return self.key, self.runs.replicates[places], parameters

    def code(self) -> Any:
        """The text of one run's program, which holds all that the function calls and every constant."""
        return (self.lowered if self.size == 1 else self.single.lower()).as_text()

    def prepare(self) -> None:
        with self.lock, jax.enable_x64(self.x64):
            if self.executable is None:
                self.executable = self.lowered.compile(self.options)

    def __call__(self, places: Sequence[int]) -> list[Outputs | Exception]:
        self.prepare()
        with self.turn, jax.enable_x64(self.x64):
            if self.size == 1:
                return [jax.device_get(self.executable(*self._arguments(places[0])))]
            padded = np.resize(places, self.size)  # which spares a compilation
            batch = jax.device_get(self.executable(*self._arguments(padded)))
        return [{name: array[row] for name, array in batch.items()} for row in range(len(places))]

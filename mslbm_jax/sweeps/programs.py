"""A function in one cell of the static parameters: compiled and vmapped, or called as it is."""

import math
import re
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from mslbm_jax.numerics.closures import equations, fingerprint
from mslbm_jax.numerics.compilation import compiler_options
from mslbm_jax.sweeps.grid import Outputs, Plan
from mslbm_jax.sweeps.naming import digest, settings

_LAPACK = re.compile(r'@lapack_\w(\w+)_ffi.*num_batch_dims = "([1-9])".* : \(tensor<([\dx]+)x')
_SPLIT_FROM = 2e5  # operations, from which JAX splits a batch among its threads
_CPU_BATCH, _DEVICE_BATCH = 2**14, 2**22  # numbers in the largest array of a batch
_BATCHES = 16  # at least, on a CPU: with fewer, a vmap does not repay its longer compilation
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


def _has_the_devices(steps: list[Any], constants: list[Any]) -> bool:
    """Whether a trial spreads its own work over devices, or holds a `jax.Ref`. Its runs then take turns."""
    spread = (
        isinstance(each, jax.Ref) or isinstance(each, Array) and len(each.devices()) > 1 for each in constants
    )
    meshed = not jax.sharding.get_abstract_mesh().empty
    return meshed or any(spread) or any(step.primitive.name == "shard_map" for step in steps)


def _width(steps: list[Any], count: int, asked: int | None) -> int:
    """How many of a device's ``count`` runs one vmap takes."""
    arrays = [each.aval for step in steps for each in step.outvars if hasattr(each.aval, "size")]
    if any("rbg" in str(each.dtype) for each in arrays):  # under vmap, such keys draw as the batch's first
        return 1
    if asked or any("callback" in step.params for step in steps):
        return min(asked or 1, count)
    largest, on_cpu = max([1, *(each.size for each in arrays)]), jax.default_backend() == "cpu"
    return max(
        min(_CPU_BATCH // largest, count // _BATCHES) if on_cpu else min(_DEVICE_BATCH // largest, count), 1
    )


@lru_cache(16)
def _kept(*program: Any) -> dict[str, Any]:
    """The place for a program's compiled code, which later sweeps find again."""
    return {"lock": threading.Lock()}


class Plain:
    """The runs of a function that is not traced, one to a batch."""

    size = 1
    unchecked = "files, the environment, and what is imported inside the function or from a library's state"

    def __init__(self, function: Callable[..., Any], key: Array, fixed: dict[str, Any], runs: Plan) -> None:
        self.function, self.key, self.fixed, self.runs = function, key, fixed, runs
        self.x64 = jax.config.read("jax_enable_x64")  # a thread does not inherit `jax.enable_x64`

    def code(self) -> Any:
        """What a run's outputs depend on, besides its key and its traced parameters."""
        return self.function, sorted(self.fixed.items())

    def arguments(self, places: Any) -> tuple[Any, ...]:
        """The key, the replicates' numbers and the traced parameters of these runs."""
        return self.key, *jax.tree.map(lambda each: each[places], (self.runs.replicates, self.runs.traced))

    def names(self) -> list[str]:
        """A name for each run in a store."""
        shared = digest((self.code(), self.key, settings()))
        return [digest((shared, self.arguments([place])[1:])) for place in range(len(self.runs.replicates))]

    def prepare(self) -> Callable[[], Any]:
        """Get ready under the caller's settings of JAX. Return what any thread may do before the runs."""
        return tuple

    def __call__(self, places: Sequence[int]) -> Sequence[Outputs | Exception]:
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

    It is traced at once, under the caller's settings of JAX, and compiled when a run is first needed. The
    arrays that it closes over become arguments, so they stay on their devices and need no new compilation.
    """

    def __init__(
        self, function: Callable[..., Any], key: Array, fixed: dict[str, Any], runs: Plan, width: int | None
    ) -> None:
        super().__init__(function, key, fixed, runs)

        def one(key: Array, number: Array, parameters: dict[str, Array]) -> dict[str, Any]:
            return _named(function(jax.random.fold_in(key, number), **fixed, **parameters))

        traced, shapes = jax.make_jaxpr(one, return_shape=True)(*self.arguments(0))
        runs.check(shapes)
        self.outputs, self.constants, steps = sorted(shapes), traced.consts, list(equations(traced))
        self.callbacks = tuple(
            step.params["callback"] for step in steps if step.primitive.name.endswith("_callback")
        )
        self.unchecked = "the globals and files that its callbacks read" * bool(self.callbacks)
        self.program, self.options = fingerprint(traced.jaxpr), compiler_options()
        self.alone = _has_the_devices(steps, self.constants)
        mesh = Mesh(jax.local_devices()[: 1 if self.alone else None], "replicates")
        width = 1 if self.alone else _width(steps, math.ceil(len(runs.replicates) / mesh.size), width)
        self.size = mesh.size * width

        def run(constants: Any, key: Array, *varied: Any) -> Any:
            def each(own: Any) -> Any:
                return jax.core.eval_jaxpr(traced.jaxpr, constants, *jax.tree.leaves((key, own)))

            if width > 1:
                return jax.vmap(each)(varied)
            return [jax.numpy.asarray(output)[None] for output in each(jax.tree.map(lambda a: a[0], varied))]

        if mesh.size > 1:
            whole, split = PartitionSpec(), PartitionSpec("replicates")
            specs = whole, whole, split, split
            run = jax.shard_map(run, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
        example = self.constants, *self.arguments(np.zeros(self.size, int))
        placing = [getattr(each, "sharding", None) for each in jax.tree.leaves(example)]
        context = str([self.size, jax.tree.structure(example), placing, self.options, settings()])
        self.kept, self.lower = (
            _kept(self.program, context, *self.callbacks),
            partial(jax.jit(run).lower, *example),
        )

    def code(self) -> Any:
        """The traced program, and all that its text leaves out."""
        callbacks = [getattr(each, "callback_func", each) for each in self.callbacks]
        return self.program, self.constants, self.outputs, digest(callbacks, named=False)

    def prepare(self) -> Callable[[], Any]:
        if "lowered" not in self.kept:
            lowered = self.lower()
            self.kept.update(waits=_waits_for_threads(lowered.as_text()), lowered=lowered)
        return self._compiled

    def _compiled(self) -> Any:
        with self.kept["lock"], jax.enable_x64(self.x64):
            if "executable" not in self.kept:
                self.kept["executable"] = self.kept["lowered"].compile(self.options)
        return self.kept["executable"]

    def __call__(self, places: Sequence[int]) -> Sequence[Outputs | Exception]:
        executable = self._compiled()
        with _ALONE if self.alone or self.kept["waits"] else nullcontext(), jax.enable_x64(self.x64):
            padded = np.resize(places, self.size)  # which spares a compilation
            batch = jax.device_get(executable(self.constants, *self.arguments(padded)))
        return [dict(zip(self.outputs, row, strict=True)) for row in zip(*batch, strict=True)][: len(places)]

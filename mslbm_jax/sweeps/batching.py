"""How many runs of a compiled trial go into one batch, and whether two batches may run at once."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import jax
from jax import Array
from jax.extend.core import JaxprEqn

from mslbm_jax.numerics.devices import on_cpu

# A batch is as wide as keeps its largest array under this many numbers.
_CPU_NUMBERS = 2**14
_ACCELERATOR_NUMBERS = 2**22
_FEWEST_CPU_BATCHES = 16  # with fewer, a `vmap` does not repay its longer compilation

# A call of LAPACK on a stack of matrices, in the text of a lowered module.
_BATCHED_LAPACK_CALL = re.compile(
    r'@lapack_\w(?P<routine>\w+)_ffi.*num_batch_dims = "(?P<batch_axes>[1-9])"'
    r".* : \(tensor<(?P<shape>[\dx]+)x"
)
_SPLIT_FROM_OPERATIONS = 2e5  # from this much work, JAX splits such a stack among its threads
_COST_RELATIVE_TO_CHOLESKY = 25  # of any other decomposition, at most


class BatchShape(NamedTuple):
    """A batch is one `jax.vmap` over ``width`` runs on each of so many ``devices``."""

    devices: int
    width: int

    @property
    def size(self) -> int:
        return self.devices * self.width


SINGLE_RUN = BatchShape(devices=1, width=1)


def choose_batch_shape(operations: Sequence[JaxprEqn], runs: int, asked_width: int | None) -> BatchShape:
    """Spread a cell's runs over all local devices, in batches whose width follows the size of a run."""
    devices = jax.local_device_count()
    runs_per_device = math.ceil(runs / devices)
    width = _width(operations, runs_per_device, asked_width)
    return BatchShape(devices=devices, width=min(max(width, 1), runs_per_device))


def _width(operations: Sequence[JaxprEqn], runs: int, asked_width: int | None) -> int:
    results = [result.aval for operation in operations for result in operation.outvars]
    arrays = [result for result in results if isinstance(result, jax.core.ShapedArray)]
    if any("rbg" in str(dtype) for dtype in {array.dtype for array in arrays}):
        return 1  # under `vmap`, the draws of such keys depend on the batch
    if asked_width is not None:
        return asked_width
    if any("callback" in operation.params for operation in operations):
        return 1
    largest = max([1, *(array.size for array in arrays)])
    if on_cpu():
        return min(_CPU_NUMBERS // largest, runs // _FEWEST_CPU_BATCHES)
    return _ACCELERATOR_NUMBERS // largest


def needs_devices_to_itself(operations: Sequence[JaxprEqn], constants: Sequence[object]) -> bool:
    """Whether a trial spreads its own work over the devices, or closes over a mutable `jax.Ref`."""
    under_mesh = not jax.sharding.get_abstract_mesh().empty
    maps_over_devices = any(operation.primitive.name == "shard_map" for operation in operations)
    has_sharded_array = any(isinstance(array, Array) and len(array.devices()) > 1 for array in constants)
    has_ref = any(isinstance(constant, jax.Ref) for constant in constants)
    return under_mesh or maps_over_devices or has_sharded_array or has_ref


def waits_for_threads(module_text: str) -> bool:
    """Whether a program has a step that occupies one of XLA's threads while it waits for the others.

    Large batched decompositions and Fourier transforms do. Several such programs at once can hang.
    """
    for call in _BATCHED_LAPACK_CALL.finditer(module_text):
        shape = [int(length) for length in call["shape"].split("x")]
        batch_axes = int(call["batch_axes"])
        matrices = math.prod(shape[:batch_axes])
        cost = max(shape[batch_axes:]) ** 3
        if call["routine"] != "potrf":
            cost *= _COST_RELATIVE_TO_CHOLESKY
        if matrices > 1 and matrices * cost >= _SPLIT_FROM_OPERATIONS:
            return True
    return "stablehlo.fft" in module_text

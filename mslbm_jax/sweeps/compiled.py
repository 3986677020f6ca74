"""A cell whose trial is traced once, and then run in compiled batches."""

import threading
from collections.abc import Sequence
from contextlib import nullcontext

import jax
import numpy as np
from jax import Array
from jax.interpreters.partial_eval import dce_jaxpr
from jax.typing import ArrayLike

from mslbm_jax.numerics.jaxprs import equations, inner_arrays
from mslbm_jax.sweeps.batching import SINGLE_RUN, BatchShape, choose_batch_shape, needs_devices_to_itself
from mslbm_jax.sweeps.cells import Trial
from mslbm_jax.sweeps.grid import Parameters, Plan, Runs
from mslbm_jax.sweeps.naming import name_runs
from mslbm_jax.sweeps.outputs import Outputs, check_output_names, name_outputs
from mslbm_jax.sweeps.programs import Arguments, Program, batch_program

_ONE_AT_A_TIME = threading.Lock()  # held by a batch that must not run beside another such


class CompiledCell:
    """A `Cell` whose runs go through one compiled program.

    The trial is traced anew for each sweep, so the program has the values that its globals have now.
    """

    def __init__(self, trial: Trial, key: Array, fixed: Parameters, plan: Plan, width: int | None) -> None:
        def one_run(key: Array, run: Runs) -> dict[str, ArrayLike]:
            return name_outputs(trial(jax.random.fold_in(key, run.replicate), **fixed, **run.parameters))

        traced, output_shapes = jax.make_jaxpr(one_run, return_shape=True)(key, plan.runs.at(0))
        check_output_names(output_shapes, plan)
        self._output_names = sorted(output_shapes)  # the order in which JAX flattens a dict
        self._constants = traced.consts
        # Drop the operations that no output needs, but keep every input.
        self._jaxpr, _ = dce_jaxpr(traced.jaxpr, used_outputs=True, instantiate=True)
        _, is_read = dce_jaxpr(traced.jaxpr, used_outputs=True)
        self.reads_key: bool = is_read[0]
        self._key = key
        self._runs = plan.runs
        self._x64 = jax.config.read("jax_enable_x64")  # a thread does not inherit `jax.enable_x64`
        self._programs: dict[BatchShape, Program] = {}

        operations = equations(self._jaxpr)
        self._callbacks = [
            operation.params["callback"]
            for operation in operations
            if operation.primitive.name.endswith("_callback")
        ]
        self.unchecked = (
            "the files and other outside state that its callbacks read" if self._callbacks else None
        )

        self.reads_key |= bool(self._callbacks)  # A callback may draw numbers of its own.

        self._needs_devices = needs_devices_to_itself(operations, self._constants)
        if self._needs_devices:
            self._shape = SINGLE_RUN
        else:
            self._shape = choose_batch_shape(operations, plan.runs_per_cell, width)
        self.batch_size = self._shape.size

    def run_names(self) -> list[str]:
        """The names come from the program of a single run, so that they hold for batches of any size."""
        code = {
            "module": self._program(SINGLE_RUN).module_hash,
            # What a module leaves out:
            "arrays": [*self._constants, *inner_arrays(self._jaxpr)],
            "callbacks": self._callbacks,
            "outputs": self._output_names,
        }
        return name_runs(code, self._key, self._runs)

    def prepare(self) -> None:
        self._program(self._shape)

    def compile(self) -> None:
        with jax.enable_x64(self._x64):
            self._program(self._shape).executable()

    def run(self, indices: Sequence[int]) -> list[Outputs]:
        self.compile()
        program = self._program(self._shape)
        takes_turns = self._needs_devices or program.waits_for_threads
        with _ONE_AT_A_TIME if takes_turns else nullcontext(), jax.enable_x64(self._x64):
            arrays = jax.device_get(program.executable()(self._arguments(indices, self._shape)))
        batch = dict(zip(self._output_names, arrays, strict=True))
        return [{name: array[row] for name, array in batch.items()} for row in range(len(indices))]

    def _program(self, shape: BatchShape) -> Program:
        if shape not in self._programs:
            self._programs[shape] = batch_program(self._jaxpr, shape, example=self._arguments([0], shape))
        return self._programs[shape]

    def _arguments(self, indices: Sequence[int], shape: BatchShape) -> Arguments:
        """A short batch is filled up with repeats, so that it needs no program of its own."""
        filled = np.resize(indices, shape.size)
        return Arguments(constants=self._constants, key=self._key, runs=self._runs.at(filled))

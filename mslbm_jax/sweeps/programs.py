"""Turn the trace of one run into the program of a batch, and keep recent programs for later sweeps."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import Jaxpr
from jax.sharding import Mesh, PartitionSpec
from jax.stages import Compiled, Lowered

from mslbm_jax.numerics.compilation import compiler_options
from mslbm_jax.numerics.jaxprs import cache_key
from mslbm_jax.sweeps.batching import BatchShape, waits_for_threads
from mslbm_jax.sweeps.grid import Runs
from mslbm_jax.sweeps.naming import settings

_MOST_KEPT = 16  # programs


class Arguments(NamedTuple):
    """What the program of a batch takes.

    Attributes:
        constants: The arrays that the trial closes over. As arguments, they stay on their devices, and
            other data of the same shapes need no new compilation.
        key: The key of the sweep.
        runs: The runs of the batch.
    """

    constants: list[Array]
    key: Array
    runs: Runs


class Program:
    """A lowered program, which is compiled when it is first needed.

    Attributes:
        module_hash: A hash of the lowered module, which is the same in every process.
        waits_for_threads: Whether the program could hang if another such ran at the same time.
    """

    def __init__(self, lowered: Lowered) -> None:
        module_text = lowered.as_text()  # without the source locations, which MLIR's bytecode holds
        self.module_hash = hashlib.sha256(module_text.encode()).hexdigest()
        self.waits_for_threads = waits_for_threads(module_text)
        self._lowered = lowered
        self._options = compiler_options()
        self._executable: Compiled | None = None
        self._compiling = threading.Lock()

    def executable(self) -> Compiled:
        """The compiled program. If several threads ask at once, one compiles and the others wait."""
        with self._compiling:
            if self._executable is None:
                self._executable = self._lowered.compile(self._options)  # type: ignore[arg-type]
            return self._executable


_recent_programs: OrderedDict[Hashable, Program] = OrderedDict()


def batch_program(one_run: Jaxpr, shape: BatchShape, example: Arguments) -> Program:
    """The program of a batch. A recent one is reused if it has the same operations, inputs and settings."""
    inputs, structure = jax.tree.flatten(example)
    shardings = [getattr(array, "sharding", None) for array in inputs]
    mesh = jax.sharding.get_abstract_mesh()
    context = str([structure, shardings, mesh, compiler_options(), settings()])
    key = (cache_key(one_run), shape, context)

    program = _recent_programs.pop(key, None)
    if program is None:
        # Without its unused arguments, `x + 1` and `y + 1` would be the same module.
        jitted = jax.jit(_batched(one_run, shape), keep_unused=True)
        program = Program(jitted.lower(example))
    _recent_programs[key] = program
    if len(_recent_programs) > _MOST_KEPT:
        _recent_programs.popitem(last=False)
    return program


def _batched(one_run: Jaxpr, shape: BatchShape) -> Callable[[Arguments], list[Array]]:
    """A function that does a batch. Each of its outputs has a leading axis for the runs."""

    def run_on_one_device(arguments: Arguments) -> list[Array]:
        def evaluate(run: Runs) -> list[Array]:
            return jax.core.eval_jaxpr(one_run, arguments.constants, arguments.key, *jax.tree.leaves(run))

        if shape.width > 1:
            return jax.vmap(evaluate)(arguments.runs)
        # Even a `vmap` over one run would take both sides of each branch, and be slower to compile.
        return [jnp.asarray(output)[None] for output in evaluate(arguments.runs.at(0))]

    if shape.devices == 1:
        return run_on_one_device
    whole = PartitionSpec()
    split = PartitionSpec("runs")
    return jax.shard_map(
        run_on_one_device,
        mesh=Mesh(jax.local_devices(), "runs"),
        in_specs=(Arguments(constants=whole, key=whole, runs=split),),  # type: ignore[arg-type]
        out_specs=split,
        check_vma=False,
    )

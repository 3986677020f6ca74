"""A cell whose trial is called as it is, for ``jit=False``."""

from collections.abc import Sequence

import jax
import numpy as np
from jax import Array

from mslbm_jax.sweeps.cells import Trial
from mslbm_jax.sweeps.grid import Parameters, Plan
from mslbm_jax.sweeps.naming import name_runs
from mslbm_jax.sweeps.outputs import Outcome, check_output_names, name_outputs


class UntracedCell:
    """A `Cell` that calls the trial once for each replicate. All its parameters are static."""

    batch_size = 1
    unchecked: str | None = (
        "files, the environment, and what is imported inside the function or from a library's state"
    )

    def __init__(self, trial: Trial, key: Array, fixed: Parameters, plan: Plan) -> None:
        self._trial = trial
        self._key = key
        self._fixed = fixed
        self._plan = plan
        self._x64 = jax.config.read("jax_enable_x64")  # a thread does not inherit `jax.enable_x64`

    def run_names(self) -> list[str]:
        code = (self._trial, sorted(self._fixed.items()))
        return name_runs(code, self._key, self._plan.runs)

    def prepare(self) -> None:
        """There is nothing to prepare."""

    def compile(self) -> None:
        """There is nothing to compile."""

    def run(self, indices: Sequence[int]) -> list[Outcome]:
        return [self._call_trial(self._plan.runs.replicate[index]) for index in indices]

    def _call_trial(self, replicate: int) -> Outcome:
        try:
            with jax.enable_x64(self._x64):
                returned = self._trial(jax.random.fold_in(self._key, replicate), **self._fixed)
        except Exception as error:
            return error
        outputs = {name: np.asarray(leaf) for name, leaf in name_outputs(returned).items()}
        for name, array in outputs.items():
            if array.dtype == object:
                raise ValueError(f"the output {name!r} must be a number or an array, not {array.flat[0]!r}")
        check_output_names(outputs, self._plan)
        return outputs

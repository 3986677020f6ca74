"""The name of a run in a store: a hash of all that the run depends on, which is the same in every process."""

import re
import uuid
import warnings

import jax
from jax import Array

from mslbm_jax.numerics.devices import current_device
from mslbm_jax.sweeps.grid import Runs
from mslbm_jax.sweeps.pickling import pickle_hash

_NAME_LENGTH = 32  # hexadecimal digits
_NUMERICAL_OPTION = re.compile("rand|prng|threefry|x64|precision")


def name_runs(code: object, key: Array, runs: Runs) -> list[str]:
    """A name for each run of a cell. ``code`` stands for the trial and its static parameters."""
    cell_name = digest((code, key, settings()))
    columns = [column.tolist() for column in jax.tree.leaves(runs)]
    return [digest((cell_name, run)) for run in zip(*columns, strict=True)]


def settings() -> list[str]:
    """JAX's version, its kind of device, and its options for random numbers and precision."""
    options = [
        f"{name}={value}" for name, value in jax.config.values.items() if _NUMERICAL_OPTION.search(name)
    ]
    return [jax.__version__, current_device().platform, *sorted(options)]


def digest(value: object) -> str:
    """A hash of a value's content. What cannot be pickled gets a random one, and so is never reused."""
    try:
        return pickle_hash(value)[:_NAME_LENGTH]
    except Exception as error:  # an object may refuse with an error of any type
        message = (
            f"These runs will not be reused, since the trial names something that cannot be pickled: {error}"
        )
        warnings.warn(message, stacklevel=2)
        return uuid.uuid4().hex

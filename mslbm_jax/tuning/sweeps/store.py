"""Finished runs on disk: a file for each, named by a hash of all that it depends on."""

import hashlib
import inspect
import os
import pickle
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from mslbm_jax.tuning.sweeps.grid import Outputs
from mslbm_jax.tuning.sweeps.programs import Plain


def _parts(value: Any) -> Sequence[Any] | None:
    """What a container or a function consists of."""
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, set | frozenset):
        return sorted(map(_digest, value))
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, FunctionType):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        return value.__qualname__, value.__code__, value.__defaults__, value.__kwdefaults__, closure
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, ModuleType):
        return [value.__name__]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [inspect.unwrap(value)]
    return None


def _digest(value: Any, within: tuple[int, ...] = ()) -> str:
    """A hash of a value's content, which is the same in every process."""
    if id(value) in within:  # a function that calls itself
        return ""
    if isinstance(value, jax.Array):
        is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
        value = (str(value.dtype), jax.random.key_data(value)) if is_key else np.asarray(value)
    if (parts := _parts(value)) is not None:
        content = "".join(_digest(part, (*within, id(value))) for part in parts).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        content = f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, str | bytes | int | float | Path):
        content = repr(value).encode()
    else:
        try:
            content = pickle.dumps(value)
        except (pickle.PicklingError, TypeError, AttributeError):
            raise ValueError(
                f"a store cannot tell whether {value!r} has changed, as it cannot be pickled; "
                "put a name in the grid, and look the object up inside the function"
            ) from None
    return hashlib.sha256(type(value).__name__.encode() + content).hexdigest()[:32]


def run_names(program: Plain) -> list[str]:
    """A name for each run, which changes with the code, the key, the replicate and every parameter."""
    shared, runs = _digest((program.code(), program.key, sorted(program.fixed.items()))), program.runs
    return [
        _digest(
            (shared, int(number), [(name, runs.traced[name][place].tolist()) for name in sorted(runs.traced)])
        )
        for place, number in enumerate(runs.replicates)
    ]


def _lock(file: Any, patient: bool) -> bool:
    """Take a lock that ends with its process. Without such locks, two processes may do the same run."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | (0 if patient else fcntl.LOCK_NB))
        except OSError as error:
            return not isinstance(error, BlockingIOError)
    return True


class Store:
    """A folder of runs."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder).close()
        except OSError as error:
            raise ValueError(
                f"store must be a folder that can be written, but {folder}: {error.strerror}"
            ) from None

    def read(self, name: str) -> Outputs | None:
        """A run's outputs, or None if its file is missing or damaged."""
        try:
            with open(self.folder / f"{name}.npz", "rb") as file, np.load(file) as stored:
                return {
                    output: stored[f"arr_{place}"] for place, output in enumerate(stored["names"].tolist())
                }
        except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None

    def write(self, name: str, outputs: Outputs) -> None:
        """Keep a run, whole or not at all."""
        draft = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            with open(draft, "wb") as file:
                np.savez(file, *outputs.values(), names=np.array(list(outputs), str))
            draft.replace(self.folder / f"{name}.npz")
        finally:
            draft.unlink(missing_ok=True)

    @contextmanager
    def claim(self, names: Sequence[str], patient: bool) -> Iterator[set[str]]:
        """Those of these runs that no other process is doing. A ``patient`` claim waits for the others."""
        paths = {name: self.folder / f"{name}.lock" for name in names}
        with ExitStack() as files:
            mine = {
                name for name, path in paths.items() if _lock(files.enter_context(open(path, "a")), patient)
            }
            yield mine
        for name in mine:
            with suppress(OSError):
                paths[name].unlink()

"""Finished runs on disk: a file for each, named by a hash of all that it depends on."""

import os
import sys
import tempfile
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from mslbm_jax.sweeps.grid import Outputs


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
                arrays = {output: stored[f"arr_{k}"] for k, output in enumerate(stored["names"].tolist())}
                # NumPy writes a bfloat16 as plain bytes.
                types = stored["types"] if "types" in stored else [each.dtype for each in arrays.values()]
                return {
                    name: each.view(kind) for (name, each), kind in zip(arrays.items(), types, strict=True)
                }
        except (FileNotFoundError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None

    def write(self, name: str, outputs: Outputs) -> None:
        """Keep a run, whole or not at all."""
        draft = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            with open(draft, "wb") as file:
                types = [str(each.dtype) for each in map(np.asarray, outputs.values())]
                np.savez(file, *outputs.values(), names=np.array(list(outputs), str), types=types)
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

"""Finished runs on disk, in a file for each.

The run called NAME is the NumPy archive ``NAME.npz``. Its array ``names`` lists the outputs, and ``arr_0``,
``arr_1``, ... hold them. The array ``types`` lists their types; it is optional. Every release must read this
format, and no run is ever deleted.
"""

import os
import tempfile
import time
import uuid
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, Timeout

from mslbm_jax.sweeps.outputs import Outputs

_PAUSES = [0.01 * 2**attempt for attempt in range(10)]  # in seconds, before a rename is tried again


class Store:
    """A folder of runs, which several processes may share."""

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
        """A run's outputs, or None if its file is missing, damaged, or barred while Windows replaces it."""
        try:
            with open(self.folder / f"{name}.npz", "rb") as file, np.load(file) as archive:
                output_names = archive["names"].tolist()
                arrays = [archive[f"arr_{index}"] for index in range(len(output_names))]
                if "types" in archive:  # NumPy writes a bfloat16 as plain bytes
                    arrays = [
                        array.view(dtype) for array, dtype in zip(arrays, archive["types"], strict=True)
                    ]
        except (FileNotFoundError, PermissionError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            return None
        return dict(zip(output_names, arrays, strict=True))

    def write(self, name: str, outputs: Outputs) -> None:
        """Keep a run. Its file gets its name only when it is complete."""
        output_names = np.array(list(outputs), str)
        types = [str(array.dtype) for array in outputs.values()]
        draft = self.folder / f"{uuid.uuid4().hex}.part"
        try:
            with open(draft, "wb") as file:
                np.savez(file, *outputs.values(), names=output_names, types=types)
            self._rename(draft, name)
        finally:
            draft.unlink(missing_ok=True)

    def _rename(self, draft: Path, name: str) -> None:
        """Windows refuses to replace a file while another process reads it."""
        target = self.folder / f"{name}.npz"
        for pause in _PAUSES:
            with suppress(PermissionError):
                draft.replace(target)
                return
            if self.read(name) is not None:  # another process has kept the same run
                return
            time.sleep(pause)
        draft.replace(target)

    @contextmanager
    def claim(self, names: Iterable[str], wait: bool) -> Iterator[set[str]]:
        """Lock those of the runs that no other process is doing, and yield their names.

        With ``wait``, wait for the others too. A lock ends with its process, so a kill leaves none behind.
        """
        claimed = set()
        with ExitStack() as locks:
            for name in set(names):
                try:
                    locks.enter_context(FileLock(self._lock_file(name)).acquire(blocking=wait))
                except Timeout:
                    continue
                except (OSError, NotImplementedError):
                    pass  # on a file system without locks, a run may be done twice
                claimed.add(name)
            yield claimed
        for name in claimed:
            with suppress(OSError):
                self._lock_file(name).unlink()

    def _lock_file(self, name: str) -> Path:
        return self.folder / f"{name}.lock"

"""The command as a process: its settings, its standard streams, and how it ends."""

import atexit
import errno
import gc
import io
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import NoReturn, TextIO

from mslbm_jax.app.command.arguments import app
from mslbm_jax.app.command.terminal import say

_OUT_OF_MEMORY = "out of memory; use fewer nodes, a lower rank or fewer groups"
# JAX has no class of its own for a failed allocation. Its RuntimeError or ValueError has this text.
_FAILED_ALLOCATION = re.compile(r"RESOURCE_EXHAUSTED|[A-Z_]+: .*Out of memory")
_CLOSED_PIPE = (errno.EPIPE, errno.EINVAL)  # The second is Windows's.


def main() -> None:
    """Run the command. A problem with the input is one line on standard error, and exit status 1."""
    # JAX fills the cores itself, and LAPACK's own threads only get in its way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # Imports and tracing make many objects and little garbage.
    atexit.register(gc.freeze)  # Otherwise the interpreter would search them all as it ends.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot encode

    with redirect_stdout(_tolerant(sys.stdout)), redirect_stderr(_tolerant(sys.stderr)):
        try:
            app(prog_name="mslbm")
        except MemoryError:
            _fail(_OUT_OF_MEMORY)
        except (ValueError, OSError, RuntimeError) as error:
            if _FAILED_ALLOCATION.match(str(error)):
                _fail(_OUT_OF_MEMORY)
            if isinstance(error, RuntimeError):
                raise
            _fail(str(error))
        finally:
            print(end="", flush=True)  # while a closed pipe is still tolerated


def _fail(cause: str) -> NoReturn:
    say(f"error: {cause}")
    sys.exit(1)


class _TolerantStream:
    """A standard stream whose reader may leave, as ``head`` does. The work goes on, and output is dropped."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        with self._tolerating_closed_pipe():
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._tolerating_closed_pipe():
            self.stream.flush()

    @contextmanager
    def _tolerating_closed_pipe(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno not in _CLOSED_PIPE:
                raise
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self.stream.fileno())


def _tolerant(stream: TextIO | None) -> _TolerantStream | None:
    """A stream is None if the process was started without it."""
    return None if stream is None else _TolerantStream(stream)

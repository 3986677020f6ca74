"""Progress and notes go to standard error, results to standard output."""

import signal
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from mslbm_jax.app.outputs.files import MovedAside

_SECONDS_BETWEEN_LINES = 5


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    """One line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


@contextmanager
def stoppable() -> Iterator[None]:
    """Let Ctrl-C end the process at once, for work that writes no result.

    Python's own handler would wait for a compilation or a compiled call to return.
    """
    handler = signal.getsignal(signal.SIGINT)
    if handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


@contextmanager
def noting_moves() -> Iterator[None]:
    """Show the warning that a user's file was moved as a note."""
    show = warnings.showwarning

    def note(message: Warning | str, *details: Any, **more: Any) -> None:
        return say(f"note: {message}") if isinstance(message, MovedAside) else show(message, *details, **more)

    warnings.filterwarnings("always", category=MovedAside)
    warnings.showwarning = note
    try:
        yield
    finally:
        if warnings.showwarning is note:
            warnings.showwarning = show


class Stages:
    """A progress callback. On a terminal a stage is a spinner and then its time; otherwise it is a line."""

    def __init__(self) -> None:
        self.title, self.started, self.shown = "", 0.0, 0.0
        self.spinner: Any = None
        self.contexts = ExitStack()

    def __call__(self, title: str, step: int | None = None, /) -> None:
        if title != self.title:
            self.finish()
            self._start(title)
        if step is None:
            return
        if self.spinner is not None:
            self.spinner.update(self.spinner.task_ids[0], description=f"{title}, step {step:,}")
        elif time.monotonic() - self.shown >= _SECONDS_BETWEEN_LINES:
            self.shown = time.monotonic()
            say(f"{title}, step {step:,} ...")

    def _start(self, title: str) -> None:
        self.title = title
        self.started = self.shown = time.monotonic()
        if not sys.stderr.isatty():
            say(f"{title} ...")
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
        self.spinner = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        self.spinner.add_task(title)
        self.spinner.start()
        self.spinner.console.show_cursor()  # after Ctrl-C no code is left to do this

    def finish(self, done: bool = True) -> None:
        """End the stage that is under way, if one is."""
        spinner, self.spinner = self.spinner, None
        if spinner is not None:
            spinner.stop()
            if done:
                say(f"{self.title}: {time.monotonic() - self.started:.1f} s")
        self.title = ""

    def __enter__(self) -> "Stages":
        self.contexts.enter_context(noting_moves())
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self.contexts.close()
        self.finish(done=error is None)


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows of text in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())

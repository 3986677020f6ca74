"""Showing the stages of a long task on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from mslbm_jax.app.analysis.options import Progress
from mslbm_jax.app.command.terminal import say

_SECONDS_BETWEEN_LINES = 5


@contextmanager
def showing_progress() -> Iterator[Progress]:
    """Give a progress callback. A terminal shows each stage as a spinner; a log gets plain lines."""
    if not sys.stderr.isatty():
        yield _Lines()
        return
    with rich.progress.Progress(
        rich.progress.SpinnerColumn(),
        rich.progress.TextColumn("{task.description}", markup=False),
        rich.progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        display.console.show_cursor()  # Ctrl-C ends the process at once, and would leave it hidden.
        spinner = _Spinner(display)
        yield spinner
        spinner.finish_stage()


class _Spinner:
    """Shows the current stage as a task of the display, and then a line with the time that it took."""

    def __init__(self, display: rich.progress.Progress) -> None:
        self.display = display
        self.title = ""

    def __call__(self, title: str, step: int | None = None, /) -> None:
        if title != self.title:
            self.finish_stage()
            self.title = title
            self.display.add_task(title)
        if step is not None:
            (task,) = self.display.task_ids
            self.display.update(task, description=f"{title}, step {step:,}")

    def finish_stage(self) -> None:
        for task in self.display.tasks:
            self.display.remove_task(task.id)
            say(f"{self.title}: {task.elapsed:.1f} s")


class _Lines:
    """Prints a line as each stage starts, and its step every few seconds."""

    def __init__(self) -> None:
        self.title = ""
        self.time_of_last_line = 0.0

    def __call__(self, title: str, step: int | None = None, /) -> None:
        if title != self.title:
            self.title = title
            self._print(title)
        if step is not None and time.monotonic() - self.time_of_last_line >= _SECONDS_BETWEEN_LINES:
            self._print(f"{title}, step {step:,}")

    def _print(self, text: str) -> None:
        self.time_of_last_line = time.monotonic()
        say(f"{text} ...")

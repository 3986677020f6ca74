"""Show on standard error how far a sweep is."""

import math
import threading
import time
from typing import Self

import rich.progress
from rich.console import Console

_SECONDS_BETWEEN_LOG_LINES = 10.0


class Progress:
    """One line that renews itself in a terminal, or a line every ten seconds in a log file."""

    def __init__(self, total: int, shown: bool) -> None:
        self._total = total
        self._shown = shown
        self._computed = 0
        self._reused = 0
        self._next_log_time = -math.inf
        self._counting = threading.Lock()

        self._console = Console(stderr=True, force_jupyter=False)
        self._live = shown and self._console.is_interactive
        self._display = rich.progress.Progress(
            "{task.description}",
            "in",
            rich.progress.TimeElapsedColumn(),
            "with",
            rich.progress.TimeRemainingColumn(),
            "to go",
            console=self._console,
            redirect_stdout=False,  # what a trial prints stays on standard output
            speed_estimate_period=math.inf,
        )
        self._task = self._display.add_task(self._description(), total=total)

    def __enter__(self) -> Self:
        if self._live:
            self._display.start()
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._display.stop()

    def add(self, *, computed: int = 0, reused: int = 0) -> None:
        """Count runs that were done just now, and runs that came from the store."""
        if not self._shown or computed + reused == 0:
            return
        with self._counting:
            self._computed += computed
            self._reused += reused
            # Reused runs take no time, so they stay out of the estimate of the time that is left.
            to_compute = self._total - self._reused
            self._display.update(
                self._task, description=self._description(), total=to_compute, advance=computed
            )
            finished = self._computed == to_compute
            if not self._live and (finished or time.monotonic() >= self._next_log_time):
                self._console.print(self._display)
                self._next_log_time = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES

    def _description(self) -> str:
        description = f"sweep: {self._computed + self._reused}/{self._total} runs"
        if self._reused:
            description += f" ({self._reused} from the store)"
        return description

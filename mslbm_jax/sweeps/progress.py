"""How far a sweep is, on standard error."""

import sys
import threading
import time

_TERMINAL_SECONDS, _LOG_SECONDS = 0.1, 10.0


class Progress:
    """One line that renews itself in a terminal, and a line every ten seconds in a log."""

    def __init__(self, total: int, shown: bool) -> None:
        self.total, self.shown, self.lock = total, shown, threading.Lock()
        self.done = self.reused = 0
        self.started = self.last = time.monotonic()

    def add(self, done: int, reused: int = 0) -> None:
        """Count runs that were done just now, and runs that came from the store."""
        if not self.shown or not done + reused:
            return
        with self.lock:
            first = done and not self.done
            self.done, self.reused = self.done + done, self.reused + reused
            now, left, terminal = time.monotonic(), self.total - self.done - self.reused, sys.stderr.isatty()
            if left and not first and now - self.last < (_TERMINAL_SECONDS if terminal else _LOG_SECONDS):
                return
            self.last, elapsed = now, now - self.started
            line = f"sweep: {self.total - left}/{self.total} runs in {elapsed:.0f} s"
            if self.reused:
                line += f", {self.reused} of them from the store"
            if left and self.done and not first:  # the first run's time is mostly compilation
                line += f", about {elapsed * left / self.done:.0f} s to go"
            end = "" if terminal and left else "\n"
            print(f"\r{line}\033[K" if terminal else line, end=end, file=sys.stderr, flush=True)

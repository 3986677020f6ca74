"""Talking to the user. Progress and notes go to standard error, and results to standard output."""

import re
import signal
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(
        letter if letter.isprintable() else letter.encode("unicode_escape").decode() for letter in text
    )


def say(text: str) -> None:
    """Print one line on standard error."""
    print(printable(text), file=sys.stderr, flush=True)


def show_note(note: str) -> None:
    """Print something that the user should know, on standard error."""
    say(f"note: {note}")


def show_notes(notes: Iterable[str]) -> None:
    """Print each note on a line of its own."""
    for note in notes:
        show_note(note)


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        print("  ".join(padded).rstrip())


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process at once, during work that writes no result.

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
def handling_warnings(
    handle: Callable[[str], None], *, category: type[Warning] = Warning, pattern: str = ""
) -> Iterator[None]:
    """Within the block, pass the text of some warnings to `handle`, and show the others as usual.

    Args:
        handle: Called at once, in place of showing the warning.
        category: The class of the warnings to handle.
        pattern: A regular expression that their text begins with.
    """
    show_as_usual = warnings.showwarning

    def show(
        message: Warning | str,
        kind: type[Warning],
        filename: str,
        lineno: int,
        file: TextIO | None = None,
        line: str | None = None,
    ) -> None:
        if issubclass(kind, category) and re.match(pattern, str(message)):
            handle(str(message))
        else:
            show_as_usual(message, kind, filename, lineno, file, line)

    with warnings.catch_warnings():  # It restores both the filters and `showwarning`.
        warnings.filterwarnings("always", message=pattern, category=category)
        warnings.showwarning = show  # type: ignore[assignment]  # The module calls it by position.
        yield

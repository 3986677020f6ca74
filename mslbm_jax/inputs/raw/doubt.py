"""The one rule for data that can be read in more than one way."""

from mslbm_jax.inputs.raw.source import Source


def doubt(
    source: Source, subject: str, readings: dict[str, str], *, kept: bool = False, line: int | None = None
) -> None:
    """Refuse data whose plausible readings give different results, naming each and how to pick it.

    A reader calls this only on evidence for a second reading, and never weighs the two itself.

    Args:
        subject: What is in doubt, and the evidence.
        readings: What the subject could be, each with the flag or the edit that picks it.
        kept: The first reading is one that the manual promises. It stands, and the others go in a note.
    """
    first, *others = [f"{reading} ({how})" if how else reading for reading, how in readings.items()]
    if not kept:
        raise source.error(f"{subject} could be {', '.join([first, *others[:-1]])} or {others[-1]}", line)
    source.note(f"took {subject} as {next(iter(readings))}; it could also be {' or '.join(others)}")

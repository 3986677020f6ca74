"""The flags that the commands share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from experiments.output import folders


def positive(text: str) -> int:
    """The type of a flag that takes a whole number above zero."""
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"must be a whole number above zero, not {text!r}")
    return int(text)


def output_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the flags that every study and benchmark has."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, help="where to write (default: paper_figures)")
    parser.add_argument("--quick", action="store_true", help="a tiny version, by default into build/quick")
    return parser


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the flags that `runner.run` reads."""
    parser = output_parser(description)
    parser.add_argument(
        "--jobs", type=positive, help="how many processes (default: one for each core of a CPU, up to 8)"
    )
    parser.add_argument("--replicates", type=positive, help="how many for each cell of a simulation")
    parser.add_argument(
        "--vmap",
        type=positive,
        metavar="N",
        help="vmap each trial over N runs (default: by the size of a run)",
    )
    parser.add_argument("--redraw", action="store_true", help="only draw the figures, from the CSVs")
    return parser


def parse(parser: argparse.ArgumentParser, words: Sequence[str] | None) -> argparse.Namespace:
    """Read the flags, fill in ``--out``, and keep a smaller run from replacing the committed results."""
    arguments = parser.parse_args(words)
    if arguments.out is None:
        if getattr(arguments, "replicates", None) and not arguments.quick:
            parser.error("--replicates would write over the committed results; give --out")
        arguments.out = folders.QUICK if arguments.quick else folders.COMMITTED
    if arguments.quick and folders.is_committed(arguments.out):
        parser.error("--quick would write over the committed results; give another --out")
    return arguments

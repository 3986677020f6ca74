"""The ``mslbm`` command. Each subcommand imports what it needs, so that ``--help`` is instant."""

import gc
import os
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from mslbm_jax import __version__

app = typer.Typer(
    help="Learn one consensus graph from several noisy views of the same nodes.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

Stored = Annotated[Path, typer.Argument(metavar="DIR", help="A directory that `mslbm fit` wrote.")]
_PAIRS = "A table of two related nodes a row, or of two nodes and a score."
_REPEAT = "Repeat the flag for each view."
_COLUMN = "a heading, a number from 1, or `none`."
Layer = Annotated[
    str | None, typer.Option(metavar="COLUMN", help=f"What tells an edge list's views apart: {_COLUMN}")
]
Weight = Annotated[str | None, typer.Option(metavar="COLUMN", help=f"An edge list's weights: {_COLUMN}")]


class SolverName(StrEnum):
    FAST = "fast"
    EXACT = "exact"
    INEXACT = "inexact"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mslbm {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def fit(
    views: Annotated[
        list[Path] | None, typer.Argument(metavar="[VIEW]...", help="Edge lists, tables or matrices.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the result.")],
    features: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help=f"A table with one row for each sample. {_REPEAT}"),
    ] = None,
    distances: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help=f"A square table of distances. {_REPEAT}")
    ] = None,
    rank: Annotated[int | None, typer.Option(metavar="R", help="Chosen from the data if not given.")] = None,
    groups: Annotated[
        int | None, typer.Option(metavar="K", help="Chosen from the data if not given.")
    ] = None,
    counts: Annotated[bool, typer.Option("--counts", help="Turn co-occurrence counts into SPPMI.")] = False,
    directed: Annotated[
        bool, typer.Option("--directed", help="Edges run from the first node to the second.")
    ] = False,
    layer: Layer = None,
    weight: Weight = None,
    pairs: Annotated[
        Path | None, typer.Option(metavar="FILE", help=f"{_PAIRS} Half tune, half score.")
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table of nodes and their groups. Half tune, half score."),
    ] = None,
    solver: Annotated[SolverName, typer.Option(help="exact and inexact are the paper's.")] = SolverName.FAST,
    seed: Annotated[int, typer.Option(metavar="N", help="The same input and seed give the same files.")] = 0,
) -> None:
    """Fit views, group the nodes, and write the result with a report."""
    from mslbm_jax.analysis.options import Options
    from mslbm_jax.command.fitting import Request, fit_files

    options = Options(rank, groups, counts, directed, solver.value, seed)
    fit_files(
        Request(views or [], features or [], distances or [], pairs, labels, layer, weight), options, out
    )


@app.command()
def extend(
    directory: Stored,
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="[VIEW=]FILE...",
            help="Edge lists, or tables with a row for each new node. VIEW is by default the file's name.",
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a CSV file, with the embedding too.")
    ] = None,
    layer: Layer = None,
    weight: Weight = None,
) -> None:
    """Place new nodes in a result's groups, without a refit."""
    from mslbm_jax.command.extending import extend_files

    extend_files(directory, files, out, layer, weight)


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the result here.")] = None,
) -> None:
    """Fit three views of the Human Phenotype Ontology, and show what was found."""
    from mslbm_jax.command.demonstration import run_demo

    run_demo(out)


@app.command()
def neighbours(
    directory: Stored,
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node's name.")],
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many to list.")] = 10,
) -> None:
    """List the nodes closest to one node in the consensus graph."""
    from mslbm_jax.command.stored import show_neighbours

    show_neighbours(directory, node, count)


@app.command()
def score(directory: Stored, pairs: Annotated[Path, typer.Option(metavar="FILE", help=_PAIRS)]) -> None:
    """Score a result against known pairs, leaving out any that tuned it."""
    from mslbm_jax.command.stored import show_scores

    show_scores(directory, pairs)


@app.command()
def report(
    directory: Stored,
    focus: Annotated[
        str | None, typer.Option(metavar="NODE", help="The node that the page opens on.")
    ] = None,
) -> None:
    """Write report.html again."""
    from mslbm_jax.command.stored import write_report

    write_report(directory, focus)


def main() -> None:
    """Run the command. A problem with the input is one line on standard error, and exit status 1."""
    from mslbm_jax.command.terminal import say

    # JAX fills the cores itself, and LAPACK's own threads only get in its way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports and tracing make many objects and little garbage
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mslbm")
    except (ValueError, OSError) as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory; use fewer nodes, a lower rank or fewer groups")
        sys.exit(1)

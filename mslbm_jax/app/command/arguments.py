"""The subcommands and their flags. Each imports its work when it is called, so that ``--help`` is instant."""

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

_PAIRS_HELP = "A table of two related nodes a row, or of two nodes and a score."
_REPEAT_HELP = "Repeat the flag for each view."
_COLUMN_HELP = "a heading, a number from 1, or `none`."

# The arguments that several subcommands share.
Stored = Annotated[Path, typer.Argument(metavar="DIR", help="A directory that `mslbm fit` wrote.")]
Layer = Annotated[
    str | None, typer.Option(metavar="COLUMN", help=f"What tells an edge list's views apart: {_COLUMN_HELP}")
]
Weight = Annotated[str | None, typer.Option(metavar="COLUMN", help=f"An edge list's weights: {_COLUMN_HELP}")]
Views = Annotated[
    list[Path] | None, typer.Argument(metavar="[VIEW]...", help="Edge lists, tables or matrices.")
]
Features = Annotated[
    list[Path] | None,
    typer.Option(metavar="FILE", help=f"A table with one row for each sample. {_REPEAT_HELP}"),
]
Scalings = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="weighted, standard, none, log, totals or tfidf: once for all --features, or once for each. "
        "Chosen from the table if not given.",
    ),
]
Distances = Annotated[
    list[Path] | None, typer.Option(metavar="FILE", help=f"A square table of distances. {_REPEAT_HELP}")
]
Counts = Annotated[bool, typer.Option("--counts", help="Turn co-occurrence counts into SPPMI.")]
Directed = Annotated[bool, typer.Option("--directed", help="Edges run from the first node to the second.")]
Pairs = Annotated[Path | None, typer.Option(metavar="FILE", help=f"{_PAIRS_HELP} Half tune, half score.")]
Labels = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of nodes and their groups. Half tune, half score."),
]
Links = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="A table of two nodes a row, known to be alike. The fit uses them."),
]


class SolverName(StrEnum):
    FAST = "fast"
    EXACT = "exact"
    INEXACT = "inexact"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mslbm {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the flags that come before any subcommand."""


@app.command()
def fit(
    views: Views = None,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the result.")],
    features: Features = None,
    scaling: Scalings = None,
    distances: Distances = None,
    rank: Annotated[int | None, typer.Option(metavar="R", help="Chosen from the data if not given.")] = None,
    groups: Annotated[
        int | None, typer.Option(metavar="K", help="Chosen from the data if not given.")
    ] = None,
    counts: Counts = False,
    directed: Directed = False,
    layer: Layer = None,
    weight: Weight = None,
    pairs: Pairs = None,
    labels: Labels = None,
    solver: Annotated[SolverName, typer.Option(help="exact and inexact are the paper's.")] = SolverName.FAST,
    seed: Annotated[int, typer.Option(metavar="N", help="The same input and seed give the same files.")] = 0,
    links: Links = None,
    errors: Annotated[
        bool, typer.Option("--errors", help="Test the edges between groups, with error bars.")
    ] = False,
    fdr: Annotated[
        float | None,
        typer.Option(metavar="RATE", help="With --errors: the share of false edges to allow. [0.05]"),
    ] = None,
    least: Annotated[
        float | None,
        typer.Option(metavar="SIZE", help="With --errors: keep only edges shown to be larger. [0]"),
    ] = None,
) -> None:
    """Fit views, group the nodes, and write the result with a report."""
    from mslbm_jax.app.analysis.error_bars import FDR
    from mslbm_jax.app.analysis.options import Options
    from mslbm_jax.app.command.fitting import fit_files
    from mslbm_jax.app.command.inspecting import Request

    if not errors and (fdr is not None or least is not None):
        raise ValueError("--fdr and --least need --errors")
    if fdr is None:
        fdr = FDR
    options = Options(
        rank=rank,
        groups=groups,
        counts=counts,
        directed=directed,
        solver=solver.value,
        seed=seed,
        errors=(fdr, least or 0.0) if errors else None,
    )
    request = Request(
        views=views or [],
        features=features or [],
        scalings=scaling or [],
        distances=distances or [],
        counts=counts,
        directed=directed,
        layer=layer,
        weight=weight,
        pairs=pairs,
        labels=labels,
        links=links,
    )
    fit_files(request, options, out)


@app.command()
def inspect(
    views: Views = None,
    *,
    features: Features = None,
    scaling: Scalings = None,
    distances: Distances = None,
    counts: Counts = False,
    directed: Directed = False,
    layer: Layer = None,
    weight: Weight = None,
    pairs: Pairs = None,
    labels: Labels = None,
    links: Links = None,
    _errors: Annotated[bool, typer.Option("--errors", hidden=True)] = False,
    _unused: Annotated[
        list[str] | None,
        typer.Option("--out", "--rank", "--groups", "--solver", "--seed", "--fdr", "--least", hidden=True),
    ] = None,
) -> None:
    """Show how files are read, without a fit. The other flags of `fit` are allowed, and do nothing."""
    from mslbm_jax.app.command.inspecting import Request, inspect_files

    request = Request(
        views=views or [],
        features=features or [],
        scalings=scaling or [],
        distances=distances or [],
        counts=counts,
        directed=directed,
        layer=layer,
        weight=weight,
        pairs=pairs,
        labels=labels,
        links=links,
    )
    inspect_files(request)


@app.command()
def regroup(
    directory: Stored,
    *,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the new result.")],
    groups: Annotated[int | None, typer.Option(metavar="K", help="Chosen from the fit if not given.")] = None,
) -> None:
    """Group the nodes of a result again, without a refit."""
    from mslbm_jax.app.command.regrouping import regroup_stored

    regroup_stored(directory, groups, out)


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
    from mslbm_jax.app.command.extending import extend_files

    extend_files(directory, files, out, layer, weight)


@app.command()
def compare(
    views: Annotated[
        list[Path], typer.Argument(metavar="VIEW...", help="The first set's files; or two files, one a side.")
    ],
    *,
    against: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help=f"A file of the second set. {_REPEAT_HELP}")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write all nodes to a new CSV file.")
    ] = None,
    rank: Annotated[int | None, typer.Option(metavar="R", help="Chosen from the data if not given.")] = None,
    counts: Counts = False,
    layer: Layer = None,
    weight: Weight = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**31 - 1, help="Seeds the test.")] = 0,
) -> None:
    """Test whether two sets of views share a consensus, and list the nodes that moved."""
    from mslbm_jax.app.command.comparing import compare_files
    from mslbm_jax.app.inputs.raw.source import Reading

    compare_files(views, against or [], Reading.of(counts, False, layer, weight), rank, seed, out)


@app.command()
def demo(
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Also write the result here.")] = None,
) -> None:
    """Fit three views of the Human Phenotype Ontology, and show what was found."""
    from mslbm_jax.app.command.demonstration import run_demo

    run_demo(out)


@app.command()
def neighbours(
    directory: Stored,
    node: Annotated[str, typer.Argument(metavar="NODE", help="A node's name.")],
    count: Annotated[int, typer.Option(min=1, metavar="N", help="How many to list.")] = 10,
) -> None:
    """List the nodes closest to one node in the consensus graph."""
    from mslbm_jax.app.command.stored import show_neighbours

    show_neighbours(directory, node, count)


@app.command()
def score(directory: Stored, pairs: Annotated[Path, typer.Option(metavar="FILE", help=_PAIRS_HELP)]) -> None:
    """Score a result against known pairs, leaving out any that tuned it."""
    from mslbm_jax.app.command.stored import show_scores

    show_scores(directory, pairs)


@app.command()
def report(
    directory: Stored,
    focus: Annotated[
        str | None, typer.Option(metavar="NODE", help="The node that the page opens on.")
    ] = None,
) -> None:
    """Write report.html again."""
    from mslbm_jax.app.command.stored import write_report

    write_report(directory, focus)

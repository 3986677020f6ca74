"""``mslbm fit``: files → result → files and a summary."""

from pathlib import Path
from typing import NamedTuple

from mslbm_jax.analysis.analyse import analyse_views
from mslbm_jax.analysis.options import Options
from mslbm_jax.analysis.result import Result
from mslbm_jax.analysis.supervision import Supervision, split
from mslbm_jax.command import compilation
from mslbm_jax.command.terminal import Stages, printable, say, show_table, stoppable
from mslbm_jax.inputs.tables.known import read_labels, read_pairs
from mslbm_jax.inputs.views.gather import LabelledViews, gather
from mslbm_jax.inputs.views.neighbours import from_distances, from_features
from mslbm_jax.outputs.store import check_writable, save


class Request(NamedTuple):
    """The files that ``mslbm fit`` reads, and which of their columns."""

    views: list[Path]
    features: list[Path]
    distances: list[Path]
    pairs: Path | None
    labels: Path | None
    layer: str | None
    weight: str | None


def show_summary(result: Result) -> None:
    """What was chosen and why, how each view was treated, and any scores."""
    summary = result.summary
    outcome = "converged" if summary["converged"] else "did not converge"
    print(
        f"{summary['nodes']:,} nodes in {len(result.views)} view(s); {outcome} in {summary['steps']} step(s)."
    )
    print(f"Rank: {summary['rank']['value']}. {summary['rank']['reason']}")
    print(f"Groups: {summary['groups']['value']:,}. {summary['groups']['reason']}\n")
    rows = [
        (
            view["name"],
            f"{view['nodes']:,}",
            "ignored" if view["ignored"] else f"{view['trust']:.0%}",
            f"{view['noise']:.3g}",
            f"{view['deviations']:,}",
        )
        for view in summary["views"]
    ]
    show_table([("view", "nodes", "trust", "noise", "deviations"), *rows])
    if summary["scores"]:
        print()
        show_table([(name, f"{value:.3f}") for name, value in summary["scores"].items()])


def store(result: Result, out: Path) -> None:
    """Write every file, and say where to look."""
    with Stages() as progress:
        progress("Writing")
        save(result, out)
    print(printable(f"Open {out / 'report.html'} to explore the result."))


def run_analysis(views: LabelledViews, options: Options, known: Supervision | None = None) -> Result:
    """Analyse, with the progress shown."""
    compilation.speed_up(len(views.nodes))
    with stoppable(), Stages() as progress:
        return analyse_views(views, options, progress, known)


def _read(request: Request, options: Options) -> tuple[LabelledViews, Supervision | None]:
    if not (request.views or request.features or request.distances):
        raise ValueError("there are no views: name some files, or give --features or --distances")
    views = gather(
        [*request.views, *map(from_features, request.features), *map(from_distances, request.distances)],
        counts=options.counts,
        directed=options.directed,
        layer=request.layer,
        weight=request.weight,
    )
    pairs = read_pairs(request.pairs, views.nodes) if request.pairs else None
    labels = read_labels(request.labels, views.nodes) if request.labels else None
    for path, known in (request.pairs, pairs), (request.labels, labels):
        if path and known:
            inputs = (*views.inputs, {"file": path.name, "sha256": known.checksum})
            views = views._replace(inputs=inputs, notes=[*views.notes, known.note])
    return views, split(pairs, labels, options.seed)


def fit_files(request: Request, options: Options, out: Path) -> None:
    """Check everything that can be checked before the fit starts, then fit and store."""
    options = options.checked()
    check_writable(out)
    with stoppable():
        views, known = _read(request, options)
    for note in views.notes:
        say(f"note: {note}")
    result = run_analysis(views, options, known)
    for note in result.summary["notes"][len(views.notes) :]:
        say(f"note: {note}")
    show_summary(result)
    print()
    store(result, out)

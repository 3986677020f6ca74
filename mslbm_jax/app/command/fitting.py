"""``mslbm fit``: files → result → files and a summary."""

from pathlib import Path

from mslbm_jax.app.analysis.analyse import analyse_views
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.command import compilation
from mslbm_jax.app.command.inspecting import Request, read_files
from mslbm_jax.app.command.terminal import Stages, printable, say, show_table, stoppable
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.knowledge import Knowledge
from mslbm_jax.app.outputs.store import check_writable, save


def show_summary(result: Result) -> None:
    """What was chosen and why, how each view was treated, and any scores."""
    summary = result.summary
    outcome = "converged" if summary["converged"] else "did not converge"
    print(
        f"{summary['nodes']:,} nodes in {len(result.views)} view(s); {outcome} in {summary['steps']} step(s)."
    )
    print(f"Rank: {summary['rank']['value']}. {summary['rank']['reason']}")
    print(f"Groups: {summary['groups']['value']:,}. {summary['groups']['reason']}")
    if others := summary["groups"].get("others"):
        print(f"The data also support {', '.join(map(str, others))} groups, which `mslbm regroup` gives.")
    print()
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


def run_analysis(views: LabelledViews, options: Options, known: Knowledge | None = None) -> Result:
    """Analyse, with the progress shown."""
    compilation.speed_up(len(views.nodes))
    with stoppable(), Stages() as progress:
        return analyse_views(views, options, progress, known)


def fit_files(request: Request, options: Options, out: Path) -> None:
    """Check everything that can be checked before the fit starts, then fit and store."""
    options = options.checked()
    check_writable(out)
    views, inspection, known = read_files(request, options.counts, options.directed)
    options.checked(len(views.nodes))
    for view in inspection.views:
        say(view.line())
    for note in views.notes:
        say(f"note: {note}")
    result = run_analysis(views, options, known)
    for note in result.summary["notes"][len(views.notes) :]:
        say(f"note: {note}")
    show_summary(result)
    print()
    store(result, out)

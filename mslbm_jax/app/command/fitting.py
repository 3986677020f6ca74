"""``mslbm fit``: files → result → files and a summary."""

from pathlib import Path

from mslbm_jax.app.analysis.analyse import analyse_views
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.result import Result, trust_text
from mslbm_jax.app.command.compilation import compiling_for
from mslbm_jax.app.command.inspecting import Request, read_files
from mslbm_jax.app.command.progress import showing_progress
from mslbm_jax.app.command.terminal import (
    handling_warnings,
    interruptible,
    printable,
    say,
    show_note,
    show_notes,
    show_table,
)
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.knowledge import Knowledge
from mslbm_jax.app.outputs.page import PAGE_FILE
from mslbm_jax.app.outputs.store import MovedAside, check_writable, save


def fit_files(request: Request, options: Options, out: Path) -> None:
    """Check everything that can be checked before the fit starts, then fit and store."""
    options = options.checked()
    check_writable(out)
    inputs = read_files(request)
    options.checked(len(inputs.views.nodes))
    for view in inputs.inspection.views:
        say(view.line())
    show_notes(inputs.views.notes)

    result = run_analysis(inputs.views, options, inputs.knowledge)
    notes_on_the_fit = result.summary["notes"][len(inputs.views.notes) :]
    show_notes(notes_on_the_fit)
    show_summary(result)
    print()
    store(result, out)


def run_analysis(views: LabelledViews, options: Options, knowledge: Knowledge | None = None) -> Result:
    """Analyse, with the progress shown."""
    with compiling_for(len(views.nodes)), interruptible(), showing_progress() as progress:
        return analyse_views(views, options, progress, knowledge)


def store(result: Result, out: Path) -> None:
    """Write every file, and say where to look."""
    with showing_progress() as progress, handling_warnings(show_note, category=MovedAside):
        progress("Writing")
        save(result, out)
    print(printable(f"Open {out / PAGE_FILE} to explore the result."))


def show_summary(result: Result) -> None:
    """Print what was chosen and why, how each view was treated, and any scores."""
    summary = result.summary
    size = f"{summary['nodes']:,} nodes in {len(result.views)} view(s)"
    outcome = "converged" if summary["converged"] else "did not converge"
    print(f"{size}; {outcome} in {summary['steps']} step(s).")

    rank = summary["rank"]
    groups = summary["groups"]
    print(f"Rank: {rank['value']}. {rank['reason']}")
    print(f"Groups: {groups['value']:,}. {groups['reason']}")
    if groups["others"]:
        others = ", ".join(map(str, groups["others"]))
        print(f"The data also support {others} groups, which `mslbm regroup` gives.")

    print()
    rows = [
        (
            view["name"],
            f"{view['nodes']:,}",
            trust_text(view),
            f"{view['noise']:.3g}",
            f"{view['deviations']:,}",
        )
        for view in summary["views"]
    ]
    show_table([("view", "nodes", "trust", "noise", "deviations"), *rows])
    if summary["scores"]:
        print()
        show_table([(name, f"{value:.3f}") for name, value in summary["scores"].items()])

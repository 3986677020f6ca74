"""``mslbm fit``: files → result → files and a summary."""

from pathlib import Path

from mslbm_jax.analysis.analyse import Options, analyse
from mslbm_jax.analysis.result import Result
from mslbm_jax.analysis.supervision import split
from mslbm_jax.command.terminal import printable, say, show_table, stage
from mslbm_jax.inputs.files import read_views
from mslbm_jax.inputs.known import read_labels, read_pairs
from mslbm_jax.outputs.page import render
from mslbm_jax.outputs.store import check_writable, save


def _check(options: Options) -> None:
    for flag, value in ("--rank", options.rank), ("--groups", options.groups):
        if value is not None and value < 1:
            raise ValueError(f"{flag} must be at least 1, not {value}")
    if not 0 <= options.seed < 2**31:
        raise ValueError(f"--seed must be from 0 to {2**31 - 1}, not {options.seed}")
    if options.directed and options.solver != "fast":
        raise ValueError("--directed needs the fast solver")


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
    with stage("Writing"):
        save(result, out, render(result))
    print(printable(f"Open {out / 'report.html'} to explore the result."))


def fit_files(
    paths: list[Path], out: Path, options: Options, pairs_path: Path | None, labels_path: Path | None
) -> None:
    """Check everything that can be checked before the fit starts, then fit and store."""
    _check(options)
    check_writable(out)
    views = read_views(paths, counts=options.counts, directed=options.directed)
    n = len(views.nodes)
    if (options.rank or 1) >= n:
        raise ValueError(f"the rank must be below the number of nodes, {n}, but is {options.rank or 1}")
    if (options.groups or 1) > n:
        raise ValueError(f"--groups must be at most the number of nodes, {n}, but is {options.groups}")
    inputs = [
        {"file": path.name, "sha256": checksum} for path, checksum in zip(paths, views.checksums, strict=True)
    ]
    pairs = read_pairs(pairs_path, views.nodes) if pairs_path else None
    labels = read_labels(labels_path, views.nodes) if labels_path else None
    for path, known in (pairs_path, pairs), (labels_path, labels):
        if path and known:
            inputs.append({"file": path.name, "sha256": known.checksum})
            views.notes.append(known.note)
    supervision = split(pairs, labels, options.seed)
    for note in views.notes:
        say(f"note: {note}")
    result = analyse(views, options, inputs, supervision)
    for note in result.summary["notes"][len(views.notes) :]:
        say(f"note: {note}")
    show_summary(result)
    print()
    store(result, out)

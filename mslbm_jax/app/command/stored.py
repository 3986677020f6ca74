"""The subcommands that look at a stored result."""

from pathlib import Path

import numpy as np

from mslbm_jax.app.analysis.scoring import KnownPairs, pair_codes, score_pairs
from mslbm_jax.app.command.terminal import noting_moves, printable, say, show_table
from mslbm_jax.app.inputs.tables.known import read_pairs
from mslbm_jax.app.inputs.tables.names import find_node
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.page import render
from mslbm_jax.app.outputs.store import save_page
from mslbm_jax.fitting.records import DirectedFit


def show_neighbours(directory: Path, name: str, count: int) -> None:
    """List a node's neighbours; for a directed fit, in both directions."""
    result = load(directory)
    titles = ["to", "from"] if isinstance(result.fit, DirectedFit) else ["node"]
    tables = {title: result.neighbours(name, count, incoming=title == "from") for title in titles}
    node = find_node(name, result.nodes)
    say(f"{result.nodes[node]} is in group {result.groups.labels[node]}.")
    for title, table in tables.items():
        rows = [(other, f"{value:.3f}", str(group)) for other, value, group in table.iter_rows()]
        show_table([(title, "consensus", "group"), *rows])


def show_scores(directory: Path, path: Path) -> None:
    """Score the pairs that the fit and its tuning did not see."""
    result = load(directory)
    pairs = read_pairs(path, result.nodes)
    say(f"note: {pairs.note}")
    links = result.summary.get("links", [])
    known = KnownPairs.of(pairs)._replace(links=links)
    seen = np.isin(pair_codes(known.nodes), pair_codes([*result.summary["tuning_pairs"], *links]))
    if seen.any():
        say(f"note: left out {seen.sum():,} pairs that tuned this result, or were its links")
    scores = score_pairs(result.fit, known.take(~seen))
    show_table([*((name, f"{value:.3f}") for name, value in scores.items()), ("pairs", f"{np.sum(~seen):,}")])


def write_report(directory: Path, focus: str | None) -> None:
    """Write the page again, opened on a node if one is named."""
    result = load(directory)
    folder = directory if directory.is_dir() else directory.parent
    with noting_moves():
        save_page(folder, render(result, None if focus is None else find_node(focus, result.nodes)))
    print(printable(str(folder / "report.html")))

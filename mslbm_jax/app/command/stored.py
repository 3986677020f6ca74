"""``mslbm neighbours``, ``score`` and ``report``: the subcommands that look at a stored result."""

from pathlib import Path

import numpy as np
import polars as pl

from mslbm_jax.app.analysis.scoring import KnownPairs, pair_codes, score_pairs
from mslbm_jax.app.command.terminal import handling_warnings, printable, say, show_note, show_table
from mslbm_jax.app.inputs.tables.known import read_pairs
from mslbm_jax.app.inputs.tables.names import find_node
from mslbm_jax.app.outputs.archive import load
from mslbm_jax.app.outputs.page import PAGE_FILE, render
from mslbm_jax.app.outputs.store import MovedAside, save_page
from mslbm_jax.fitting.records import DirectedFit


def show_neighbours(directory: Path, name: str, count: int) -> None:
    """List a node's neighbours; for a directed fit, in both directions."""
    result = load(directory)
    outgoing = result.neighbours(name, count)
    node = find_node(name, result.nodes)
    say(f"{result.nodes[node]} is in group {result.groups.labels[node]}.")
    if isinstance(result.fit, DirectedFit):
        _show_neighbour_table("to", outgoing)
        _show_neighbour_table("from", result.neighbours(name, count, incoming=True))
    else:
        _show_neighbour_table("node", outgoing)


def _show_neighbour_table(heading: str, neighbours: pl.DataFrame) -> None:
    rows = [(node, f"{consensus:.3f}", str(group)) for node, consensus, group in neighbours.iter_rows()]
    show_table([(heading, "consensus", "group"), *rows])


def show_scores(directory: Path, path: Path) -> None:
    """Score the pairs that the fit and its tuning did not see."""
    result = load(directory)
    pairs = read_pairs(path, result.nodes)
    show_note(pairs.note)

    links = result.summary["links"]
    known = KnownPairs.of(pairs)._replace(links=links)
    seen_pairs = [*result.summary["tuning_pairs"], *links]
    was_seen = np.isin(pair_codes(known.nodes), pair_codes(seen_pairs))
    if was_seen.any():
        show_note(f"left out {was_seen.sum():,} pairs that tuned this result, or were its links")

    unseen = known.take(~was_seen)
    rows = [(name, f"{value:.3f}") for name, value in score_pairs(result.fit, unseen).items()]
    show_table([*rows, ("pairs", f"{len(unseen.nodes):,}")])


def write_report(directory: Path, focus: str | None) -> None:
    """Write the page again, opened on a node if one is named."""
    result = load(directory)
    node = None if focus is None else find_node(focus, result.nodes)
    folder = directory if directory.is_dir() else directory.parent  # The archive itself may be named.
    with handling_warnings(show_note, category=MovedAside):
        save_page(folder, render(result, node))
    print(printable(str(folder / PAGE_FILE)))

"""The subcommands that look at a stored result."""

from pathlib import Path

import numpy as np

from mslbm_jax.analysis.scoring import KnownPairs, pair_codes, score_pairs
from mslbm_jax.command.terminal import printable, say, show_table
from mslbm_jax.inputs.known import read_pairs
from mslbm_jax.inputs.names import find_node
from mslbm_jax.model.consensus import embeddings
from mslbm_jax.model.fits import DirectedFit
from mslbm_jax.outputs.archive import load
from mslbm_jax.outputs.page import render
from mslbm_jax.outputs.store import save_page


def closest(own: np.ndarray, others: np.ndarray, node: int, count: int) -> list[tuple[int, float]]:
    """The other nodes with the largest entries in one node's row of C, and those entries."""
    row = np.asarray(others) @ np.asarray(own)[node]
    order = np.argsort(-row, kind="stable")
    return [(int(other), float(row[other])) for other in order[order != node][:count]]


def show_neighbours(directory: Path, name: str, count: int) -> None:
    """List a node's neighbours; for a directed fit, in both directions."""
    result = load(directory)
    node, labels = find_node(name, result.nodes), np.asarray(result.groups.labels)
    left, right = map(np.asarray, embeddings(result.fit))
    if not (left[node].any() or right[node].any()):
        raise ValueError(
            f"{result.nodes[node]!r} has no edges in any view that was used, so it has no neighbours"
        )
    say(f"{result.nodes[node]} is in group {labels[node]}.")
    directed = isinstance(result.fit, DirectedFit)
    for title, own, others in (
        [("to", left, right), ("from", right, left)] if directed else [("node", left, right)]
    ):
        found = closest(own, others, node, count)
        rows = [(result.nodes[other], f"{value:.3f}", str(labels[other])) for other, value in found]
        show_table([(title, "consensus", "group"), *rows])


def show_scores(directory: Path, path: Path) -> None:
    """Score the pairs that tuning did not see."""
    result = load(directory)
    pairs = read_pairs(path, result.nodes)
    say(f"note: {pairs.note}")
    known = KnownPairs.of(pairs)
    seen = np.isin(pair_codes(known.nodes), pair_codes(result.summary["tuning_pairs"]))
    if seen.any():
        say(f"note: left out {seen.sum():,} pairs that tuned this result")
    scores = score_pairs(result.fit, known.take(~seen))
    show_table([*((name, f"{value:.3f}") for name, value in scores.items()), ("pairs", f"{np.sum(~seen):,}")])


def write_report(directory: Path, focus: str | None) -> None:
    """Write the page again, opened on a node if one is named."""
    result = load(directory)
    folder = directory if directory.is_dir() else directory.parent
    save_page(folder, render(result, None if focus is None else find_node(focus, result.nodes)))
    print(printable(str(folder / "report.html")))

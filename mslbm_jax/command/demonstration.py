"""``mslbm demo``: three sources of disease annotations, one graph of phenotypes."""

import hashlib
import textwrap
from pathlib import Path

import numpy as np

from mslbm_jax.analysis.analyse import Options, analyse
from mslbm_jax.analysis.result import Result
from mslbm_jax.analysis.scoring import KnownPairs, score_pairs
from mslbm_jax.command.fitting import show_summary, store
from mslbm_jax.command.stored import closest
from mslbm_jax.command.terminal import stage
from mslbm_jax.inputs.files import LabelledViews
from mslbm_jax.inputs.phenotypes import CREDIT, load_phenotypes
from mslbm_jax.inputs.sppmi import sppmi
from mslbm_jax.model.consensus import embeddings
from mslbm_jax.outputs.store import check_writable

_OPTIONS = Options(rank=100, groups=400, counts=True, directed=False, solver="fast", seed=0)
_EXAMPLES = ("Atrial fibrillation", "Nyctalopia", "Hypoglycemia", "Ataxia")


def _show_example(result: Result, node: int) -> None:
    embedding, labels = np.asarray(embeddings(result.fit)[0]), np.asarray(result.groups.labels)
    by_closeness = closest(embedding, embedding, node, len(labels))
    members = [result.nodes[other] for other, _ in by_closeness if labels[other] == labels[node]]
    outside = [
        f"{result.nodes[other]} ({value:.2f})"
        for other, value in by_closeness
        if labels[other] != labels[node]
    ]
    print(f"\n{result.nodes[node]}")
    for title, names in (f"group of {len(members) + 1}", members[:5]), ("neighbours", outside[:3]):
        print(
            textwrap.fill(
                "; ".join(names), 100, initial_indent=f"  {title}:".ljust(16), subsequent_indent=" " * 16
            )
        )


def run_demo(out: Path | None) -> None:
    """Fit the phenotype views, score them on relations that the fit never saw, and show some groups."""
    if out is not None:
        check_writable(out)
    with stage("Counting the diseases that phenotypes share"):
        data = load_phenotypes()
        matrices = [sppmi(counts).astype(np.float32) for counts in data.counts]
    inputs = [
        {"file": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()} for path in data.files
    ]
    result = analyse(LabelledViews(data.nodes, data.names, matrices, [CREDIT], ()), _OPTIONS, inputs)
    for part in "rank", "groups":
        result.summary[part]["reason"] = "Fixed for the demo."
    for relation, pairs in data.relations.items():
        name = f"AUC on the ontology's {len(pairs):,} {relation} pairs"
        result.summary["scores"][name] = score_pairs(result.fit, KnownPairs(pairs, None))["AUC"]
    show_summary(result)
    for name in _EXAMPLES:
        if name in result.nodes:
            _show_example(result, result.nodes.index(name))
    print(f"\n{CREDIT}")
    if out is None:
        print("Run `mslbm demo --out DIR` to keep the result, with a page to explore it.")
    else:
        store(result, out)

"""``mslbm demo``: three sources of disease annotations, one graph of phenotypes."""

import hashlib
import textwrap
from pathlib import Path

import numpy as np

from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.scoring import KnownPairs, score_pairs
from mslbm_jax.app.command.fitting import run_analysis, show_summary, store
from mslbm_jax.app.command.terminal import Stages
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.sppmi import sppmi
from mslbm_jax.app.outputs.store import check_writable
from mslbm_jax.datasets import CREDIT, phenotypes

_OPTIONS = Options(rank=100, groups=400, counts=True)
_ABOUT = (
    "A node is a phenotype: a sign or symptom of disease. Each view counts the diseases in which one source "
    "records two phenotypes together."
)
_EXAMPLES = ("Atrial fibrillation", "Nyctalopia", "Hypoglycemia", "Ataxia")


def _show_example(result: Result, node: int) -> None:
    group, closest = (
        result.groups.labels[node],
        result.neighbours(result.nodes[node], len(result.nodes)).rows(),
    )
    members = [name for name, _, label in closest if label == group]
    outside = [f"{name} ({value:.2f})" for name, value, label in closest if label != group]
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
    with Stages() as progress:
        progress("Counting the diseases that phenotypes share")
        data = phenotypes()
        matrices = [sppmi(counts).astype(np.float32) for counts in data.counts]
    inputs = [
        {"file": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()} for path in data.files
    ]
    margins = np.array([counts.sum(axis=0) for counts in data.counts], float)
    views = LabelledViews(data.nodes, data.names, matrices, [CREDIT], tuple(inputs), margins)
    result = run_analysis(views, _OPTIONS)
    result.summary["subject"] = _ABOUT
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

"""``mslbm demo``: three sources of disease annotations, one graph of phenotypes."""

import hashlib
import textwrap
from pathlib import Path

import numpy as np

from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.scoring import KnownPairs, score_pairs
from mslbm_jax.app.command.fitting import run_analysis, show_summary, store
from mslbm_jax.app.command.progress import showing_progress
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.named.sppmi import sppmi
from mslbm_jax.app.outputs.store import check_writable
from mslbm_jax.datasets import CREDIT, Phenotypes, phenotypes

_OPTIONS = Options(counts=True)
_SUBJECT = (
    "A node is a phenotype: a sign or symptom of disease. Each view counts the diseases in which one source "
    "records two phenotypes together."
)
_EXAMPLES = ("Atrial fibrillation", "Nyctalopia", "Hypoglycemia", "Ataxia")
_MEMBERS_SHOWN = 5
_NEIGHBOURS_SHOWN = 3
_LINE_WIDTH = 100
_HEADING_WIDTH = 16


def run_demo(out: Path | None) -> None:
    """Fit the phenotype views, score them on relations that the fit never saw, and show some groups."""
    if out is not None:
        check_writable(out)
    with showing_progress() as progress:
        progress("Counting the diseases that phenotypes share")
        data = phenotypes()
        views = _as_views(data)

    result = run_analysis(views, _OPTIONS)
    result.summary["subject"] = _SUBJECT
    for relation, pairs in data.relations.items():
        scores = score_pairs(result.fit, KnownPairs(nodes=pairs, ratings=None))
        result.summary["scores"][f"AUC on the ontology's {len(pairs):,} {relation} pairs"] = scores["AUC"]

    show_summary(result)
    for name in _EXAMPLES:
        if name in result.nodes:
            _show_example(result, name)
    print(f"\n{CREDIT}")
    if out is None:
        print("Run `mslbm demo --out DIR` to keep the result, with a page to explore it.")
    else:
        store(result, out)


def _as_views(data: Phenotypes) -> LabelledViews:
    """The counts as SPPMI, with what a result records of them."""
    checksums = tuple(
        {"file": path.name, "sha256": hashlib.sha256(path.read_bytes()).hexdigest()} for path in data.files
    )
    return LabelledViews(
        nodes=data.nodes,
        names=data.names,
        matrices=[sppmi(counts).astype(np.float32) for counts in data.counts],
        notes=[CREDIT],
        inputs=checksums,
        counts=tuple(data.counts),
    )


def _show_example(result: Result, name: str) -> None:
    """Print a phenotype's nearest neighbours inside its group, and outside it."""
    own_group = result.groups.labels[result.nodes.index(name)]
    nearest_first = result.neighbours(name, count=len(result.nodes)).rows()
    inside = [node for node, _, group in nearest_first if group == own_group]
    outside = [f"{node} ({consensus:.2f})" for node, consensus, group in nearest_first if group != own_group]
    print(f"\n{name}")
    _show_list(f"group of {len(inside) + 1}", inside[:_MEMBERS_SHOWN])
    _show_list("neighbours", outside[:_NEIGHBOURS_SHOWN])


def _show_list(heading: str, items: list[str]) -> None:
    text = textwrap.fill(
        "; ".join(items),
        width=_LINE_WIDTH,
        initial_indent=f"  {heading}:".ljust(_HEADING_WIDTH),
        subsequent_indent=" " * _HEADING_WIDTH,
    )
    print(text)

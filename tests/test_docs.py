import re
import shlex
import subprocess
import sys
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import polars as pl
import pytest

import mslbm_jax as ms
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.command import demonstration
from tests.app.command.running import run
from tests.small import GROUPS, RANK, N, layers

ROOT = Path(__file__).parents[1]
NAMES = np.array(["diabetes", *(f"term {node}" for node in range(1, N))])


def blocks(page):
    return re.findall(r"(?ms)^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"))


def write_stand_ins():
    """The files that the pages speak of, in the current directory."""
    views, labels = layers()
    for name, view in zip(["notes.csv", "abstracts.csv.gz", "trials.csv"], views, strict=True):
        first, second = np.nonzero(np.triu(view))
        edges = pl.DataFrame({"from": NAMES[first], "to": NAMES[second], "count": 1 + first % 3})
        edges.write_csv(name, **({"compression": "gzip"} if name.endswith(".gz") else {}))
    first, second = np.random.default_rng(0).permutation(N).reshape(2, -1)
    alike = 1.0 * (labels[first] == labels[second])
    pl.DataFrame({"a": NAMES[first], "b": NAMES[second], "score": alike}).write_csv("rated_pairs.csv")
    pl.DataFrame({"from": "new term", "to": NAMES[:40:RANK], "count": 2}).write_csv("new_terms.csv")
    ms.save(ms.analyse(["notes.csv", "abstracts.csv.gz"], RANK, RANK, counts=True), "result")


@pytest.fixture
def small_demo(monkeypatch):
    related = {"is-a": np.column_stack([np.arange(N - RANK), np.arange(RANK, N)])}
    nodes = ("Ataxia", *NAMES[1:].tolist())
    data = SimpleNamespace(nodes=nodes, names=tuple("abc"), counts=layers()[0], relations=related, files=[])
    monkeypatch.setattr(demonstration, "phenotypes", lambda: data)
    monkeypatch.setattr(demonstration, "_OPTIONS", Options(RANK, GROUPS, counts=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if blocks(page)],
    ids=lambda p: p.name,
)
def test_every_code_block_runs(page, tmp_path, monkeypatch, small_demo):
    """A page's Python blocks share their names. Of its shell blocks, the ``mslbm`` commands run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    write_stand_ins()
    names = {}
    for language, code in blocks(page):
        if language == "sh":
            for line in re.findall(r"(?m)(?:^|&& )mslbm (.*)", code.replace("\\\n", " ")):
                run(shlex.split(line, comments=True))
        elif "jax.config.update" in code:
            subprocess.run([sys.executable, "-c", code], check=True, timeout=300)
        else:
            exec(compile(code, page.name, "exec"), names)
    if page.name == "pieces.md":  # its recipe for gradients
        (above, _), (_, slope), (below, _) = (
            names["step"](names["power"] + move) for move in (0.01, 0, -0.01)
        )
        np.testing.assert_allclose(slope, (above - below) / 0.02, rtol=0.02)


def test_links_lead_somewhere():
    pages = [
        *ROOT.glob("*.md"),
        *ROOT.glob("docs/*.md"),
        *ROOT.glob("paper_figures/*.md"),
        ROOT / "experiments/README.md",
    ]
    links = [
        (page, link)
        for page in pages
        for link in re.findall(r"\]\(([\w./-]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links
    assert not [(page.name, link) for page, link in links if not (page.parent / link).exists()]


def test_the_reference_lists_the_public_names():
    rows = re.findall(
        r"(?m)^\| `ms(\.\w+)?` \| (.*) \|$", (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    )
    listed = {module[1:]: set(re.findall(r"\w+", names)) for module, names in rows}
    modules = {
        name: set(getattr(ms, name).__all__)
        for name in ms.__all__
        if isinstance(getattr(ms, name), ModuleType)
    }
    assert listed == modules | {"": set(ms.__all__) - set(modules)}

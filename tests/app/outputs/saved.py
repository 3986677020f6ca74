"""A small result with names that are hard to write, and ways to look at what was saved."""

import csv
from dataclasses import replace

import numpy as np

from tests.app.outputs.planted import planted

NAMES = (
    "001",
    "NA",
    "=1+1",
    "'=1+1",
    "-x",
    "a;=2",
    'say "hi", ok',
    "<script>",
    "# one",
    "é\x1b",
    "node",
    "a\nb",
)
OMEGA = np.float32([[1, 0.5, -0.4], [0.5, 1, 0.05], [-0.4, 0.05, 1]])


def make_result(seed=0, nodes=NAMES, omega=OMEGA, directed=False):
    """Results of different seeds differ in their embedding, their confidence and their summary."""
    result = planted(n=len(nodes), groups=len(omega), rank=2, views=2, directed=directed, deviations=1)
    result.summary["seed"] = seed
    result.summary["views"][0]["threshold"] = np.inf
    first_factor = result.fit.sources if directed else result.fit.embedding
    first_factor += seed
    return replace(
        result,
        nodes=nodes,
        views=("@notes", "faq"),
        groups=result.groups._replace(correlation=omega),
        confidence=np.linspace(0.5, 1, len(nodes)) / (1 + seed),
    )


def content(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.reader(file))

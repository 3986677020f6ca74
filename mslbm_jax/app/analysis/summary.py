"""The parts of ``summary.json``, and the account of each view."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.tuning import Choice


@dataclass(frozen=True)
class Curve:
    """The scores of the candidates, ready to draw."""

    x: list[int]
    y: list[float]
    x_label: str
    y_label: str


@dataclass(frozen=True)
class Decision:
    """The rank or the number of groups, why, and any other values that the data support."""

    value: int
    reason: str
    curve: Curve | None = None
    others: list[int] = field(default_factory=list)

    @classmethod
    def given(cls, value: int) -> "Decision":
        """The caller's own choice."""
        return cls(value, "As given.")

    @classmethod
    def of(cls, choice: Choice, reason: str, x_label: str, y_label: str) -> "Decision":
        """The outcome of a search."""
        x, y = np.asarray(choice.candidates).tolist(), np.asarray(choice.scores, float).round(5).tolist()
        return cls(int(choice.best), reason, Curve(x, y, x_label, y_label))


@dataclass(frozen=True)
class ViewSummary:
    """How one view was treated. ``nodes`` counts those with edges, and ``deviations`` all, listed or not."""

    name: str
    nodes: int
    trust: float
    ignored: bool
    weight: float
    threshold: float
    noise: float
    agreement: float
    balance: float
    deviations: int


@dataclass(frozen=True)
class Summary:
    """`Result.summary` is this, as a dict."""

    version: str
    seed: int
    options: dict[str, Any]
    inputs: list[dict[str, str]]
    nodes: int
    rank: Decision
    groups: Decision
    views: list[ViewSummary]
    pooling: float
    filtering: float
    objective: float
    steps: int
    converged: bool
    scores: dict[str, float]
    notes: list[str]
    tuning_pairs: list[list[int]]
    links: list[list[int]]


def _squared_degrees(fit: Fit | DirectedFit) -> list[np.ndarray]:
    """On the sending and on the receiving side, (m, n) each."""
    degrees = (fit.sending, fit.receiving) if isinstance(fit, DirectedFit) else (fit.degrees, fit.degrees)
    return [np.square(side, dtype=float) for side in degrees]


def _nodes_with_edges(matrix: Any) -> int:
    if not sparse.issparse(matrix):
        edges = (matrix > 0) | (matrix < 0)
        return int(np.count_nonzero(edges.any(0) | edges.any(1)))
    entries, touched = matrix.tocoo(copy=False), np.zeros(matrix.shape[0], bool)
    edges = np.abs(entries.data) > 0
    touched[entries.row[edges]] = touched[entries.col[edges]] = True
    return int(np.count_nonzero(touched))


def describe_views(
    names: Sequence[str], matrices: Sequence[Any], fit: Fit | DirectedFit, deviations: Sequence[int]
) -> list[ViewSummary]:
    """One account for each view."""
    sending, receiving = _squared_degrees(fit)
    # A weight depends on its view's units. Trust is the view's share of the information about the embedding.
    trust = fit.weights * sending.sum(1) * receiving.sum(1)
    trust /= trust.sum() or 1
    return [
        ViewSummary(
            name=name,
            nodes=_nodes_with_edges(matrix),
            trust=float(trust[view]),
            ignored=bool(fit.weights[view] == 0),
            weight=float(fit.weights[view]),
            threshold=float(fit.thresholds[view]),
            noise=float(fit.noise[view]),
            agreement=float(fit.agreement[view]),
            balance=float(fit.balance[view]),
            deviations=deviations[view],
        )
        for view, (name, matrix) in enumerate(zip(names, matrices, strict=True))
    ]


def cautions(views: Sequence[ViewSummary], fit: Fit | DirectedFit, said: Sequence[str]) -> Iterator[str]:
    """What the user should know before relying on the fit, beyond what was ``said``."""
    if not fit.converged:
        yield f"The fit had not converged after {fit.steps} steps. A lower rank usually helps."
    for view in views:
        if view.ignored and f"The view {view.name} was ignored" not in "".join(said):
            cause = "it agrees with the other views no more than chance" if view.nodes else "it is empty"
            yield f"The view {view.name} was ignored, with weight 0: {cause}."
    if lost := np.count_nonzero(~np.any(_squared_degrees(fit), axis=(0, 1))):
        yield f"{lost:,} node(s) have no edges to go by; their embedding is zero and their group arbitrary."

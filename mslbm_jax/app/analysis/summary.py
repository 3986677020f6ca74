"""The records that make up ``summary.json``, and the description of each view in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from mslbm_jax.app.analysis.any_fit import AnyFit, degrees_of
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.defaults.structure import CHANCE
from mslbm_jax.tuning import Choice

_SCORE_DECIMALS = 5


@dataclass(frozen=True)
class Curve:
    """The candidates of a search and their scores, ready to draw."""

    x: list[int]
    y: list[float]
    x_label: str
    y_label: str

    @classmethod
    def of(cls, choice: Choice, *, x_label: str, y_label: str) -> "Curve":
        """The curve of a finished search."""
        return cls(
            x=np.asarray(choice.candidates).tolist(),
            y=np.asarray(choice.scores, float).round(_SCORE_DECIMALS).tolist(),
            x_label=x_label,
            y_label=y_label,
        )


@dataclass(frozen=True)
class Decision:
    """The rank or the number of groups, why it was taken, and any other values that the data support."""

    value: int
    reason: str
    curve: Curve | None = None
    others: list[int] = field(default_factory=list)

    @classmethod
    def given(cls, value: int) -> "Decision":
        """The caller's own choice."""
        return cls(value, "As given.")


@dataclass(frozen=True)
class ViewSummary:
    """How one view was treated. The fields that are not described here are the view's entries of `Fit`.

    Attributes:
        nodes: How many nodes have an edge in the view.
        trust: The view's share of the information about the embedding. Unlike the weight, it has no units.
        ignored: Whether the weight is zero.
        deviations: How many deviations the view has, listed or not.
    """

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
    """`Result.summary` is this record, as a dict."""

    version: str
    seed: int
    options: dict[str, int | str | None]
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
    pseudocounts: list[float]


def describe_views(
    names: Sequence[str], matrices: Sequence[Matrix], fit: AnyFit, num_deviations: Sequence[int]
) -> list[ViewSummary]:
    """One record for each view."""
    trust = _trust(fit)
    return [
        ViewSummary(
            name=name,
            nodes=_count_nodes_with_edges(matrices[view]),
            trust=float(trust[view]),
            ignored=bool(fit.weights[view] == 0),
            weight=float(fit.weights[view]),
            threshold=float(fit.thresholds[view]),
            noise=float(fit.noise[view]),
            agreement=float(fit.agreement[view]),
            balance=float(fit.balance[view]),
            deviations=num_deviations[view],
        )
        for view, name in enumerate(names)
    ]


def _trust(fit: AnyFit) -> np.ndarray:
    """Each view's ``α_s ‖h_s‖⁴``, as a share of their sum, (m,)."""
    sending, receiving = (np.square(degrees, dtype=float).sum(axis=1) for degrees in degrees_of(fit))
    information = np.asarray(fit.weights) * sending * receiving
    return information / (information.sum() or 1)


def _count_nodes_with_edges(matrix: Matrix) -> int:
    """An edge is an entry that is neither zero nor NaN."""
    if not sparse.issparse(matrix):
        is_edge = (matrix > 0) | (matrix < 0)
        return int(np.count_nonzero(is_edge.any(axis=0) | is_edge.any(axis=1)))
    stored = sparse.csr_array(matrix)
    edges = sparse.csr_array((np.abs(stored.data) > 0, stored.indices, stored.indptr), stored.shape)
    everyone = np.ones(stored.shape[0], bool)
    return int(np.count_nonzero(edges @ everyone | everyone @ edges))


def _why_ignored(view: ViewSummary) -> str:
    if not view.nodes:
        return "it is empty"
    if view.agreement < -CHANCE:
        return "it agrees with the other views less than by chance, as a layer of dislikes would"
    return "it agrees with the other views no more than chance, or far less than they do"


def notes_on_fit(fit: AnyFit, views: Sequence[ViewSummary], kept_views: np.ndarray) -> list[str]:
    """What the user should know before relying on the fit.

    A view that is not among the ``kept_views`` has its note from `choose_views` already.
    """
    notes = []
    if not fit.converged:
        notes.append(f"The fit had not converged after {fit.steps} steps. A lower rank usually helps.")
    for view, kept in zip(views, kept_views, strict=True):
        if kept and view.ignored:
            notes.append(f"The view {view.name} was ignored, with weight 0: {_why_ignored(view)}.")
    sending, receiving = degrees_of(fit)
    has_edges = sending.any(axis=0) | receiving.any(axis=0)
    isolated = np.count_nonzero(~has_edges)
    if isolated:
        notes.append(
            f"{isolated:,} node(s) have no edges to go by; their embedding is zero and their group arbitrary."
        )
    return notes

"""A finished analysis: what the command stores, loads and shows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mslbm_jax.model.fits import DirectedFit, Fit, Groups


class Deviations(NamedTuple):
    """Entries of Θ as four parallel arrays, by view and then by falling size.

    Attributes:
        view: Positions in `Result.views`.
        node1: Positions in `Result.nodes`. An undirected pair is listed once.
        node2: Positions in `Result.nodes`.
        value: The view's entry less the fitted one.
    """

    view: np.ndarray
    node1: np.ndarray
    node2: np.ndarray
    value: np.ndarray


@dataclass(frozen=True)
class Result:
    """Everything that ``mslbm fit`` stores.

    Attributes:
        nodes: The nodes' names, in the order of the embedding's rows.
        views: The views' names.
        fit: The fitted model.
        groups: The groups and Ω.
        deviations: The largest deviations of each view.
        summary: The content of ``summary.json``.
    """

    nodes: tuple[str, ...]
    views: tuple[str, ...]
    fit: Fit | DirectedFit
    groups: Groups
    deviations: Deviations
    summary: dict[str, Any]

"""What fitting and clustering return: named tuples of arrays, none of them n × n."""

from typing import NamedTuple

import numpy as np
from jax import Array

from mslbm_jax.numerics.compilation import exportable


@exportable
class Fit(NamedTuple):
    """A fitted model, ``W_s ≈ H_s U Uᵀ H_s + Θ_s``.

    Attributes:
        embedding: U, shape (n, r), with unit rows. A node that is absent from every view has a zero row.
            If the fit is filtered, the U of the model is ``unfiltered``.
        degrees: The diagonals of H_s, shape (m, n); zero where a node is absent from a view.
        weights: α, shape (m,), summing to one. They multiply squared residuals in each view's own units.
        thresholds: λ/α, shape (m,). The part of a residual beyond it goes to Θ.
        noise: The standard deviation of each view's noise, shape (m,).
        pooling: From 0 (free degrees) to 1 (one profile, up to a factor per view).
        objective: `solvers.objective` at the result, before the filter.
        history: The objective after each step, shape (max_steps,), padded with its last value.
        steps: The number of steps taken. It is 0 when faulty input was traced, and so could not raise.
        converged: Whether the last step changed C and the degrees by less than the tolerance.
        agreement: How well each view shows the others' structure, in standard errors above chance, (m,).
        balance: How far each view's rows were weighted to count equally, from 0 to 1, shape (m,).
        filtering: How strongly the directions that the views do not share were damped, from 0 to 1.
        unfiltered: The U that reproduces the views, shape (n, r). Without filtering it is ``embedding``.
        filter: Shape (r, r). ``embedding`` is ``unfiltered @ filter``, with its rows at unit length.
        node_weights: The weight of each row and column in the loss, shape (m, n).
        energy: The sum of squares of a row that those weights are relative to: about the mean one, (m,).
            It is zero in a stored result that did not record its node weights.
        shrinkage: What was taken off each eigenvalue of each weighted view, shape (m,).
        links: The pairs of nodes that the fit drew together, shape (k, 2), or None.
        link_strength: The weight of their penalty, or None.
        sppmi: True if the views were fitted as the SPPMI of counts, and otherwise None.
        own_terms: True if a loss or a penalty of the caller's was minimised, and otherwise None.
    """

    embedding: Array
    degrees: Array
    weights: Array
    thresholds: Array
    noise: Array
    pooling: Array
    objective: Array
    history: Array
    steps: Array
    converged: Array
    agreement: Array
    balance: Array
    filtering: Array
    unfiltered: Array
    filter: Array
    node_weights: Array
    energy: Array
    shrinkage: Array
    links: Array | None = None
    link_strength: Array | None = None
    sppmi: Array | None = None
    own_terms: Array | None = None


@exportable
class DirectedFit(NamedTuple):
    """A fitted directed model, ``W_s ≈ H_s U Vᵀ G_s + Θ_s``. Other fields are as in `Fit`.

    Attributes:
        sources: U, shape (n, r). ``C = U Vᵀ``, and ``UᵀU = VᵀV``.
        targets: V, shape (n, r). For rectangular views, U has n₁ rows and V has n₂.
        sending: The diagonals of H_s, shape (m, n).
        receiving: The diagonals of G_s, shape (m, n).
    """

    sources: Array
    targets: Array
    sending: Array
    receiving: Array
    weights: Array
    thresholds: Array
    noise: Array
    pooling: Array
    objective: Array
    history: Array
    steps: Array
    converged: Array
    agreement: Array
    balance: Array


def sides(fit: Fit | DirectedFit) -> list[Array]:
    """[U], or [U, V] for a directed fit: C is the first times the transpose of the last."""
    return [fit.sources, fit.targets] if isinstance(fit, DirectedFit) else [fit.embedding]


def node_count(fit: Fit | DirectedFit) -> int:
    """n."""
    return sides(fit)[0].shape[-2]


def used_rank(fit: Fit | DirectedFit) -> int:
    """r, without any columns of padding."""
    return int(np.asarray(sides(fit)[0]).any(axis=0).sum())


@exportable
class Groups(NamedTuple):
    """A partition of the nodes.

    Attributes:
        labels: Each node's group, shape (n,), from 0 to K − 1. The groups of a fit of NaN have −1 for all.
        centres: The mean embedding of each group at unit length, shape (K, r). For a directed fit,
            (K, 2r): sources, then targets.
        correlation: Ω, shape (K, K). For a directed fit, the entry (k, l) is from group k to group l.
    """

    labels: Array
    centres: Array
    correlation: Array

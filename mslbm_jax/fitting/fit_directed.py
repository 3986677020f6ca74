"""Directed views: the same solver on sources and targets, and a fixed scale for the result."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.fit import fit
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import FEW_ROUNDS
from mslbm_jax.numerics.linalg import divide, gram, root, row_norms, svd, unit_rows, whitener
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.views.convert import as_views


def _balanced(sources: Array, targets: Array) -> tuple[Array, Array]:
    """The factors of ``U Vᵀ`` that have ``UᵀU = VᵀV``, from r × r matrices alone."""
    left, right = (side @ whitener(gram(side)) for side in (sources, targets))
    left, right = (side @ whitener(gram(side)) for side in (left, right))
    outer, values, inner = svd(left.T @ sources @ (targets.T @ right))
    return left @ outer * root(values), right @ inner.T * root(values)


@jitted()
def fix_scale(fit: Fit) -> DirectedFit:
    """Alternate unit rows and balanced factors, moving every change of length into the degrees."""

    def rescale(_: int, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, degrees = carry
        return jnp.concatenate(_balanced(*jnp.split(unit_rows(rows), 2))), degrees * row_norms(rows)

    rows, degrees = lax.fori_loop(0, FEW_ROUNDS, rescale, (fit.embedding, fit.degrees))
    sending, receiving = jnp.split(degrees, 2, axis=1)
    even = root(divide(row_norms(receiving), row_norms(sending)))[:, None]
    shared = {name: getattr(fit, name) for name in DirectedFit._fields[4:]}
    sources, targets = jnp.split(rows, 2)
    return DirectedFit(sources, targets, sending * even, divide(receiving, even), **shared)


def fit_directed(
    views: Any,
    rank: int,
    *,
    weights: ArrayLike | None = None,
    thresholds: ArrayLike | None = None,
    pooling: ArrayLike | None = None,
    balance: ArrayLike | None = None,
    links: ArrayLike | None = None,
    init: DirectedFit | None = None,
    key: Array | None = None,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike | None = None,
) -> DirectedFit:
    """Fit ``W_s ≈ H_s U Vᵀ G_s + Θ_s`` to asymmetric views, whose entry (i, j) is from node i to node j.

    The data fix only the product, so the scale of ``C = U Vᵀ`` is a convention: U and V have unit rows and
    ``UᵀU = VᵀV``, and each view's sending and receiving degrees have the same norm. The entries of C are
    then cosines. Arguments are as for `fit`; the solver is the fast one, and U and V are not filtered.
    """
    rank = whole_number(rank, "rank")
    settings: Any = {"weights": weights, "thresholds": thresholds, "pooling": pooling, "balance": balance}
    checked = as_views(views, rank=rank, directed=True)
    return fix_scale(
        fit(checked, rank, links=links, init=init, key=key, max_steps=max_steps, tol=tol, **settings)
    )

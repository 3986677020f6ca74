"""`fit_directed`: the same solver on sources and targets, and a fixed scale for the result."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.fit import fit
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import gram, row_norms, safe_divide, safe_sqrt, svd, whitener
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.objective.params import Params, canonical
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.views.convert import ViewsLike, as_views
from mslbm_jax.views.rectangular import Rectangle

_RESCALING_ROUNDS = 30


def _orthonormal_basis(rows: Array) -> Array:
    once = rows @ whitener(gram(rows))
    return once @ whitener(gram(once))  # the second time mends the rounding of the first


def _balanced(sources: Array, targets: Array) -> tuple[Array, Array]:
    """The factors of ``U Vᵀ`` that have ``UᵀU = VᵀV``, from r × r matrices alone."""
    source_basis = _orthonormal_basis(sources)
    target_basis = _orthonormal_basis(targets)
    core = svd(source_basis.T @ sources @ (targets.T @ target_basis))
    roots = safe_sqrt(core.values)
    return source_basis @ core.left * roots, target_basis @ core.right.T * roots


@jitted()
def as_directed(fit: Fit, rectangle: Rectangle | None = None) -> DirectedFit:
    """A fit of sources and then targets, at the conventional scale.

    It alternates unit rows and balanced factors, and moves every change of length into the degrees.
    """

    def rescale(_: int, params: Params) -> Params:
        unit = canonical(params)
        sources, targets = _balanced(*jnp.split(unit.embedding, 2))
        return unit._replace(embedding=jnp.concatenate([sources, targets]))

    end = lax.fori_loop(0, _RESCALING_ROUNDS, rescale, Params(embedding=fit.embedding, degrees=fit.degrees))
    sources, targets = jnp.split(end.embedding, 2)
    sending, receiving = jnp.split(end.degrees, 2, axis=1)
    evening = safe_sqrt(safe_divide(row_norms(receiving), row_norms(sending)))[:, None]
    common_fields = {name: getattr(fit, name) for name in DirectedFit._fields if name in Fit._fields}
    rows, columns = (None, None) if rectangle is None else (rectangle.rows, rectangle.columns)
    return DirectedFit(
        sources=sources[:rows],
        targets=targets[:columns],
        sending=(sending * evening)[:, :rows],
        receiving=safe_divide(receiving, evening)[:, :columns],
        **common_fields,
    )


def fit_directed(
    views: ViewsLike,
    rank: int,
    *,
    weights: Numbers | None = None,
    thresholds: Numbers | None = None,
    pooling: ArrayLike | None = None,
    balance: Numbers | None = None,
    links: Numbers | None = None,
    init: DirectedFit | None = None,
    key: Array | None = None,
    max_steps: int = MAX_STEPS,
    tol: ArrayLike | None = None,
) -> DirectedFit:
    """Fit ``W_s ≈ H_s U Vᵀ G_s + Θ_s`` to asymmetric views, whose entry (i, j) is from node i to node j.

    The data fix only the product, so the scale of ``C = U Vᵀ`` is a convention: U and V have unit rows and
    ``UᵀU = VᵀV``, and each view's sending and receiving degrees have the same norm. The entries of C are
    then cosines. Arguments are as for `fit`; the solver is the fast one, and U and V are not filtered.

    The views may be rectangular, (m, n₁, n₂), such as patients by codes. `cluster` then groups one ``side``.
    """
    rank = whole_number(rank, "rank")
    checked = as_views(views, rank=rank, directed=True)
    _, rows, columns = checked.given_shape
    if checked.rectangle is not None and rank > min(rows, columns):
        raise ValueError(f"rank must be at most the shorter side, {min(rows, columns)}, but is {rank}")
    of_both_sides = fit(
        checked,
        rank,
        weights=weights,
        thresholds=thresholds,
        pooling=pooling,
        balance=balance,
        links=links,
        init=init,
        key=key,
        max_steps=max_steps,
        tol=tol,
    )
    return as_directed(of_both_sides, checked.rectangle)

"""The pass over views whose entries off the diagonal are all zero, which needs only r × r matrices."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.views.entries import Comparison, PassSums, Side


def _in_view(side: Side, view: Array) -> Side:
    """A side's arrays for one view."""
    factor = side.factor[view] if side.degrees is None else side.degrees[view, :, None] * side.factor
    return Side(
        factor=factor, weight=side.weight[view], block=None if side.block is None else side.block[view]
    )


def _in_one_view(comparison: Comparison, left: Side, right: Side) -> PassSums:
    x, v = left.factor, left.weight
    y, w = right.factor, right.weight

    def times_fitted(rows: Array) -> Array:
        """``Σ_j v_i w_j f_ij rows_j`` with ``f_ij = x_iᵀ y_j``, over all j but i."""
        weighted = w[:, None] * rows
        return v[:, None] * (x @ (y.T @ weighted) - jnp.sum(x * y, axis=1, keepdims=True) * weighted)

    def times_one(rows: Array) -> Array:
        """The same without f."""
        weighted = w[:, None] * rows
        return v[:, None] * (weighted.sum(axis=0) - weighted)

    fitted_squares = jnp.sum(times_fitted(y) * x, axis=1)
    terms = [multiple * fitted_squares for multiple in comparison.terms_at_zero]
    if comparison.loss_at_zero is None:
        return PassSums(products=-times_fitted(right.multiplied), terms=terms)

    constant, slope, curvature = comparison.loss_at_zero
    fitted_sums = jnp.sum(times_one(y) * x, axis=1)
    losses = constant * v * (w.sum() - w) + slope * fitted_sums + curvature * fitted_squares / 2
    products = -slope * times_one(right.multiplied) - curvature * times_fitted(right.multiplied)
    return PassSums(products=products, terms=[losses, *terms[1:]])


def compare_with_zeros(comparison: Comparison, left: Side, right: Side) -> PassSums:
    """`Entries.compare` for such views. It takes them in turn, so that its temporaries are n × r."""

    def of_view(view: Array) -> PassSums:
        own_loss = jax.tree.map(lambda coefficients: coefficients[view], comparison.loss_at_zero)
        own = comparison._replace(loss_at_zero=own_loss)
        return _in_one_view(own, _in_view(left, view), _in_view(right, view))

    return lax.map(of_view, jnp.arange(len(left.weight)))

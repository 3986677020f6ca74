"""What the method needs from the off-diagonal entries of the views, however they are stored."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.linalg import clip

Entrywise = Callable[[Array, Array, Array, Array], Any]
"""Maps (values, view, row, column), which broadcast together, to a pytree of arrays like ``values``."""


class Side(NamedTuple):
    """One factor of the fitted views, (m, n, r), and its nodes' weights in the loss, (m, n, 1)."""

    factor: Array
    weight: Array


class Totals(NamedTuple):
    """Weighted sums over each view's observed entries, of the residual R = W − L.

    Attributes:
        loss: Of the Huber loss. It alone includes the diagonal.
        clipped_square: Of ``clip(R, ±2τ)²``.
    """

    loss: Array
    clipped_square: Array


def clip_residuals(residual: Array, threshold: Array) -> tuple[Array, Totals]:
    """The clipped residuals, and the terms of `Totals`."""
    clipped = clip(residual, threshold)
    return clipped, Totals(clipped * (residual - clipped / 2), clip(residual, 2 * threshold) ** 2)


def clip_values(values: Array, limit: Array) -> Array:
    """Entries within ±limit, with zero for those that are not finite."""
    return jnp.where(jnp.isfinite(values), clip(values, limit), 0)


class Entries(Protocol):
    """m matrices of n × n. No method sees the diagonal, but for `diagonal`, and NaN is missing."""

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n)."""

    @property
    def dtype(self) -> Any:
        """The precision of the entries."""

    def diagonal(self) -> Array:
        """The diagonals, (m, n)."""

    def row_sums(self, entrywise: Entrywise) -> Any:
        """Sum along each row a function that is zero at zero entries: a pytree of (m, n) arrays."""

    def inner_products(self, limits: Array) -> tuple[Array, float]:
        """⟨W_s, W_t⟩ for views clipped at ``limits``, (m, m), and its variance relative to their norms."""

    def merge(self, left: Array, right: Array, limits: Array) -> Callable[[Array], Array]:
        """The map ``X ↦ Σ_s diag(left_s) clip(W_s, ±limits_s) diag(right_s) X``, for scalings (m, n)."""

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        """``(v wᵀ ∘ clip(W_s − X Yᵀ, ±τ_s)) Y`` for sides (X, v) and (Y, w), (m, n, r), and the sums."""

    def to_dense(self) -> Array:
        """The matrices, (m, n, n), with their diagonals."""

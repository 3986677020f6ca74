"""What the method needs from the off-diagonal entries of the views, however they are stored."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.linalg import clip

Entrywise = Partial
"""Maps (values, view, row, column), which broadcast together, to a list of arrays like ``values``.

It is a pytree, so that the arrays that it needs can be sent to other devices.
"""


class Side(NamedTuple):
    """One factor of the fitted views, (m, n, r), and its nodes' weights in the loss, (m, n)."""

    factor: Array
    weight: Array


class Comparison(NamedTuple):
    """What a pass over the views does with each entry.

    Attributes:
        apply: Maps (fitted, observed, view) to ψ, the loss's negative slope in the fitted value, and to a
            list of terms to sum. For Huber's loss, ψ is the clipped residual.
        unstored: Sparse storage takes ψ at a zero to be minus the fitted value, and each term to be that
            value's square times one of these.
        zeros: Unless this gives each view's (a, b, c), shape (3, m). The first term at a zero is then
            ``a + b f + c f² / 2``, and ψ is its negative slope.
        offset: What dense storage adds to the fitted values, (m, n, n) or (1, n, n).
    """

    apply: Partial
    unstored: list[float]
    zeros: Any = None
    offset: Any = None

    def where(self, seen: Array, fitted: Array, observed: Array, view: Any) -> tuple[Array, list[Array]]:
        """`apply`, with zeros at the entries that are not seen, whatever the function makes of those."""
        psi, terms = self.apply(jnp.where(seen, fitted, 1), jnp.where(seen, observed, 1), view)
        return jnp.where(seen, psi, 0), [jnp.where(seen, term, 0) for term in terms]


def clipped_residuals(limits: Array) -> Comparison:
    """Huber's ψ at each view's limit, and no terms."""
    return Comparison(
        Partial(lambda limits, fitted, w, view: (clip(w - fitted, limits[view]), []), limits), []
    )


def clip_values(values: Array, limit: Any) -> Array:
    """Entries within ±limit, with zero for those that are not finite."""
    return jnp.where(jnp.abs(values) < jnp.inf, clip(values, limit), 0)


class Entries(Protocol):
    """m matrices of n × n. No method sees the diagonal, but for `diagonal`, and NaN is missing."""

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n)."""

    @property
    def values(self) -> Array:
        """The numbers that are held: (m, rows, n) if dense, and (segments, width) if sparse."""

    def diagonal(self) -> Array:
        """The diagonals, (m, n)."""

    def row_sums(self, entrywise: Entrywise) -> Array:
        """Sum along each row k functions that are zero at zero entries, (k, m, n)."""

    def inner_products(self, limits: Array) -> tuple[Array, Any]:
        """⟨W_s, W_t⟩ for views clipped at ``limits``, (m, m), and its variance relative to their norms."""

    def merge(self, left: Array, right: Array, limits: Array) -> "Entries":
        """``Σ_s diag(left_s) clip(W_s, ±limits_s) diag(right_s)`` for scalings (m, n), to `multiply` by."""

    def multiply(self, block: Array) -> Array:
        """The product of a merged matrix with a block, (n, k)."""

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        """One pass: compare each entry with ``X Yᵀ``, for sides (X, v) and (Y, w).

        Returns:
            ``(v wᵀ ∘ ψ) Y``, (m, n, r), and the row sums of ``v wᵀ ∘ term`` for each term, (m, n).
        """

    def at(self, rows: Array, columns: Array) -> Array:
        """The entries of all views at k pairs, (m, k)."""

    def to_dense(self) -> Array:
        """The matrices, (m, n, n), with their diagonals."""

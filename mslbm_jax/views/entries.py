"""What the method needs from the off-diagonal entries of the views, however they are stored."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.linalg import clip

Entrywise = Partial
"""Maps (values, view, row, column), which broadcast together, to a pytree of arrays like ``values``.

It is a pytree, so that the arrays that it needs can be sent to other devices.
"""


class Side(NamedTuple):
    """One factor of the fitted views, (m, n, r), and its nodes' weights in the loss, (m, n)."""

    factor: Array
    weight: Array


class Comparison(NamedTuple):
    """What a sweep does with each entry.

    Attributes:
        apply: Maps (fitted, observed, view) to the entry's pull on its fitted value, and a list of terms.
        unstored: Sparse storage takes the pull of a zero to be minus its fitted value, and each term to be
            that value's square times one of these.
    """

    apply: Partial
    unstored: list[float]

    def where(self, seen: Array, fitted: Array, observed: Array, view: Array) -> tuple[Array, list[Array]]:
        """`apply`, with zeros at the entries that are not seen, whatever the function makes of those."""
        pull, terms = self.apply(jnp.where(seen, fitted, 1), jnp.where(seen, observed, 1), view)
        return jnp.where(seen, pull, 0), [jnp.where(seen, term, 0) for term in terms]


def _clipped(limits: Array, fitted: Array, observed: Array, view: Array) -> tuple[Array, list[Array]]:
    return clip(observed - fitted, limits[view]), []


def huber_pulls(limits: Array) -> Comparison:
    """Residuals clipped at each view's limit, and no terms."""
    return Comparison(Partial(_clipped, limits), [])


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

    @property
    def stored(self) -> int:
        """How many numbers are held."""

    @property
    def sparse(self) -> bool:
        """Whether zeros are left out."""

    def diagonal(self) -> Array:
        """The diagonals, (m, n)."""

    def row_sums(self, entrywise: Entrywise) -> Any:
        """Sum along each row a function that is zero at zero entries: a pytree of (m, n) arrays."""

    def inner_products(self, limits: Array) -> tuple[Array, Array]:
        """⟨W_s, W_t⟩ for views clipped at ``limits``, (m, m), and its variance relative to their norms."""

    def merge(self, left: Array, right: Array, limits: Array) -> "Entries":
        """``Σ_s diag(left_s) clip(W_s, ±limits_s) diag(right_s)`` for scalings (m, n), to `multiply` by."""

    def multiply(self, block: Array) -> Array:
        """The product of a merged matrix with a block, (n, k)."""

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        """Compare each entry with ``X Yᵀ``, for sides (X, v) and (Y, w).

        Returns:
            ``(v wᵀ ∘ pulls) Y``, (m, n, r), and each term's sum with the weights ``v wᵀ``, (m,).
        """

    def to_dense(self) -> Array:
        """The matrices, (m, n, n), with their diagonals."""

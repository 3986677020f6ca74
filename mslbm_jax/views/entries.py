"""What the method needs from the off-diagonal entries of the views, however they are stored."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import smooth_clip
from mslbm_jax.numerics.types import AnyArray

Index: TypeAlias = AnyArray | int
"""Numbers of views, rows or columns, which broadcast with the entries that they belong to."""

ViewIndex: TypeAlias = Index | tuple[slice | None, ...]
"""Lines up an array of shape (m,) with some entries, as ``array[view]``.

It holds each entry's view, or it is ``[:, None, …]`` if the views lie along the entries' first axis.
"""

Entrywise: TypeAlias = Callable[[Array, Index, Index, Index], list[Array]]
"""Maps (values, view, row, column) to a list of arrays like ``values``.

Pass it as a `jax.tree_util.Partial` of the arrays that it needs, so that those can be sent to other devices.
"""


class Side(NamedTuple):
    """One factor of the fitted views, with what else a pass needs to know of its nodes.

    Attributes:
        factor: Shape (m, n, r); or with ``degrees``, the one matrix U that all views share, (n, r).
        weight: The nodes' weights in the loss, (m, n).
        degrees: What each view multiplies the rows of U by, (m, n).
        block: What ψ is multiplied by, (m, n, k), if not by the factor.
    """

    factor: Array
    weight: Array
    degrees: Array | None = None
    block: Array | None = None

    @property
    def of_views(self) -> Array:
        """Each view's factor, (m, n, r)."""
        return self.factor if self.degrees is None else self.degrees[..., None] * self.factor

    @property
    def multiplied(self) -> Array:
        """What ψ is multiplied by, (m, n, k)."""
        return self.of_views if self.block is None else self.block


class Compared(NamedTuple):
    """What comparing entries with their fitted values gives.

    Attributes:
        psi: ψ, the loss's negative slope in the fitted value. For Huber's loss it is the clipped residual.
        terms: Any other values of each entry that are to be summed. The loss comes first.
    """

    psi: Array
    terms: list[Array]


class Quadratic(NamedTuple):
    """``constant + slope · f + curvature · f² / 2``, as a function of a fitted value f."""

    constant: Array
    slope: Array
    curvature: Array


class Comparison(NamedTuple):
    """What a pass over the views does with each entry.

    Sparse storage never visits its zeros, so it must be told what they give. There ψ is −f for a fitted value
    f, and each term is a multiple of f², unless ``loss_at_zero`` says otherwise.

    Attributes:
        apply: Maps (fitted, observed, view) to `Compared`. It is a `jax.tree_util.Partial`.
        terms_at_zero: That multiple, for each term.
        loss_at_zero: Each view's first term at a zero, with fields of shape (m,). ψ is its negative slope.
        offset: What dense storage adds to the fitted values, (m, n, n) or (1, n, n).
    """

    apply: Callable[[Array, Array, ViewIndex], Compared]
    terms_at_zero: list[float]
    loss_at_zero: Quadratic | None = None
    offset: Array | None = None

    def where(self, seen: Array, fitted: Array, observed: Array, view: ViewIndex) -> Compared:
        """`apply` at the entries that are seen, and zero at the others."""
        # Ones take the others' place, so that a loss such as a logarithm gives no NaN for a gradient to meet.
        psi, terms = self.apply(jnp.where(seen, fitted, 1), jnp.where(seen, observed, 1), view)
        return Compared(psi=jnp.where(seen, psi, 0), terms=[jnp.where(seen, term, 0) for term in terms])


class PassSums(NamedTuple):
    """What a pass gives, for the sides (X, v) and (Y, w).

    Attributes:
        products: ``(v wᵀ ∘ ψ) Y``, (m, n, r); or that with the right side's block in the place of Y.
        terms: For each term, the row sums of ``v wᵀ ∘ term``, (m, n).
    """

    products: Array
    terms: list[Array]


class InnerProducts(NamedTuple):
    """⟨W_s, W_t⟩, (m, m); and if it is estimated, its variance relative to the views' squared norms."""

    values: Array
    variance: Array | float


def clip_finite(values: Array, limit: ArrayLike) -> Array:
    """The `smooth_clip` of the entries, with zero for those that are not finite."""
    return smooth_clip(jnp.where(jnp.abs(values) < jnp.inf, values, 0), limit)


class Entries(Protocol):
    """m matrices of n × n. NaN is missing, and the diagonal is left out unless a method names it."""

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

    def inner_products(self, limits: Array) -> InnerProducts:
        """The inner products of the views, each clipped at its limit."""

    def merge(self, left: Array, right: Array, limits: Array) -> "Entries":
        """``Σ_s diag(left_s) clip(W_s, ±limits_s) diag(right_s)`` for scalings (m, n), to `multiply` by."""

    def multiply(self, block: Array) -> Array:
        """The product of a merged matrix with a block, (n, k)."""

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        """One pass: compare each entry with ``X Yᵀ``. Without a right side, both sides are the left one."""


class StoredEntries(Entries, Protocol):
    """`Entries` whose matrices can be looked up as they were given."""

    def at(self, rows: Array, columns: Array) -> Array:
        """The entries of all views at k pairs, (m, k)."""

    def to_dense(self) -> Array:
        """The matrices, (m, n, n), with their diagonals."""

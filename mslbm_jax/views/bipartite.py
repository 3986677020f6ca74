"""Directed views as symmetric ones on 2n nodes: first the n sources, then the n targets."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.views.entries import Comparison, Entries, Entrywise, Side


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DirectedEntries:
    """`Entries` of ``[[·, W], [Wᵀ, ·]]``, whose diagonal blocks are not observed.

    The diagonal of W, which joins each source to its own target, takes the place of the diagonal.

    Attributes:
        forward: The views.
        backward: Their transposes.
    """

    forward: Entries
    backward: Entries

    @property
    def shape(self) -> tuple[int, int]:
        return self.forward.shape[0], 2 * self.forward.shape[1]

    @property
    def dtype(self) -> Any:
        return self.forward.dtype

    @property
    def stored(self) -> int:
        return 2 * self.forward.stored

    @property
    def sparse(self) -> bool:
        return self.forward.sparse

    def diagonal(self) -> Array:
        return jnp.tile(self.forward.diagonal(), 2)

    def row_sums(self, entrywise: Entrywise) -> Any:
        n = self.forward.shape[1]

        def shifted(rows: int, columns: int) -> Entrywise:
            return Partial(
                lambda inner, values, view, i, j: inner(values, view, i + rows, j + columns), entrywise
            )

        sent, received = self.forward.row_sums(shifted(0, n)), self.backward.row_sums(shifted(n, 0))
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), sent, received)

    def inner_products(self, limits: Array) -> tuple[Array, Array]:
        products, variance = self.forward.inner_products(limits)
        return 2 * products, variance

    def merge(self, left: Array, right: Array, limits: Array) -> "DirectedEntries":
        n = self.forward.shape[1]
        return DirectedEntries(
            self.forward.merge(left[:, :n], right[:, n:], limits),
            self.backward.merge(left[:, n:], right[:, :n], limits),
        )

    def multiply(self, block: Array) -> Array:
        n = self.forward.shape[1]
        return jnp.concatenate([self.forward.multiply(block[n:]), self.backward.multiply(block[:n])])

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        n = self.forward.shape[1]
        sources, targets = Side(*(part[:, :n] for part in left)), Side(*(part[:, n:] for part in right))
        sent, totals = self.forward.sweep(sources, targets, compare)
        received, _ = self.backward.sweep(targets, sources, compare)
        return jnp.concatenate([sent, received], axis=1), [2 * total for total in totals]

    def to_dense(self) -> Array:
        return self.forward.to_dense()

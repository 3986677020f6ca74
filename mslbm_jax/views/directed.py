"""Directed views as symmetric ones on 2n nodes: first the n sources, then the n targets."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.views.entries import Comparison, Entries, Entrywise, Side


class DirectedEntries(NamedTuple):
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
    def values(self) -> Array:
        return self.forward.values

    def diagonal(self) -> Array:
        return jnp.tile(self.forward.diagonal(), 2)

    def row_sums(self, entrywise: Entrywise) -> Array:
        def shifted(rows: int, columns: int) -> Entrywise:
            return Partial(lambda inner, w, view, i, j: inner(w, view, i + rows, j + columns), entrywise)

        n = self.forward.shape[1]
        return jnp.dstack([self.forward.row_sums(shifted(0, n)), self.backward.row_sums(shifted(n, 0))])

    def inner_products(self, limits: Array) -> tuple[Array, Any]:
        products, variance = self.forward.inner_products(limits)
        return 2 * products, variance

    def merge(self, left: Array, right: Array, limits: Array) -> "DirectedEntries":
        parts = zip(self, jnp.hsplit(left, 2), jnp.hsplit(right, 2)[::-1], strict=True)
        return DirectedEntries(*(part.merge(own, other, limits) for part, own, other in parts))

    def multiply(self, block: Array) -> Array:
        sources, targets = jnp.split(block, 2)
        return jnp.vstack([self.forward.multiply(targets), self.backward.multiply(sources)])

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        rows, columns = (
            [Side(*half) for half in zip(*(jnp.hsplit(part, 2) for part in side), strict=True)]
            for side in (left, right)
        )
        sent, received = (
            self.forward.sweep(rows[0], columns[1], compare),
            self.backward.sweep(
                rows[1],
                columns[0],
                compare._replace(offset=jax.tree.map(jnp.matrix_transpose, compare.offset)),
            ),
        )
        return jax.tree.map(lambda *parts: jnp.hstack(parts), sent, received)

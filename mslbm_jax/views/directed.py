"""Directed views as symmetric ones on 2n nodes: first the n sources, then the n targets."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.views.entries import Comparison, Entries, Entrywise, Index, InnerProducts, PassSums, Side


def _sources_and_targets(side: Side) -> tuple[Side, Side]:
    n = side.weight.shape[1] // 2
    expanded = Side(factor=side.of_views, weight=side.weight, block=side.block)
    sources = jax.tree.map(lambda nodes: nodes[:, :n], expanded)
    targets = jax.tree.map(lambda nodes: nodes[:, n:], expanded)
    return sources, targets


def _shifted(entrywise: Entrywise, *, rows: int = 0, columns: int = 0) -> Entrywise:
    """The function for a block that starts at this row and column."""

    def call(inner: Entrywise, values: Array, view: Index, row: Index, column: Index) -> list[Array]:
        return inner(values, view, row + rows, column + columns)

    return Partial(call, entrywise)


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
        m, n = self.forward.shape
        return m, 2 * n

    @property
    def values(self) -> Array:
        return self.forward.values

    def diagonal(self) -> Array:
        return jnp.tile(self.forward.diagonal(), 2)

    def row_sums(self, entrywise: Entrywise) -> Array:
        _, n = self.forward.shape
        of_sources = self.forward.row_sums(_shifted(entrywise, columns=n))
        of_targets = self.backward.row_sums(_shifted(entrywise, rows=n))
        return jnp.concatenate([of_sources, of_targets], axis=2)

    def inner_products(self, limits: Array) -> InnerProducts:
        of_one_block = self.forward.inner_products(limits)
        return of_one_block._replace(values=2 * of_one_block.values)

    def merge(self, left: Array, right: Array, limits: Array) -> "DirectedEntries":
        left_sources, left_targets = jnp.hsplit(left, 2)
        right_sources, right_targets = jnp.hsplit(right, 2)
        return DirectedEntries(
            forward=self.forward.merge(left_sources, right_targets, limits),
            backward=self.backward.merge(left_targets, right_sources, limits),
        )

    def multiply(self, block: Array) -> Array:
        sources, targets = jnp.split(block, 2)
        return jnp.vstack([self.forward.multiply(targets), self.backward.multiply(sources)])

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        left_sources, left_targets = _sources_and_targets(left)
        right_sources, right_targets = _sources_and_targets(left if right is None else right)
        transposed = (
            comparison if comparison.offset is None else comparison._replace(offset=comparison.offset.mT)
        )
        sent = self.forward.compare(comparison, left_sources, right_targets)
        received = self.backward.compare(transposed, left_targets, right_sources)
        return jax.tree.map(lambda *halves: jnp.concatenate(halves, axis=1), sent, received)

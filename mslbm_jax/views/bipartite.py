"""Directed views as symmetric ones on 2n nodes: first the n sources, then the n targets."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from mslbm_jax.views.entries import Entries, Entrywise, Side, Totals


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

    def diagonal(self) -> Array:
        return jnp.tile(self.forward.diagonal(), 2)

    def row_sums(self, entrywise: Entrywise) -> Any:
        n = self.forward.shape[1]
        sent = self.forward.row_sums(
            lambda values, view, row, column: entrywise(values, view, row, column + n)
        )
        received = self.backward.row_sums(
            lambda values, view, row, column: entrywise(values, view, row + n, column)
        )
        return jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), sent, received)

    def inner_products(self, limits: Array) -> tuple[Array, float]:
        products, variance = self.forward.inner_products(limits)
        return 2 * products, variance

    def merge(self, left: Array, right: Array, limits: Array) -> Callable[[Array], Array]:
        n = self.forward.shape[1]
        send = self.forward.merge(left[:, :n], right[:, n:], limits)
        receive = self.backward.merge(left[:, n:], right[:, :n], limits)
        return lambda block: jnp.concatenate([send(block[n:]), receive(block[:n])])

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        n = self.forward.shape[1]
        sources, targets = Side(*(part[:, :n] for part in left)), Side(*(part[:, n:] for part in right))
        sent, totals = self.forward.residuals(sources, targets, thresholds)
        received, _ = self.backward.residuals(targets, sources, thresholds)
        return jnp.concatenate([sent, received], axis=1), jax.tree.map(lambda part: 2 * part, totals)

    def to_dense(self) -> Array:
        return self.forward.to_dense()

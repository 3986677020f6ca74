"""Sparse views: an entry that is not stored is an observed zero, and Θ is confined to stored entries."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.linalg import matmul
from mslbm_jax.views.entries import Entrywise, Side, Totals, clip_residuals, clip_values

_WIDTH = 32
_BATCH = 256
_SKETCH_SIZE = 4_194_301  # a prime


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseEntries:
    """`Entries` held as segments: runs of a fixed number of entries from one row of one view.

    Equal lengths turn the work into batched products, however uneven the rows are. A short segment is
    padded with zeros.

    Attributes:
        views: Each segment's view, shape (segments,).
        rows: Each segment's row, shape (segments,).
        columns: Shape (segments, width).
        values: Shape (segments, width).
        diagonals: Shape (m, n).
    """

    views: Array
    rows: Array
    columns: Array
    values: Array
    diagonals: Array

    @property
    def shape(self) -> tuple[int, int]:
        return self.diagonals.shape[0], self.diagonals.shape[1]

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    def _by_row(self, by_segment: Array) -> Array:
        empty = jnp.zeros(self.shape + by_segment.shape[1:], self.dtype)
        return empty.at[self.views, self.rows].add(by_segment)

    def diagonal(self) -> Array:
        return self.diagonals

    def row_sums(self, entrywise: Entrywise) -> Any:
        terms = entrywise(self.values, self.views[:, None], self.rows[:, None], self.columns)
        return jax.tree.map(lambda term: self._by_row(term.astype(self.dtype).sum(-1)), terms)

    def inner_products(self, limits: Array) -> tuple[Array, float]:
        # A count sketch spares matching the views' patterns. It is exact while every entry has its own slot.
        m, n = self.shape
        size = min(n * n, _SKETCH_SIZE)
        signs = jax.random.rademacher(jax.random.key(0), (2, n), self.dtype)
        slots = (self.rows.astype(jnp.uint32)[:, None] * n + self.columns.astype(jnp.uint32)) % size
        signed = clip_values(self.values, limits[self.views, None]) * signs[0, self.rows, None]
        sketch = jnp.zeros((m, size), self.dtype)
        sketch = sketch.at[self.views[:, None], slots].add(signed * signs[1, self.columns])
        return matmul(sketch, sketch.T), 0.0 if size == n * n else 1 / size

    def merge(self, left: Array, right: Array, limits: Array) -> Callable[[Array], Array]:
        scaled = left[self.views, self.rows, None] * right[self.views[:, None], self.columns]
        scaled *= clip_values(self.values, limits[self.views, None])

        def multiply(block: Array) -> Array:
            def visit(segment: tuple[Array, Array]) -> Array:
                return matmul(segment[0], block[segment[1]])

            parts = lax.map(visit, (scaled, self.columns), batch_size=_BATCH)
            return jnp.zeros_like(block).at[self.rows].add(parts)

        return multiply

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        # First take every entry off the diagonal for a zero, whose residual −L needs only r × r matrices.
        (x, v), (y, w) = left, right
        products = v * (jnp.sum(x * y, axis=-1, keepdims=True) * w * y - matmul(x, matmul(y.mT, w * y)))
        square = -jnp.sum(products * x, axis=(1, 2))

        # Then exchange that for the true term at each stored entry.
        def visit(segment: tuple[Array, Array, Array, Array]) -> tuple[Array, Totals]:
            view, row, columns, values = segment
            others, weight = y[view, columns], v[view, row, 0] * w[view, columns, 0]
            fitted = jnp.where(values != 0, matmul(others, x[view, row]), 0)
            residual = jnp.where(jnp.isfinite(values), values - fitted, 0)
            clipped, (loss, square) = clip_residuals(residual, thresholds[view])
            terms = Totals(loss - fitted**2 / 2, square - fitted**2)
            return matmul(weight * (clipped + fitted), others), Totals(*(weight @ term for term in terms))

        segments = self.views, self.rows, self.columns, self.values
        parts, sums = lax.map(jax.checkpoint(visit, prevent_cse=False), segments, batch_size=_BATCH)
        totals = jax.tree.map(lambda part: self._by_row(part).sum(1), sums)
        totals = totals._replace(loss=totals.loss + square / 2, clipped_square=totals.clipped_square + square)
        return products.at[self.views, self.rows].add(parts), totals

    def to_dense(self) -> Array:
        m, n = self.shape
        matrices = jnp.zeros((m, n, n), self.dtype)
        matrices = matrices.at[self.views[:, None], self.rows[:, None], self.columns].add(self.values)
        return matrices.at[:, jnp.arange(n), jnp.arange(n)].set(self.diagonals)


@partial(jax.jit, static_argnames="n")
def pack(matrices: Sequence[tuple[Array, Array, Array]], n: int) -> SparseEntries:
    """Cut views into segments.

    Args:
        matrices: For each view its rows, columns and values, ordered by row and with no position twice.
            Entries whose row is n or more are padding.
        n: The number of nodes.
    """
    view = jnp.concatenate([jnp.full(len(matrix[0]), index) for index, matrix in enumerate(matrices)])
    row, column, value = (jnp.concatenate(part) for part in zip(*matrices, strict=True))
    m, index = len(matrices), jnp.arange(len(row))
    diagonals = (
        jnp.zeros((m, n), value.dtype).at[view, row].add(jnp.where(row == column, value, 0), mode="drop")
    )
    new_row = jnp.diff(view * (n + 1) + row, prepend=-1) != 0
    place = (index - lax.cummax(jnp.where(new_row, index, 0))) % _WIDTH
    # Each row wastes less than one segment, and no segment is empty. Whole batches compile once.
    count = min(len(row) // _WIDTH + m * n, len(row)) // _BATCH * _BATCH + _BATCH
    segment = jnp.where(row < n, jnp.cumsum((place == 0) & (row < n)) - 1, count)

    def lay(items: Array, *where: Array) -> Array:
        return jnp.zeros((count, _WIDTH)[: len(where)], items.dtype).at[where].set(items, mode="drop")

    values = lay(jnp.where(row == column, 0, value), segment, place)
    return SparseEntries(
        lay(view, segment), lay(row, segment), lay(column, segment, place), values, diagonals
    )

"""Dense views, worked through in tiles that stay in cache."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.linalg import matmul
from mslbm_jax.views.entries import Comparison, Entrywise, Side, clip_values

_TILE = 640


def _tiling(length: int, most: int) -> tuple[int, int]:
    """The size and number of equal tiles that cover a length. The last one overlaps its neighbour."""
    count = -(-length // max(most, 1))
    return -(-length // count), count


def _window(index: Array, size: int, length: int) -> tuple[Any, Any, Any]:
    """A tile's start, its positions, and which of them no earlier tile covers."""
    if size == length:
        return 0 * index, jnp.arange(size), jnp.ones(size, bool)
    start = jnp.minimum(index * size, length - size)
    positions = start + jnp.arange(size)
    return start, positions, positions >= index * size


def _take(stack: Array, view: Array, start: Array, size: int) -> Array:
    corner = view, start, *[0 * start] * (stack.ndim - 2)
    return lax.dynamic_slice(stack, corner, (1, size, *stack.shape[2:]), allow_negative_indices=False)[0]


def _add(stack: Array, view: Array, start: Array, rows: Array) -> Array:
    total = _take(stack, view, start, len(rows)) + rows
    return lax.dynamic_update_slice(
        stack, total[None], (view, start, 0 * start), allow_negative_indices=False
    )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseEntries:
    """`Entries` held as one array.

    Attributes:
        values: The views, (m, n, n), or some of their rows.
        symmetric: Whether the upper triangle may stand for the lower, which saves a quarter of the work.
        rows: Which rows these are, if not all in order. The others count as zero, and row n is padding.
    """

    values: Array
    symmetric: bool = field(metadata={"static": True})
    rows: Array | None = None

    sparse = False

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[2]

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    @property
    def stored(self) -> int:
        return self.values.size

    @property
    def _tile(self) -> int:
        """The longest side of a tile. It also stays small next to a device's share of the rows."""
        return _TILE if self.rows is None else min(_TILE, self.values.shape[1] // 2)

    def _nodes(self, positions: Array) -> Array:
        return positions if self.rows is None else self.rows[positions]

    def _own(self, by_node: Array) -> Array:
        """The part of (m, n, …) for the rows that are here."""
        return by_node if self.rows is None else by_node.at[:, self.rows].get(mode="fill", fill_value=0)

    def _spread(self, by_row: Array) -> Array:
        """The reverse of `_own`."""
        if self.rows is None:
            return by_row
        empty = jnp.zeros((len(by_row), self.shape[1], *by_row.shape[2:]), by_row.dtype)
        return empty.at[:, self.rows].add(by_row, mode="drop")

    def _over_strips(self, visit: Callable[[Array, Array], Any]) -> tuple[Any, Array]:
        """Stack ``visit(values, rows)`` over strips of rows of all views. Also returns the strips' rows.

        The diagonal is zero, and so is a row that an earlier strip held.
        """
        m, height, n = self.values.shape
        size, count = _tiling(height, 2 * self._tile**2 // (m * n))

        def strip(index: Array) -> tuple[Any, Array]:
            start, local, fresh = _window(index, size, height)
            rows = self._nodes(local)[:, None]
            block = lax.dynamic_slice_in_dim(self.values, start, size, 1, allow_negative_indices=False)
            return visit(jnp.where(fresh[:, None] & (rows != jnp.arange(n)), block, 0), rows), rows[:, 0]

        return lax.map(jax.checkpoint(strip, prevent_cse=False), jnp.arange(count))

    def diagonal(self) -> Array:
        positions = jnp.arange(self.values.shape[1])
        return self._spread(self.values[:, positions, self._nodes(positions)])

    def row_sums(self, entrywise: Entrywise) -> Any:
        m, n = self.shape

        def visit(values: Array, rows: Array) -> Any:
            terms = entrywise(values, jnp.arange(m)[:, None, None], rows, jnp.arange(n))
            return jax.tree.map(
                lambda term: matmul(term.astype(self.dtype), jnp.ones(n, self.dtype)).T, terms
            )

        sums, rows = self._over_strips(visit)
        if len(rows) == 1:
            return jax.tree.map(lambda part: self._spread(part[0].T), sums)
        return jax.tree.map(lambda part: jax.ops.segment_sum(part.reshape(-1, m), rows.ravel(), n).T, sums)

    def inner_products(self, limits: Array) -> tuple[Array, Array]:
        def visit(values: Array, _: Array) -> Array:
            flat = clip_values(values, limits[:, None, None]).reshape(len(values), -1)
            return lax.map(lambda own: matmul(flat, own), flat)  # one product would pad to a block of columns

        return self._over_strips(visit)[0].sum(0), jnp.zeros((), self.dtype)

    def merge(self, left: Array, right: Array, limits: Array) -> "DenseEntries":
        own, (height, n) = self._own(left), self.values.shape[1:]
        off_diagonal = self._nodes(jnp.arange(height))[:, None] != jnp.arange(n)

        # One more matrix makes each product m times cheaper.
        def add(view: int, total: Array) -> Array:
            scaled = own[view, :, None] * clip_values(self.values[view], limits[view]) * right[view]
            return total + jnp.where(off_diagonal, scaled, 0)

        return replace(
            self, values=lax.fori_loop(0, len(left), add, jnp.zeros((height, n), self.dtype))[None]
        )

    def multiply(self, block: Array) -> Array:
        return self._spread(matmul(self.values[0], block)[None])[0]

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        m, height, n = self.values.shape
        (tall, down), (wide, across) = _tiling(height, self._tile), _tiling(n, self._tile)
        triangle = self.symmetric and self.rows is None and across > 3
        tiles = np.argwhere(np.triu(np.ones((m, down, across)), 0 if triangle else -down))
        left = Side(*map(self._own, left))
        # With a spare row in the fitted tile, XLA cannot write a term over it, which it does in scalar code.
        taller = jnp.pad(left.factor, ((0, 0), (0, 1), (0, 0)))

        def visit(products: list[Array], tile: Array) -> tuple[list[Array], list[Array]]:
            view = tile[0]
            top, rows, fresh_rows = _window(tile[1], tall, height)
            edge, columns, fresh_columns = _window(tile[2], wide, n)
            block = lax.dynamic_slice(
                self.values, (view, top, edge), (1, tall, wide), allow_negative_indices=False
            )[0]
            x, v = (_take(part, view, top, tall) for part in left)
            y, w = (_take(part, view, edge, wide) for part in right)
            v, w, rows = fresh_rows * v, fresh_columns * w, self._nodes(rows)[:, None]
            wanted = (v[:, None] > 0) & (w > 0) & (rows < columns if triangle else rows != columns)
            # Marked once, the entries that are left out cost less in each of the terms.
            block = lax.optimization_barrier(jnp.where(wanted, block, jnp.nan))
            fitted = matmul(_take(taller, view, top, tall + 1), y.T)[:-1]
            pulls, terms = compare.where(jnp.abs(block) < jnp.inf, fitted, block, view)
            # Each triangle has its own total, as two updates of one array would each copy it.
            updated = [_add(products[0], view, top, v[:, None] * matmul(pulls, w[:, None] * y))]
            if triangle:
                updated.append(_add(products[1], view, edge, w[:, None] * matmul(v * x.T, pulls).T))
            # A product with the weights sums a tile faster than a reduction does.
            return updated, [matmul(matmul(term, w), v) for term in terms]

        empty = [jnp.zeros_like(left.factor)] * (1 + triangle)
        products, sums = lax.scan(jax.checkpoint(visit, prevent_cse=False), empty, tiles)
        totals = [(1 + triangle) * part.reshape(m, -1).sum(1) for part in sums]
        return self._spread(sum(products[1:], products[0])), totals

    def to_dense(self) -> Array:
        return self.values

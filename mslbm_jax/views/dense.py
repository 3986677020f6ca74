"""Dense views, worked through in tiles that stay in cache, on one device or sharded by rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding

from mslbm_jax.numerics.linalg import matmul
from mslbm_jax.views.entries import Entrywise, Side, Totals, clip_residuals, clip_values

_TILE = 640


def _tiling(length: int, most: int) -> tuple[int, int]:
    """The size and number of equal tiles that cover a length. The last one overlaps its neighbour."""
    count = -(-length // max(most, 1))
    return -(-length // count), count


def _window(index: Array, size: int, length: int) -> tuple[Array, Array, Array]:
    """A tile's start, its positions, and which of them no earlier tile covers."""
    start = jnp.minimum(index * size, length - size)
    positions = start + jnp.arange(size)
    return start, positions, positions >= index * size


def _take(stack: Array, view: Array, start: Array, size: int) -> Array:
    return lax.dynamic_slice(stack, (view, start, 0 * start), (1, size, stack.shape[2]))[0]


def _add(stack: Array, view: Array, start: Array, rows: Array) -> Array:
    total = _take(stack, view, start, len(rows)) + rows
    return lax.dynamic_update_slice(stack, total[None], (view, start, 0 * start))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class DenseEntries:
    """`Entries` held as one array.

    Attributes:
        values: The views, (m, n, n). Inside `call_placed`, only this device's rows of them.
        symmetric: Whether the upper triangle may stand for the lower, which saves a quarter of the work.
        sharding: How the rows are spread over devices, if they are.
    """

    values: Array
    symmetric: bool = field(metadata={"static": True})
    sharding: NamedSharding | None = field(default=None, metadata={"static": True})

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[2]

    @property
    def dtype(self) -> Any:
        return self.values.dtype

    @property
    def _axis(self) -> Any:
        """The mesh axis over which the other rows lie, or None when all are here."""
        whole = self.values.shape[1] == self.values.shape[2]
        return None if whole or self.sharding is None else self.sharding.spec[1]

    @property
    def _tile(self) -> int:
        """The longest side of a tile. Sharded, it also stays small next to the device's own rows."""
        return _TILE if self._axis is None else min(_TILE, self.values.shape[1] // 2)

    @property
    def _first_row(self) -> Any:
        return 0 if self._axis is None else lax.axis_index(self._axis) * self.values.shape[1]

    def _total(self, sums: Any) -> Any:
        """Add sums over the devices."""
        return sums if self._axis is None else lax.psum(sums, self._axis)

    def _join(self, by_row: Array) -> Array:
        """Join results for each device's rows, which lie along the second axis."""
        if self._axis is None:
            return by_row
        empty = jnp.zeros_like(by_row, shape=(len(by_row), self.shape[1], *by_row.shape[2:]))
        return self._total(lax.dynamic_update_slice_in_dim(empty, by_row, self._first_row, axis=1))

    def _over_strips(self, visit: Callable[[Array, Array], Any]) -> tuple[Any, Array]:
        """Stack ``visit(values, rows)`` over strips of rows of all views. Also returns the strips' rows.

        The diagonal is zero, and so is a row that an earlier strip held.
        """
        m, height, n = self.values.shape
        size, count = _tiling(height, 2 * self._tile**2 // (m * n))

        def strip(index: Array) -> tuple[Any, Array]:
            start, local, fresh = _window(index, size, height)
            rows = (self._first_row + local)[:, None]
            block = lax.dynamic_slice_in_dim(self.values, start, size, axis=1)
            return visit(jnp.where(fresh[:, None] & (rows != jnp.arange(n)), block, 0), rows), local

        return lax.map(jax.checkpoint(strip, prevent_cse=False), jnp.arange(count))

    def diagonal(self) -> Array:
        rows = jnp.arange(self.values.shape[1])
        return self._join(self.values[:, rows, self._first_row + rows])

    def row_sums(self, entrywise: Entrywise) -> Any:
        m, height, n = self.values.shape

        def visit(values: Array, rows: Array) -> Any:
            terms = entrywise(values, jnp.arange(m)[:, None, None], rows, jnp.arange(n))
            return jax.tree.map(lambda term: term.astype(self.dtype).sum(-1).T, terms)

        sums, rows = self._over_strips(visit)
        return jax.tree.map(
            lambda part: self._join(jax.ops.segment_sum(part.reshape(-1, m), rows.ravel(), height).T), sums
        )

    def inner_products(self, limits: Array) -> tuple[Array, float]:
        def visit(values: Array, _: Array) -> Array:
            flat = clip_values(values, limits[:, None, None]).reshape(len(values), -1)
            return matmul(flat, flat.T)

        return self._total(self._over_strips(visit)[0].sum(0)), 0.0

    def merge(self, left: Array, right: Array, limits: Array) -> Callable[[Array], Array]:
        own = lax.dynamic_slice_in_dim(left, self._first_row, self.values.shape[1], axis=1)

        # One more matrix, of this device's rows, makes each product m times cheaper.
        def add(view: int, total: Array) -> Array:
            return total + own[view, :, None] * clip_values(self.values[view], limits[view]) * right[view]

        merged = lax.fori_loop(0, len(self.values), add, jnp.zeros_like(self.values[0]))
        diagonal = jnp.sum(left * clip_values(self.diagonal(), limits[:, None]) * right, 0)
        return lambda block: self._join(matmul(merged, block)[None])[0] - diagonal[:, None] * block

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        m, height, n = self.values.shape
        (tall, down), (wide, across) = _tiling(height, self._tile), _tiling(n, self._tile)
        triangle = self.symmetric and height == n and across > 3
        tiles = np.argwhere(np.triu(np.ones((m, down, across)), 0 if triangle else -down))

        def visit(products: list[Array], tile: Array) -> tuple[list[Array], Totals]:
            view = tile[0]
            top, rows, fresh_rows = _window(tile[1], tall, height)
            edge, columns, fresh_columns = _window(tile[2], wide, n)
            block = lax.dynamic_slice(self.values, (view, top, edge), (1, tall, wide))[0]
            x, v = (_take(part, view, self._first_row + top, tall) for part in left)
            y, w = (_take(part, view, edge, wide) for part in right)
            rows = (self._first_row + rows)[:, None]
            wanted = fresh_rows[:, None] & fresh_columns & (rows < columns if triangle else rows != columns)
            residual = jnp.where(wanted & jnp.isfinite(block), block - matmul(x, y.T), 0)
            clipped, terms = clip_residuals(residual, thresholds[view])
            # Each triangle has its own total, as two updates of one array would each copy it.
            updated = [_add(products[0], view, top, v * matmul(clipped, w * y))]
            if triangle:
                updated.append(_add(products[1], view, edge, w * matmul((v * x).T, clipped).T))
            # A product with the weights sums a tile faster than a reduction does.
            return updated, jax.tree.map(lambda term: matmul(matmul(term, w[:, 0]), v[:, 0]), terms)

        empty = [jnp.zeros_like(self.values, shape=(m, height, left.factor.shape[2]))] * (1 + triangle)
        products, sums = lax.scan(jax.checkpoint(visit, prevent_cse=False), empty, tiles)
        totals = jax.tree.map(lambda part: (1 + triangle) * part.reshape(m, -1).sum(1), sums)
        return self._join(sum(products[1:], products[0])), self._total(totals)

    def to_dense(self) -> Array:
        if self._axis is not None:
            raise ValueError("this solver needs whole matrices, so it cannot use sharded views")
        return self.values

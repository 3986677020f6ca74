"""Dense views, worked through in tiles that stay in cache, on one device or sharded by rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import NamedSharding
from jax.sharding import PartitionSpec as P

from mslbm_jax._linalg import matmul
from mslbm_jax._views._entries import Entrywise, Side, Totals, clip_residuals, clip_values

_TILE = 512


def _tile_size(length: int, most: int) -> tuple[int, int]:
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
    """`Entries` held as one array of shape (m, n, n).

    Attributes:
        values: The views.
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

    def _on_devices(self, work: Callable[..., Any], *shared: Any) -> Any:
        """Run ``work(own rows, index of the first, *shared)`` on each device.

        It returns results by row, which are joined along their second axis, and sums, which are added.
        """
        if self.sharding is None:
            return work(self.values, 0, *shared)
        axis = self.sharding.spec[1]

        def on_device(values: Array, *shared: Any) -> Any:
            by_row, sums = work(values, lax.axis_index(axis) * values.shape[1], *shared)
            return lax.all_gather(by_row, axis, axis=1, tiled=True), lax.psum(sums, axis)

        specs = (P(None, axis), *[P()] * len(shared))
        spread = jax.shard_map(
            on_device, mesh=self.sharding.mesh, in_specs=specs, out_specs=P(), check_vma=False
        )
        return spread(self.values, *shared)

    def _over_strips(self, visit: Callable[[Array, Array], Any]) -> Any:
        """Call ``visit(values, rows)`` on strips of whole rows of all views, with a zero diagonal.

        It returns results by row and sums, as in `_on_devices`.
        """

        def work(values: Array, first_row: Array) -> Any:
            m, height, n = values.shape
            size, count = _tile_size(height, 4 * _TILE**2 // (m * n))

            def strip(index: Array) -> Any:
                start, rows, fresh = _window(index, size, height)
                rows = (first_row + rows)[:, None]
                block = lax.dynamic_slice_in_dim(values, start, size, axis=1)
                return visit(jnp.where(fresh[:, None] & (rows != jnp.arange(n)), block, 0), rows)

            by_row, sums = lax.map(strip, jnp.arange(count))
            kept = np.r_[: (count - 1) * size, count * size - (height - (count - 1) * size) : count * size]
            join = lambda part: jnp.moveaxis(part, 0, 1).reshape(len(part[0]), -1, *part.shape[3:])[:, kept]  # noqa: E731
            return jax.tree.map(join, by_row), jax.tree.map(lambda part: part.sum(0), sums)

        return self._on_devices(work)

    def diagonal(self) -> Array:
        def work(values: Array, first_row: Array) -> Any:
            rows = jnp.arange(values.shape[1])
            return values[:, rows, first_row + rows], ()

        return self._on_devices(work)[0]

    def row_sums(self, entrywise: Entrywise) -> Any:
        m, n = self.shape

        def visit(values: Array, rows: Array) -> Any:
            terms = entrywise(values, jnp.arange(m)[:, None, None], rows, jnp.arange(n))
            return jax.tree.map(lambda term: term.astype(self.dtype).sum(-1), terms), ()

        return self._over_strips(visit)[0]

    def inner_products(self, limits: Array) -> tuple[Array, float]:
        def visit(values: Array, _: Array) -> Any:
            flat = clip_values(values, limits[:, None, None]).reshape(len(values), -1)
            return (), matmul(flat, flat.T)

        return self._over_strips(visit)[1], 0.0

    def merge(self, shares: Array, limits: Array) -> Callable[[Array], Array]:
        # One matrix of n × n, sharded as the views are, makes each product m times cheaper.
        def add(view: int, total: Array) -> Array:
            return total + shares[view] * clip_values(self.values[view], limits[view])

        m, n = self.shape
        merged = lax.fori_loop(0, m, add, jnp.zeros_like(self.values[0]), unroll=4)
        diagonal = shares @ clip_values(self.diagonal(), limits[:, None])
        operator = DenseEntries(merged[None], self.symmetric, self.sharding)

        def multiply(block: Array) -> Array:
            image = operator._on_devices(lambda rows, _, x: (matmul(rows[0], x)[None], ()), block)[0][0]
            return image - diagonal[:, None] * block

        return multiply

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        def work(values: Array, first_row: Array, left: Side, right: Side, thresholds: Array) -> Any:
            m, height, n = values.shape
            (tall, down), (wide, across) = _tile_size(height, _TILE), _tile_size(n, _TILE)
            triangle = self.symmetric and self.sharding is None and across > 3
            tiles = np.argwhere(np.triu(np.ones((m, down, across)), 0 if triangle else -down))

            def visit(products: Array, tile: Array) -> tuple[Array, Totals]:
                view = tile[0]
                top, rows, fresh_rows = _window(tile[1], tall, height)
                edge, columns, fresh_columns = _window(tile[2], wide, n)
                block = lax.dynamic_slice(values, (view, top, edge), (1, tall, wide))[0]
                x, v = (_take(part, view, first_row + top, tall) for part in left)
                y, w = (_take(part, view, edge, wide) for part in right)
                rows = (first_row + rows)[:, None]
                wanted = (
                    fresh_rows[:, None] & fresh_columns & (rows < columns if triangle else rows != columns)
                )
                fitted = matmul(x, y.T)
                residual = jnp.where(wanted & jnp.isfinite(block), block - fitted, 0)
                clipped, terms = clip_residuals(residual, fitted, thresholds[view], v * w.T)
                products = _add(products, view, top, matmul(clipped, y))
                if triangle:
                    products = _add(products, view, edge, matmul(x.T, clipped).T)
                return products, jax.tree.map(jnp.sum, terms)

            empty = jnp.zeros((m, height, left.factor.shape[2]), values.dtype)
            products, sums = lax.scan(jax.checkpoint(visit, prevent_cse=False), empty, tiles)
            return products, jax.tree.map(lambda part: (1 + triangle) * part.reshape(m, -1).sum(1), sums)

        return self._on_devices(work, left, right, thresholds)

    def to_dense(self) -> Array:
        return self.values

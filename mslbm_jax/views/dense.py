"""Dense views, worked through in tiles that stay in cache."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.linalg import totals
from mslbm_jax.views.entries import Comparison, Entrywise, Side, clip_values

_TILE = 1_250_000  # entries, of all views together
_VIEWS = np.s_[:, None, None]  # an index that lines the views' numbers up with a tile


class DenseEntries(NamedTuple):
    """`Entries` held as one array.

    Attributes:
        values: The views, (m, n, n), or some of their rows.
        rows: Which rows these are, if not all in order. The others count as zero, and row n is padding.
    """

    values: Array
    rows: Any = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape[0], self.values.shape[2]

    @property
    def _nodes(self) -> Array:
        return jnp.arange(self.values.shape[1]) if self.rows is None else self.rows

    @property
    def _side(self) -> int:
        """The longest side of a tile. It also stays small next to a device's share of the rows."""
        side = math.isqrt(_TILE // len(self.values))
        return max(side if self.rows is None else min(side, len(self.rows) // 2), 1)

    def _fold(
        self, add: Callable[..., Any], sums: Any, used: Any, blank: float = 0, upper: bool = False
    ) -> Any:
        """Update ``sums`` by ``add(sums, tile, rows, columns)``, with ``blank`` on the diagonal.

        Rows and columns come as indices of nodes. With ``upper``, all below the diagonal is left out too.
        ``used`` is what else ``add`` reads.
        """
        m, height, n = self.values.shape
        if self.rows is None and n <= self._side:
            # Otherwise XLA moves functions of the views out of a caller's loop, and stores each one.
            values = lax.optimization_barrier((self.values, lax.stop_gradient(used)))[0]
            return add(sums, jnp.where(jnp.eye(n, dtype=bool), blank, values), slice(n), slice(n))
        tall, wide = (math.ceil(length / math.ceil(length / self._side)) for length in (height, n))

        def visit(sums: Any, corner: Array) -> tuple[Any, None]:
            # The last tile is moved back to fit, and what it shares with its neighbour is blanked.
            top, left = jnp.minimum(corner[0], height - tall), jnp.minimum(corner[1], n - wide)
            tile = lax.dynamic_slice(self.values, (0 * top, top, left), (m, tall, wide))
            places, columns = top + jnp.arange(tall)[:, None], left + jnp.arange(wide)
            rows = self._nodes[places]
            wanted = (
                (places >= corner[0])
                & (columns >= corner[1])
                & (rows < columns if upper else rows != columns)
            )
            return add(sums, jnp.where(wanted, tile, blank), rows[:, 0], columns), None

        corners = [(top, left) for top in range(0, height, tall) for left in range(upper * top, n, wide)]
        return lax.scan(jax.checkpoint(visit, prevent_cse=False), sums, np.array(corners))[0]

    def diagonal(self) -> Array:
        own = self.values[:, jnp.arange(len(self._nodes)), self._nodes]
        return own if self.rows is None else jnp.zeros(self.shape, own.dtype).at[:, self.rows].add(own)

    def row_sums(self, entrywise: Entrywise) -> Array:
        view, nodes = np.arange(self.shape[0])[_VIEWS], jnp.arange(self.shape[1])

        def add(sums: Array, tile: Array, rows: Any, columns: Any) -> Array:
            terms = entrywise(tile, view, nodes[rows, None], nodes[columns])
            return sums.at[..., rows].add(jnp.stack(totals(*(term.astype(tile.dtype) for term in terms))))

        count = len(entrywise(self.values[0, 0], 0, 0, 0))
        return self._fold(add, jnp.zeros((count, *self.shape), self.values.dtype), entrywise)

    def inner_products(self, limits: Array) -> tuple[Array, Any]:
        def add(sums: Array, tile: Array, *_: Any) -> Array:
            flat = clip_values(tile, limits[_VIEWS]).reshape(len(tile), -1)
            return sums + lax.map(lambda own: flat @ own, flat)  # one product would pad to a block of columns

        return self._fold(add, jnp.zeros(limits.shape * 2, limits.dtype), limits), 0.0

    def merge(self, left: Array, right: Array, limits: Array) -> "DenseEntries":
        rows = self._nodes[:, None]

        # One more matrix makes each product m times cheaper.
        def add(view: int, merged: Array) -> Array:
            scaled = left[view, rows] * clip_values(self.values[view], limits[view]) * right[view]
            return merged + jnp.where(rows == jnp.arange(self.shape[1]), 0, scaled)

        return self._replace(values=lax.fori_loop(0, len(left), add, jnp.zeros_like(self.values[:1])))

    def multiply(self, block: Array) -> Array:
        own = self.values[0] @ block
        return own if self.rows is None else jnp.zeros_like(block).at[self.rows].add(own)

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        # In large symmetric views the upper triangle stands for the lower, which saves a quarter of the work.
        upper = left is right and self.rows is None and self.shape[1] > 3 * self._side

        def add(found: Any, tile: Array, rows: Any, columns: Any) -> Any:
            x, v = (part[:, rows] for part in left)
            y, w = (part[:, columns] for part in right)
            seen = (tile - tile + v[..., None]) * w[:, None] > 0  # finite, and between nodes that are present
            fitted = x @ y.mT
            if compare.offset is not None:
                fitted += compare.offset[:, rows][:, :, columns]
            psi, terms = compare.where(seen, fitted, tile, _VIEWS)
            sums = [psi @ (w[..., None] * y), *(terms and totals(*(term * w[:, None] for term in terms)))]
            found = [each.at[:, rows].add(part) for each, part in zip(found, sums, strict=True)]
            if upper:
                sums = [((v[:, None] * x.mT) @ psi).mT, *((v[:, None] @ term)[:, 0] for term in terms)]
                found = [each.at[:, columns].add(part) for each, part in zip(found, sums, strict=True)]
            return found

        empty = [jnp.zeros_like(left.factor)] + [jnp.zeros_like(left.weight)] * len(compare.unstored)
        products, *sums = self._fold(add, empty, left, jnp.nan, upper)
        return left.weight[..., None] * products, [left.weight * each for each in sums]

    def at(self, rows: Array, columns: Array) -> Array:
        height = len(self._nodes)
        places = jnp.full(self.shape[1], height).at[self._nodes].set(jnp.arange(height))
        return jnp.asarray(self.values).at[:, places[rows], columns].get(mode="fill", fill_value=0)

    def to_dense(self) -> Array:
        return self.values

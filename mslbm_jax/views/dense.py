"""Dense views, worked through in tiles: small ones that stay in a CPU's cache, or a few large ones."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.linalg import sum_each
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.views.entries import Comparison, Entrywise, InnerProducts, PassSums, Side, clip_finite

Sums = TypeVar("Sums")

_TILE_ENTRIES = 1_250_000  # of all views together, on a CPU
_ACCELERATOR_TILE_ENTRIES = 2**28
_TILES_FOR_A_TRIANGLE = 3  # along a side. With fewer, reading one triangle saves nothing.
_BY_VIEW = np.s_[:, None, None]


class _Tile(NamedTuple):
    """A block of all views, (m, height, width), its nodes, and whether it stands for its transpose too."""

    values: Array
    rows: Array | slice
    columns: Array | slice
    is_mirrored: bool = False


def _even_length(length: int, longest: int) -> int:
    """The length of the fewest equal pieces that cover a length."""
    return math.ceil(length / math.ceil(length / longest))


def _add_at(sums: PassSums, nodes: Array | slice, part: PassSums) -> PassSums:
    return jax.tree.map(lambda whole, added: whole.at[:, nodes].add(added), sums, part)


class DenseEntries(NamedTuple):
    """`StoredEntries` held as one array.

    Attributes:
        values: The views, (m, n, n), or some of their rows.
        rows: Which rows these are, if not all in order. The others count as zero, and row n is padding.
    """

    values: Array
    rows: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        m, _, n = self.values.shape
        return m, n

    @property
    def _row_nodes(self) -> Array:
        return jnp.arange(self.values.shape[1]) if self.rows is None else self.rows

    def _longest_side(self, tile_entries: int) -> int:
        """The longest side of a tile. It also stays small next to a device's share of the rows."""
        side = math.isqrt(tile_entries // len(self.values))
        if self.rows is not None:
            side = min(side, len(self.rows) // 2)
        return max(side, 1)

    def _over_tiles(
        self,
        add: Callable[[Sums, _Tile], Sums],
        sums: Sums,
        *,
        reads: PyTree,
        blank: float = 0,
        symmetric: bool = False,
    ) -> Sums:
        """Update ``sums`` by each tile in turn.

        Args:
            add: Returns the sums with one more tile.
            sums: Where they start.
            reads: The other arrays that ``add`` reads.
            blank: What takes the place of the diagonal.
            symmetric: Whether ``add`` can let a tile stand for its transpose.
        """
        _, n = self.shape
        with_side = partial(self._over_tiles_of, add, sums, reads, blank, symmetric)
        on_cpu = self._longest_side(_TILE_ENTRIES)
        on_accelerator = self._longest_side(_ACCELERATOR_TILE_ENTRIES)
        if on_cpu >= min(n, on_accelerator):
            return with_side(on_cpu)
        return lax.platform_dependent(
            cpu=lambda: with_side(on_cpu), default=lambda: with_side(on_accelerator)
        )

    def _over_tiles_of(
        self,
        add: Callable[[Sums, _Tile], Sums],
        sums: Sums,
        reads: PyTree,
        blank: float,
        symmetric: bool,
        longest_side: int,
    ) -> Sums:
        m, held_rows, n = self.values.shape
        if self.rows is None and n <= longest_side:
            # Without the barrier, XLA moves functions of the views out of a caller's loop, and stores each.
            values, _ = lax.optimization_barrier((self.values, lax.stop_gradient(reads)))
            off_diagonal = jnp.where(jnp.eye(n, dtype=bool), blank, values)
            return add(sums, _Tile(values=off_diagonal, rows=slice(n), columns=slice(n)))

        height = _even_length(held_rows, longest_side)
        width = _even_length(n, longest_side)
        # The upper triangle stands for the lower, which saves a quarter of the work.
        upper = symmetric and self.rows is None and n > _TILES_FOR_A_TRIANGLE * longest_side

        def visit(sums: Sums, corner: Array) -> tuple[Sums, None]:
            # The last tile is moved back to fit, and what it shares with its neighbour is blanked.
            first_row, first_column = corner
            top = jnp.minimum(first_row, held_rows - height)
            left = jnp.minimum(first_column, n - width)
            values = lax.dynamic_slice(self.values, (jnp.zeros_like(top), top, left), (m, height, width))
            places = top + jnp.arange(height)
            rows = self._row_nodes[places]
            columns = left + jnp.arange(width)
            is_new = (places[:, None] >= first_row) & (columns >= first_column)
            is_wanted = rows[:, None] < columns if upper else rows[:, None] != columns
            values = jnp.where(is_new & is_wanted, values, blank)
            return add(sums, _Tile(values=values, rows=rows, columns=columns, is_mirrored=upper)), None

        corners = [
            (top, left)
            for top in range(0, held_rows, height)
            for left in range(top if upper else 0, n, width)
        ]
        sums, _ = lax.scan(jax.checkpoint(visit, prevent_cse=False), sums, np.array(corners))
        return sums

    def diagonal(self) -> Array:
        held = self.values[:, jnp.arange(len(self._row_nodes)), self._row_nodes]
        if self.rows is None:
            return held
        return jnp.zeros(self.shape, held.dtype).at[:, self.rows].add(held)

    def row_sums(self, entrywise: Entrywise) -> Array:
        m, n = self.shape
        view = np.arange(m)[_BY_VIEW]
        nodes = jnp.arange(n)
        dtype = self.values.dtype

        def add(sums: Array, tile: _Tile) -> Array:
            terms = entrywise(tile.values, view, nodes[tile.rows, None], nodes[tile.columns])
            return sums.at[..., tile.rows].add(jnp.stack(sum_each(*(term.astype(dtype) for term in terms))))

        count = len(entrywise(self.values[0, 0], 0, 0, 0))
        return self._over_tiles(add, jnp.zeros((count, m, n), dtype), reads=entrywise)

    def inner_products(self, limits: Array) -> InnerProducts:
        m, _ = self.shape

        def add(sums: Array, tile: _Tile) -> Array:
            flat = clip_finite(tile.values, limits[_BY_VIEW]).reshape(m, -1)
            # One matrix product would pad the few views to a whole block of columns, in time and in memory.
            return sums + lax.map(lambda view: flat @ view, flat)

        products = self._over_tiles(add, jnp.zeros((m, m), limits.dtype), reads=limits)
        return InnerProducts(values=products, variance=0.0)

    def merge(self, left: Array, right: Array, limits: Array) -> "DenseEntries":
        m, n = self.shape
        rows = self._row_nodes[:, None]

        def add(view: int, merged: Array) -> Array:
            scaled = left[view, rows] * clip_finite(self.values[view], limits[view]) * right[view]
            return merged + jnp.where(rows == jnp.arange(n), 0, scaled)

        # Storing the sum makes each later product m times cheaper.
        return self._replace(values=lax.fori_loop(0, m, add, jnp.zeros_like(self.values[:1])))

    def multiply(self, block: Array) -> Array:
        (merged,) = self.values
        if self.rows is None:
            return merged @ block
        return jnp.zeros_like(block).at[self.rows].add(merged @ block)

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        symmetric = right is None
        right = left if right is None else right
        left_factor = left.of_views
        right_factor = right.of_views
        weighted_block = right.weight[..., None] * right.multiplied

        def add(sums: PassSums, tile: _Tile) -> PassSums:
            x = left_factor[:, tile.rows]
            v = left.weight[:, tile.rows]
            y = right_factor[:, tile.columns]
            w = right.weight[:, tile.columns]
            fitted = x @ y.mT
            if comparison.offset is not None:
                fitted += comparison.offset[:, tile.rows][:, :, tile.columns]
            # An entry is seen if it is finite and both its nodes have weight. One comparison is the fastest.
            nan_unless_finite = tile.values - tile.values
            seen = (nan_unless_finite + v[..., None]) * w[:, None] > 0
            psi, terms = comparison.where(seen, fitted, tile.values, _BY_VIEW)

            weighted_terms = [term * w[:, None] for term in terms]
            of_rows = PassSums(
                products=psi @ weighted_block[:, tile.columns],
                terms=list(sum_each(*weighted_terms)) if terms else [],
            )
            sums = _add_at(sums, tile.rows, of_rows)
            if tile.is_mirrored:
                of_columns = PassSums(
                    products=(weighted_block[:, tile.rows].mT @ psi).mT,
                    terms=[(v[:, None] @ term)[:, 0] for term in terms],
                )
                sums = _add_at(sums, tile.columns, of_columns)
            return sums

        zeros = PassSums(
            products=jnp.zeros_like(weighted_block),
            terms=[jnp.zeros_like(left.weight) for _ in comparison.terms_at_zero],
        )
        sums = self._over_tiles(add, zeros, reads=left, blank=jnp.nan, symmetric=symmetric)
        return PassSums(
            products=left.weight[..., None] * sums.products, terms=[left.weight * term for term in sums.terms]
        )

    def at(self, rows: Array, columns: Array) -> Array:
        _, n = self.shape
        held_rows = len(self._row_nodes)
        # The place of a row that is held elsewhere lies out of bounds, and so reads as zero.
        places = jnp.full(n, held_rows).at[self._row_nodes].set(jnp.arange(held_rows))
        return jnp.asarray(self.values).at[:, places[rows], columns].get(mode="fill", fill_value=0)

    def to_dense(self) -> Array:
        return self.values

"""Sparse views: an entry that is not stored is an observed zero, and Θ is confined to stored entries."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.devices import on_cpu
from mslbm_jax.views.entries import Comparison, Entrywise, InnerProducts, PassSums, Side, clip_finite
from mslbm_jax.views.segments import BATCH, WIDTH, Segments, ceil_divide
from mslbm_jax.views.zeros import compare_with_zeros

Sums = TypeVar("Sums")

_SKETCH_SIZE = 4_194_301  # a prime
_BATCHES_ON_AN_ACCELERATOR = 64  # at most so many are taken at once


def _rows_of(table: Array, places: Array) -> Array:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _combine(coefficients: Array, rows: Iterable[Array]) -> Array:
    """``Σ_k coefficients_k rows_k`` for each segment. Written out, it is one loop."""
    first, *rest = (coefficients[:, k, None] * row for k, row in enumerate(rows))
    return sum(rest, first)


def _combine_rows(coefficients: Array, table: Array, places: Array) -> Array:
    """``Σ_k coefficients_k table[places_k]``, without storing the gathered rows."""
    return _combine(coefficients, (_rows_of(table, places[:, k]) for k in range(WIDTH)))


def _flatten_views(array: Array) -> Array:
    """(m, n, …) as (m · n, …), where node i of view s is at s · n + i."""
    return array.reshape(-1, *array.shape[2:])


class _Nodes(NamedTuple):
    """What a `Side` holds for some nodes of some views."""

    rows: Array
    weights: Array
    degrees: Array | float


def _look_up(side: Side, nodes: Array, places: Array) -> _Nodes:
    """``places`` are those of the nodes among all views, as in `_flatten_views`."""
    weights = _rows_of(side.weight.ravel(), places)
    if side.degrees is None:
        table = side.factor.reshape(side.weight.size, side.factor.shape[-1])
        return _Nodes(rows=_rows_of(table, places), weights=weights, degrees=1.0)
    degrees = _rows_of(side.degrees.ravel(), places)
    return _Nodes(rows=_rows_of(side.factor, nodes), weights=weights, degrees=degrees)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseEntries:
    """`StoredEntries` held as segments.

    Attributes:
        segments: The stored entries.
        shape: (m, n).
        devices: Among how many devices the segments are split.
    """

    segments: Segments
    shape: tuple[int, int] = field(metadata={"static": True})
    devices: int = field(default=1, metadata={"static": True})

    @property
    def values(self) -> Array:
        return self.segments.values

    @property
    def _batches(self) -> Segments:
        """The segments, with a first axis for the batches."""
        count = ceil_divide(len(self.values), BATCH)
        if not on_cpu():
            count //= math.gcd(count, _BATCHES_ON_AN_ACCELERATOR)
        return jax.tree.map(lambda part: part.reshape(count, -1, *part.shape[1:]), self.segments)

    def _over_batches(self, add: Callable[[Sums, Segments], Sums], sums: Sums) -> Sums:
        """Update ``sums`` by each batch of segments in turn, with zeros on the diagonal.

        So nothing as large as the entries is made.
        """

        def visit(sums: Sums, batch: Segments) -> tuple[Sums, None]:
            off_diagonal = jnp.where(batch.rows[:, None] == batch.columns, 0, batch.values)
            return add(sums, batch._replace(values=off_diagonal)), None

        sums, _ = lax.scan(jax.checkpoint(visit, prevent_cse=False), sums, self._batches)
        return sums

    def diagonal(self) -> Array:
        def add(diagonal: Array, batch: Segments) -> tuple[Array, None]:
            on_diagonal = jnp.sum(batch.values, axis=1, where=batch.rows[:, None] == batch.columns)
            return diagonal.at[batch.views, batch.rows].add(on_diagonal), None

        diagonal, _ = lax.scan(add, jnp.zeros(self.shape, self.values.dtype), self._batches)
        return diagonal

    def row_sums(self, entrywise: Entrywise) -> Array:
        dtype = self.values.dtype

        def add(sums: Array, batch: Segments) -> Array:
            terms = entrywise(batch.values, batch.views[:, None], batch.rows[:, None], batch.columns)
            of_segments = jnp.stack([term.sum(axis=1, dtype=dtype) for term in terms], axis=1)
            return sums.at[batch.views, batch.rows].add(of_segments)

        count = len(entrywise(self.values[0], 0, 0, 0))
        return self._over_batches(add, jnp.zeros((*self.shape, count), dtype)).transpose(2, 0, 1)

    def inner_products(self, limits: Array) -> InnerProducts:
        # A count sketch spares matching the views' patterns. It is exact while every entry has its own slot.
        m, n = self.shape
        size = n * n if n * n <= _SKETCH_SIZE else _SKETCH_SIZE // self.devices | 1
        row_signs, column_signs = jax.random.rademacher(jax.random.key(0), (2, n), self.values.dtype)

        def add(sketch: Array, batch: Segments) -> Array:
            slots = (batch.rows.astype(jnp.uint32)[:, None] * n + batch.columns.astype(jnp.uint32)) % size
            signs = row_signs[batch.rows, None] * column_signs[batch.columns]
            clipped = clip_finite(batch.values, limits[batch.views, None])
            return sketch.at[batch.views[:, None], slots].add(signs * clipped)

        sketch = self._over_batches(add, jnp.zeros((m, size), self.values.dtype))
        variance = 0.0 if size == n * n else 1 / size / self.devices
        return InnerProducts(values=sketch @ sketch.T, variance=variance)

    def merge(self, left: Array, right: Array, limits: Array) -> "SparseEntries":
        def scale(batch: Segments) -> Array:
            views, rows, columns, values = batch
            scalings = left[views, rows, None] * right[views[:, None], columns]
            return scalings * clip_finite(values, limits[views, None])

        scaled = lax.map(scale, self._batches).reshape(self.values.shape)
        return replace(self, segments=self.segments._replace(values=scaled))

    def multiply(self, block: Array) -> Array:
        def add(product: Array, batch: Segments) -> Array:
            of_segments = _combine_rows(batch.values, block, batch.columns)
            return product.at[batch.rows].add(of_segments, mode="promise_in_bounds")

        return self._over_batches(add, jnp.zeros_like(block))

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        """First take every entry for a zero. Then, at each stored entry, exchange that for the truth."""
        right = left if right is None else right
        return self.exchange_zeros(comparison, left, right, compare_with_zeros(comparison, left, right))

    def exchange_zeros(
        self, comparison: Comparison, left: Side, right: Side, sums: PassSums | None = None
    ) -> PassSums:
        """What the stored entries give beyond what zeros in their places would, added to any ``sums``."""
        m, n = self.shape
        if sums is None:
            terms = [jnp.zeros_like(left.weight) for _ in comparison.terms_at_zero]
            sums = PassSums(products=jnp.zeros_like(right.multiplied), terms=terms)

        def exchange(sums: PassSums, batch: Segments) -> PassSums:
            view = batch.views[:, None]
            rows = batch.views * n + batch.rows
            columns = view * n + batch.columns
            own = _look_up(left, batch.rows[:, None], rows[:, None])
            others = _look_up(right, batch.columns, columns)
            weights = own.weights * others.weights * (batch.values != 0)
            fitted = own.degrees * others.degrees * jnp.einsum("bkr,br->bk", others.rows, own.rows[:, 0])
            true = comparison.where((weights > 0) & jnp.isfinite(batch.values), fitted, batch.values, view)

            psi_at_zero = -fitted
            terms_at_zero = [multiple * fitted**2 for multiple in comparison.terms_at_zero]
            if comparison.loss_at_zero is not None:
                constant, slope, curvature = (coefficient[view] for coefficient in comparison.loss_at_zero)
                psi_at_zero = -slope - curvature * fitted
                terms_at_zero[0] = constant + slope * fitted + curvature * fitted**2 / 2

            pulls = weights * (true.psi - psi_at_zero)
            if right.block is None:
                products = _combine(pulls * others.degrees, (others.rows[:, k] for k in range(WIDTH)))
            else:
                products = _combine_rows(pulls, _flatten_views(right.block), columns)
            terms = [
                jnp.sum(weights * (term - at_zero), axis=1)
                for term, at_zero in zip(true.terms, terms_at_zero, strict=True)
            ]
            of_segments = PassSums(products=products, terms=terms)
            return jax.tree.map(lambda whole, added: whole.at[rows].add(added), sums, of_segments)

        sums = self._over_batches(exchange, jax.tree.map(_flatten_views, sums))
        return jax.tree.map(lambda flat: flat.reshape(m, n, *flat.shape[1:]), sums)

    def at(self, rows: Array, columns: Array) -> Array:
        """Sorted by view, row and first column, the segment that may hold an entry is the last before it."""
        m, _ = self.shape
        segments = self.segments
        count = len(segments.rows)
        # The keys run from the least significant to the most. Empty segments go last.
        keys = (
            segments.columns[:, 0],
            segments.rows,
            jnp.where(segments.values.any(axis=1), segments.views, m),
        )
        order = jnp.lexsort(keys)
        views = jnp.arange(m)[:, None]

        def bisect(round_number: Array, place: Array) -> Array:
            stride = (1 << count.bit_length()) >> round_number
            further = jnp.minimum(place + stride, count - 1)
            not_past = jnp.array(True)
            for key, wanted in zip(keys, (columns, rows, views), strict=True):
                there = key[order][further]
                not_past = (there < wanted) | ((there == wanted) & not_past)
            return jnp.where(not_past, further, place)

        found = order[lax.fori_loop(1, count.bit_length() + 1, bisect, jnp.zeros((m, len(rows)), int))]
        same_row = (segments.views[found] == views) & (segments.rows[found] == rows)
        same_entry = same_row[..., None] & (segments.columns[found] == columns[:, None])
        return jnp.sum(segments.values[found], axis=2, where=same_entry)

    def to_dense(self) -> Array:
        m, n = self.shape
        views, rows, columns, values = self.segments
        return jnp.zeros((m, n, n), values.dtype).at[views[:, None], rows[:, None], columns].add(values)

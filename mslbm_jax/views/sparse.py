"""Sparse views: an entry that is not stored is an observed zero, and Θ is confined to stored entries."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.views.entries import Comparison, Entrywise, InnerProducts, PassSums, Side, clip_finite
from mslbm_jax.views.segments import BATCH, WIDTH, Segments, ceil_divide

Sums = TypeVar("Sums")

_SKETCH_SIZE = 4_194_301  # a prime
_BATCHES_ON_AN_ACCELERATOR = 64  # at most so many are taken at once


def _rows_of(table: Array, places: Array) -> Array:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _combine_rows(coefficients: Array, table: Array, places: Array) -> Array:
    """``Σ_k coefficients_k table[places_k]``. Written out, it is one loop that stores no gathered rows."""
    first, *rest = (coefficients[:, k, None] * _rows_of(table, places[:, k]) for k in range(WIDTH))
    return sum(rest, first)


def _compare_with_zeros(comparison: Comparison, left: Side, right: Side) -> PassSums:
    """The pass over views whose entries off the diagonal are all zero. It needs only r × r matrices."""
    x, v = left
    y, w = right
    weighted = w[..., None] * y
    # With f_ij = x_iᵀy_j: Σ_j v_i w_j f_ij y_j and Σ_j v_i w_j f_ij², over all j but i.
    on_diagonal = jnp.sum(x * y, axis=-1, keepdims=True) * weighted
    fitted_products = v[..., None] * (x @ (y.mT @ weighted) - on_diagonal)
    fitted_squares = jnp.sum(fitted_products * x, axis=-1)
    terms = [multiple * fitted_squares for multiple in comparison.terms_at_zero]
    if comparison.loss_at_zero is None:
        return PassSums(products=-fitted_products, terms=terms)

    constant, slope, curvature = (coefficient[:, None] for coefficient in comparison.loss_at_zero)
    pair_weights = v * (w.sum(axis=1, keepdims=True) - w)
    other_rows = v[..., None] * (weighted.sum(axis=1, keepdims=True) - weighted)
    fitted_sums = jnp.sum(other_rows * x, axis=-1)
    losses = constant * pair_weights + slope * fitted_sums + curvature * fitted_squares / 2
    products = -slope[..., None] * other_rows - curvature[..., None] * fitted_products
    return PassSums(products=products, terms=[losses, *terms[1:]])


def _flatten_views(array: Array) -> Array:
    """(m, n, …) as (m · n, …), where node i of view s is at s · n + i."""
    return array.reshape(-1, *array.shape[2:])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseEntries:
    """`StoredEntries` held as segments.

    Attributes:
        segments: The stored entries.
        shape: (m, n).
        devices: Among how many devices the segments are split. Each answers for its share of the zeros.
    """

    segments: Segments
    shape: tuple[int, int] = field(metadata={"static": True})
    devices: int = field(default=1, metadata={"static": True})

    @property
    def values(self) -> Array:
        return self.segments.values

    def _over_batches(self, add: Callable[[Sums, Segments], Sums], sums: Sums) -> Sums:
        """Update ``sums`` by each batch of segments in turn, with zeros on the diagonal.

        So nothing as large as the entries is made.
        """

        def visit(sums: Sums, batch: Segments) -> tuple[Sums, None]:
            off_diagonal = jnp.where(batch.rows[:, None] == batch.columns, 0, batch.values)
            return add(sums, batch._replace(values=off_diagonal)), None

        count = ceil_divide(len(self.values), BATCH)
        if jax.default_backend() != "cpu":
            count //= math.gcd(count, _BATCHES_ON_AN_ACCELERATOR)
        batches = jax.tree.map(lambda part: part.reshape(count, -1, *part.shape[1:]), self.segments)
        sums, _ = lax.scan(jax.checkpoint(visit, prevent_cse=False), sums, batches)
        return sums

    def diagonal(self) -> Array:
        views, rows, columns, values = self.segments
        on_diagonal = jnp.sum(values, axis=1, where=rows[:, None] == columns)
        return jnp.zeros(self.shape, values.dtype).at[views, rows].add(on_diagonal)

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
        size = min(n * n, _SKETCH_SIZE)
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
        views, rows, columns, values = self.segments
        scalings = left[views, rows, None] * right[views[:, None], columns]
        scaled = scalings * clip_finite(values, limits[views, None])
        return replace(self, segments=self.segments._replace(values=scaled))

    def multiply(self, block: Array) -> Array:
        def add(product: Array, batch: Segments) -> Array:
            of_segments = _combine_rows(batch.values, block, batch.columns)
            return product.at[batch.rows].add(of_segments, mode="promise_in_bounds")

        return self._over_batches(add, jnp.zeros_like(block))

    def compare(self, comparison: Comparison, left: Side, right: Side | None = None) -> PassSums:
        """First take every entry for a zero. Then, at each stored entry, exchange that for the truth."""
        m, n = self.shape
        right = left if right is None else right
        own_share = left._replace(weight=left.weight / self.devices)
        of_zeros = _compare_with_zeros(comparison, own_share, right)
        x, v = map(_flatten_views, left)
        y, w = map(_flatten_views, right)

        def exchange(sums: PassSums, batch: Segments) -> PassSums:
            view = batch.views[:, None]
            rows = batch.views * n + batch.rows
            columns = view * n + batch.columns
            weights = _rows_of(v, rows)[:, None] * _rows_of(w, columns) * (batch.values != 0)
            own = _rows_of(x, rows)
            fitted = jnp.stack(
                [jnp.sum(own * _rows_of(y, columns[:, k]), axis=1) for k in range(WIDTH)], axis=1
            )
            true = comparison.where((weights > 0) & jnp.isfinite(batch.values), fitted, batch.values, view)

            psi_at_zero = -fitted
            terms_at_zero = [multiple * fitted**2 for multiple in comparison.terms_at_zero]
            if comparison.loss_at_zero is not None:
                constant, slope, curvature = (coefficient[view] for coefficient in comparison.loss_at_zero)
                psi_at_zero = -slope - curvature * fitted
                terms_at_zero[0] = constant + slope * fitted + curvature * fitted**2 / 2

            products = _combine_rows(weights * (true.psi - psi_at_zero), y, columns)
            terms = [
                jnp.sum(weights * (term - at_zero), axis=1)
                for term, at_zero in zip(true.terms, terms_at_zero, strict=True)
            ]
            of_segments = PassSums(products=products, terms=terms)
            return jax.tree.map(lambda whole, added: whole.at[rows].add(added), sums, of_segments)

        sums = self._over_batches(exchange, jax.tree.map(_flatten_views, of_zeros))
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

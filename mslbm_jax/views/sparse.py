"""Sparse views: an entry that is not stored is an observed zero, and Θ is confined to stored entries."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.linalg import key_or_default, uniform
from mslbm_jax.views.entries import Comparison, Entrywise, Side, clip_values

_WIDTH = 8
_BATCH = 8192  # segments, which stay in a CPU's cache
_SKETCH_SIZE = 4_194_301  # a prime


def _rows_of(table: Array, places: Array) -> Array:
    return table.at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _mix(coefficients: Array, table: Array, places: Array) -> Array:
    """``Σ_k coefficients_k table[places_k]``. Written out, it is one loop that stores no gathered rows."""
    first, *rest = (coefficients[:, k, None] * _rows_of(table, places[:, k]) for k in range(_WIDTH))
    return sum(rest, first)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class SparseEntries:
    """`Entries` held as segments: runs of a fixed number of entries from one row of one view.

    Equal lengths make the work regular, however uneven the rows are. A short segment is padded with zeros.

    Attributes:
        views: Each segment's view, shape (segments,).
        rows: Each segment's row, shape (segments,).
        columns: Shape (segments, width).
        values: Shape (segments, width).
        shape: (m, n).
        parts: Among how many devices the segments are split. Each answers for its share of the zeros.
    """

    views: Array
    rows: Array
    columns: Array
    values: Array
    shape: tuple[int, int] = field(metadata={"static": True})
    parts: int = field(default=1, metadata={"static": True})

    def _scan(self, add: Callable[..., Any], totals: Any) -> Any:
        """Update ``totals`` by ``add(totals, values, view, row, columns)``, with a zero diagonal.

        It takes a batch at a time, so nothing as large as the entries is made. An accelerator takes several.
        """

        def visit(totals: Any, batch: list[Array]) -> tuple[Any, None]:
            values, view, row, columns = batch
            return add(totals, jnp.where(row[:, None] == columns, 0, values), view, row, columns), None

        segments = self.values, self.views, self.rows, self.columns
        count = -(-len(self.rows) // _BATCH)
        count = count if jax.default_backend() == "cpu" else count // math.gcd(count, _WIDTH**2)
        batches = [part.reshape(count, -1, *part.shape[1:]) for part in segments]
        return lax.scan(jax.checkpoint(visit, prevent_cse=False), totals, batches)[0]

    def diagonal(self) -> Array:
        own = jnp.sum(self.values, 1, where=self.rows[:, None] == self.columns)
        return jnp.zeros(self.shape, self.values.dtype).at[self.views, self.rows].add(own)

    def row_sums(self, entrywise: Entrywise) -> Array:
        def add(totals: Array, values: Array, view: Array, row: Array, columns: Array) -> Array:
            terms = entrywise(values, view[:, None], row[:, None], columns)
            return totals.at[view, row].add(jnp.stack([term.sum(1, values.dtype) for term in terms], 1))

        totals = jnp.zeros((*self.shape, len(entrywise(self.values[0], 0, 0, 0))), self.values.dtype)
        return self._scan(add, totals).transpose(2, 0, 1)

    def inner_products(self, limits: Array) -> tuple[Array, Any]:
        # A count sketch spares matching the views' patterns. It is exact while every entry has its own slot.
        m, n = self.shape
        size = min(n * n, _SKETCH_SIZE)
        signs = jnp.where(uniform(key_or_default(None), (2, n)) < 0.5, -1, 1)

        def add(sketch: Array, values: Array, view: Array, row: Array, columns: Array) -> Array:
            slots = (row.astype(jnp.uint32)[:, None] * n + columns.astype(jnp.uint32)) % size
            signed = clip_values(values, limits[view, None]) * signs[0, row, None] * signs[1, columns]
            return sketch.at[view[:, None], slots].add(signed)

        sketch = self._scan(add, jnp.zeros((m, size), self.values.dtype))
        return sketch @ sketch.T, (size < n * n) / size / self.parts

    def merge(self, left: Array, right: Array, limits: Array) -> "SparseEntries":
        scaled = left[self.views, self.rows, None] * right[self.views[:, None], self.columns]
        return replace(self, values=scaled * clip_values(self.values, limits[self.views, None]))

    def multiply(self, block: Array) -> Array:
        def add(total: Array, values: Array, _: Array, row: Array, columns: Array) -> Array:
            return total.at[row].add(_mix(values, block, columns), mode="promise_in_bounds")

        return self._scan(add, jnp.zeros_like(block))

    def sweep(self, left: Side, right: Side, compare: Comparison) -> tuple[Array, list[Array]]:
        # First take every entry off the diagonal for a zero, which needs only r × r matrices.
        (x, v), (y, w), (m, n) = left, right, self.shape
        weighted = w[..., None] * y
        zeros = jnp.sum(x * y, -1, keepdims=True) * weighted - x @ (y.mT @ weighted)
        products = v[..., None] / self.parts * zeros
        sums = [share * -jnp.sum(products * x, 2) for share in compare.unstored]
        if compare.zeros is not None:
            a, b, c = compare.zeros[..., None]
            others = v[..., None] / self.parts * (weighted.sum(1, keepdims=True) - weighted)
            sums[0] = (
                a * v / self.parts * (w.sum(1, keepdims=True) - w) + b * jnp.sum(others * x, 2) + c * sums[0]
            )
            products = c[..., None] * products - b[..., None] * others
        x, y, v, w, *first = (part.reshape(m * n, *part.shape[2:]) for part in (x, y, v, w, products, *sums))

        # Then exchange that for the true term at each stored entry.
        def add(totals: Any, values: Array, view: Array, row: Array, columns: Array) -> Any:
            row, columns = view * n + row, view[:, None] * n + columns
            own, weight = _rows_of(x, row), _rows_of(v, row)[:, None] * _rows_of(w, columns) * (values != 0)
            fitted = jnp.stack([jnp.sum(own * _rows_of(y, columns[:, k]), 1) for k in range(_WIDTH)], 1)
            psi, terms = compare.where((weight > 0) & jnp.isfinite(values), fitted, values, view[:, None])
            slope, taken = fitted, [share * fitted**2 for share in compare.unstored]
            if compare.zeros is not None:
                a, b, c = compare.zeros[:, view, None]
                slope, taken[0] = b + c * fitted, a + b * fitted + c * taken[0]
            sums = [
                total.at[row].add(jnp.sum(weight * (term - zero), 1))
                for total, term, zero in zip(totals[1:], terms, taken, strict=True)
            ]
            return [totals[0].at[row].add(_mix(weight * (psi + slope), y, columns)), *sums]

        products, *sums = self._scan(add, first)
        return products.reshape(m, n, -1), [each.reshape(m, n) for each in sums]

    def at(self, rows: Array, columns: Array) -> Array:
        # Sorted by view, row and first column, the segment that may hold an entry is the last one before it.
        m, count = self.shape[0], len(self.rows)
        keys = jnp.where(self.values.any(1), self.views, m), self.rows, self.columns[:, 0]
        wanted = jnp.broadcast_arrays(jnp.arange(m)[:, None], rows, columns)
        order = jnp.lexsort(keys[::-1])

        def halve(k: Array, place: Array) -> Array:
            further = jnp.minimum(place + (1 << count.bit_length() >> k), count - 1)
            before: Any = True
            for key, own in zip(keys[::-1], wanted[::-1], strict=True):
                before = (key[order][further] < own) | (key[order][further] == own) & before
            return jnp.where(before, further, place)

        found = order[lax.fori_loop(1, count.bit_length() + 1, halve, jnp.zeros(wanted[0].shape, int))]
        same = (self.views[found] == wanted[0]) & (self.rows[found] == rows)
        return jnp.sum(
            self.values[found], 2, where=same[..., None] & (self.columns[found] == columns[:, None])
        )

    def to_dense(self) -> Array:
        m, n = self.shape
        matrices = jnp.zeros((m, n, n), self.values.dtype)
        return matrices.at[self.views[:, None], self.rows[:, None], self.columns].add(self.values)


def segments_needed(starts: Any) -> Any:
    """For each row of a matrix in CSR form."""
    return -(-(starts[1:] - starts[:-1]) // _WIDTH)


def _cut(view: int, starts: Any, columns: Any, values: Any) -> tuple[Any, ...]:
    """The views, rows, columns and values of one view's segments, in NumPy if it is given in NumPy."""
    xp, needed = starts.__array_namespace__(), segments_needed(starts)
    # Traced, their number is unknown. But each row wastes less than one, and none is empty.
    most = {} if xp is np else {"total_repeat_length": min(len(values) // _WIDTH + len(needed), len(values))}
    rows = xp.repeat(xp.arange(len(needed), dtype=np.int32), needed, **most)
    first = starts[rows] + (xp.arange(len(rows)) - (xp.cumsum(needed) - needed)[rows]) * _WIDTH
    places = first[:, None] + xp.arange(_WIDTH)
    places = xp.where(places < starts[rows + 1, None], places, len(values))
    return xp.full_like(rows, view), rows, *(xp.pad(items, (0, 1))[places] for items in (columns, values))


def pack(matrices: Iterable[tuple[Any, Any, Any]], n: int, room: int = 0) -> SparseEntries:
    """Cut views into at least ``room`` segments. Each is in CSR form: rows' starts, columns and values.

    The number of segments is rounded up, so that views with about as many entries share a compiled program:
    to a power of two within one batch, and beyond that to whole batches and four binary digits.
    """
    cut = [_cut(view, *matrix) for view, matrix in enumerate(matrices)]
    count = sum(len(each[0]) for each in cut)
    power = 1 << max(room, count, 1).bit_length()
    unit = max(min(power, _BATCH), power >> 4)
    spare, xp = -(-max(room, count, 1) // unit) * unit - count, jnp if is_traced(cut) else np
    views, rows, columns, values = (
        xp.concatenate([*parts, xp.zeros((spare, *parts[0].shape[1:]), parts[0].dtype)])
        for parts in zip(*cut, strict=True)
    )
    return SparseEntries(views, rows, columns, values, (len(cut), n))

"""Sparse views: an entry that is not stored is an observed zero, and Θ is confined to stored entries."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from mslbm_jax.numerics.linalg import matmul
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import Entrywise, Side, Totals, clip_residuals, clip_values

_WIDTH = 16
_BATCH = 512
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

    def _sweep(self, visit: Callable[..., Any], totals: Any, values: Array) -> Any:
        """Add ``visit(values, view, row, columns)`` of each segment to its row of ``totals``, (m or 1, n, …).

        A batch at a time stays in the cache, and nothing of the size of the entries is made.
        """

        def add(totals: Any, batch: list[Array]) -> tuple[Any, None]:
            def into(total: Array, part: Array) -> Array:
                return total.at[batch[1] % len(total), batch[2]].add(part)

            return jax.tree.map(into, totals, jax.vmap(visit)(*batch)), None

        segments = values, self.views, self.rows, self.columns
        batches = [part.reshape(-1, _BATCH, *part.shape[1:]) for part in segments]
        return lax.scan(jax.checkpoint(add, prevent_cse=False), totals, batches)[0]

    def diagonal(self) -> Array:
        return self.diagonals

    def row_sums(self, entrywise: Entrywise) -> Any:
        def visit(*segment: Array) -> Any:
            return jax.tree.map(lambda term: term.astype(self.dtype).sum(), entrywise(*segment))

        sums = jax.eval_shape(visit, self.values[0], self.views[0], self.rows[0], self.columns[0])
        return self._sweep(visit, jax.tree.map(lambda _: jnp.zeros_like(self.diagonals), sums), self.values)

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
            def visit(values: Array, view: Array, row: Array, columns: Array) -> Array:
                return matmul(values, block[columns])

            return self._sweep(visit, jnp.zeros_like(block)[None], scaled)[0]

        return multiply

    def residuals(self, left: Side, right: Side, thresholds: Array) -> tuple[Array, Totals]:
        # First take every entry off the diagonal for a zero, whose residual −L needs only r × r matrices.
        (x, v), (y, w) = left, right
        products = v * (jnp.sum(x * y, axis=-1, keepdims=True) * w * y - matmul(x, matmul(y.mT, w * y)))
        square = -jnp.sum(products * x, axis=(1, 2))

        # Then exchange that for the true term at each stored entry.
        def visit(values: Array, view: Array, row: Array, columns: Array) -> tuple[Array, Totals]:
            others, weight = y[view, columns], v[view, row, 0] * w[view, columns, 0]
            fitted = jnp.where(values != 0, matmul(others, x[view, row]), 0)
            residual = jnp.where(jnp.isfinite(values), values - fitted, 0)
            clipped, (loss, square) = clip_residuals(residual, thresholds[view])
            terms = Totals(loss - fitted**2 / 2, square - fitted**2)
            return matmul(weight * (clipped + fitted), others), Totals(*(weight @ term for term in terms))

        empty = jnp.zeros_like(self.diagonals)
        products, sums = self._sweep(visit, (products, Totals(empty, empty)), self.values)
        return products, Totals(sums.loss.sum(1) + square / 2, sums.clipped_square.sum(1) + square)

    def to_dense(self) -> Array:
        m, n = self.shape
        matrices = jnp.zeros((m, n, n), self.dtype)
        matrices = matrices.at[self.views[:, None], self.rows[:, None], self.columns].add(self.values)
        return matrices.at[:, jnp.arange(n), jnp.arange(n)].set(self.diagonals)


def _cut(starts: Any, columns: Any, values: Any) -> tuple[Any, Any, Any]:
    """The rows, columns and values of one view's segments, in NumPy if it is given in NumPy."""
    xp: Any = np if isinstance(starts, np.ndarray) else jnp
    needed = -(-xp.diff(starts) // _WIDTH)
    ends = xp.cumsum(needed)
    # Traced, their number is unknown. But each row wastes less than one, and none is empty.
    count = ends[-1] if xp is np else min(len(values) // _WIDTH + len(ends), len(values))
    segments = xp.arange(count // _BATCH * _BATCH + _BATCH)
    rows = xp.minimum(xp.searchsorted(ends, segments, side="right"), len(ends) - 1)
    places = (starts[rows] + (segments - (ends - needed)[rows]) * _WIDTH)[:, None] + xp.arange(_WIDTH)
    places = xp.where(places < starts[rows + 1, None], places, len(values))
    return rows.astype(np.int32), *(xp.pad(items, (0, 1))[places] for items in (columns, values))


def pack(matrices: Iterable[tuple[Any, Any, Any]], n: int) -> SparseEntries:
    """Cut views into segments. Each is in CSR form: where its rows start, its columns and its values."""
    return _join([_cut(*matrix) for matrix in matrices], n)


@stage("n")
def _join(cut: list[tuple[Array, Array, Array]], n: int) -> SparseEntries:
    views = jnp.concatenate([jnp.full_like(rows, view) for view, (rows, _, _) in enumerate(cut)])
    rows, columns, values = (jnp.concatenate(part) for part in zip(*cut, strict=True))
    own = rows[:, None] == columns
    diagonals = jnp.zeros((len(cut), n), values.dtype).at[views, rows].add(jnp.sum(values, 1, where=own))
    return SparseEntries(views, rows, columns, jnp.where(own, 0, values), diagonals)

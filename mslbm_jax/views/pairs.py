"""The views at some pairs of nodes, and a sample of pairs that stands for all."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.views.sharded import ShardedEntries
from mslbm_jax.views.sparse import SparseEntries
from mslbm_jax.views.views import Views


class Pairs(NamedTuple):
    """The positions of k entries, (k,) each."""

    rows: Array
    columns: Array


class PairEntries(NamedTuple):
    """The views at k pairs, (m, k) each.

    Attributes:
        values: The entries, or zero where they are not seen.
        seen: Whether an entry is observed, and off the diagonal of square views.
        held: Whether the view holds both nodes.
    """

    values: Array
    seen: Array
    held: Array


class PairSample(NamedTuple):
    """Some pairs, or None for all; and weights that undo their unequal chances."""

    pairs: Pairs | None
    weights: Array | float


def entries_at(views: Views, pairs: Pairs | None) -> PairEntries:
    """The entries at some pairs; or for None at all, row by row."""
    _, n = views.shape
    rows, columns = jnp.indices(views.given_shape[1:]).reshape(2, -1) if pairs is None else pairs
    values = views.stored.at(rows, columns)
    columns_present = views.present[:, -n:]  # of directed views, the targets
    held = views.present[:, rows] & columns_present[:, columns]
    seen = held & jnp.isfinite(values) & ((rows != columns) | (views.rectangle is not None))
    return PairEntries(values=jnp.where(seen, values, 0), seen=seen, held=held)


def sample_pairs(views: Views, size: int) -> PairSample:
    """All pairs if there are at most ``size``, and otherwise a fixed sample of so many.

    A sample of sparse views would be nearly all zeros, so half of it is drawn from the stored entries.
    """
    _, height, breadth = views.given_shape
    ends = np.array([[height], [breadth]])
    if height * breadth <= size:
        return PairSample(pairs=None, weights=1.0)
    anywhere_key, segment_key, slot_key = jax.random.split(jax.random.key(0), 3)
    stored = (
        views.stored.joined() if isinstance(views.stored, ShardedEntries) and views.sparse else views.stored
    )
    if not isinstance(stored, SparseEntries):
        rows, columns = jax.random.randint(anywhere_key, (2, size), 0, ends)
        return PairSample(pairs=Pairs(rows=rows, columns=columns), weights=1.0)

    half = size // 2
    any_rows, any_columns = jax.random.randint(anywhere_key, (2, half), 0, ends)
    count, width = stored.values.shape
    segments = jax.random.randint(segment_key, (half,), 0, count)
    slots = jax.random.randint(slot_key, (half,), 0, width)
    stored_rows = stored.segments.rows[segments]
    # A slot that only pads its segment counts for nothing.
    is_filled = stored.values[segments, slots] != 0
    stored_columns = jnp.where(is_filled, stored.segments.columns[segments, slots], 0)
    pairs = Pairs(rows=jnp.hstack([any_rows, stored_rows]), columns=jnp.hstack([any_columns, stored_columns]))

    # Each view that stores a pair adds these odds of its being drawn.
    odds = height * breadth / (count * width)
    times_stored = jnp.sum(views.stored.at(pairs.rows, pairs.columns) != 0, axis=0, dtype=views.dtype)
    return PairSample(
        pairs=pairs, weights=jnp.hstack([jnp.ones(half, bool), is_filled]) / (1 + odds * times_stored)
    )

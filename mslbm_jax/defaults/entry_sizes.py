"""What counts as zero in each view, and how large its other entries usually are."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.numerics.control import differentiable_while
from mslbm_jax.numerics.linalg import clip, safe_divide, sum_each
from mslbm_jax.views.entries import Entries, Index

NEGLIGIBLE = 2e-3
"""An entry under this share of its view's limit counts as a part of an entry only."""

_LEAST_TIES = 0.05  # of the entries
_FEWEST_TIES = 50
_SETTLED = 2e-3  # a relative change of the limit
_MOST_STEPS = 60
_RISE = 4.0  # of a limit that is below the root, where the tangent leads away from it


def pseudocounts(entries: Entries, sides: int) -> Array:
    """Each view's least entry, if that is above zero and many entries equal it; and otherwise zero, (m,)."""
    m, _ = entries.shape
    none = jnp.zeros(m, entries.values.dtype)
    if entries.values.ndim == 2:  # sparse storage is for views that have zeros
        return none
    values = lax.stop_gradient(entries.values)
    least = lax.map(lambda view: jnp.min(jnp.where(jnp.abs(view) > 0, view, jnp.inf)), values)
    return lax.cond(jnp.any(least > 0), lambda: _least_if_common(entries, least, sides), lambda: none)


def _least_if_common(entries: Entries, least: Array, sides: int) -> Array:
    def ties(least: Array, values: Array, view: Index, _row: Index, _column: Index) -> list[Array]:
        is_least = values == least[view]
        return [jnp.abs(values) > 0, is_least, jnp.where(is_least, values, 0)]

    stored, tied, sum_of_tied = entries.row_sums(Partial(ties, least))
    has_entries = stored > 0

    def filled(has_entries: Array, values: Array, view: Index, _row: Index, column: Index) -> list[Array]:
        return [(values != 0) & has_entries[view, column]]

    (not_zero,) = entries.row_sums(Partial(filled, has_entries))
    partners = has_entries.sum(axis=1, keepdims=True) / sides - 1
    has_no_zeros = jnp.all(~has_entries | (not_zero >= partners), axis=1)
    stored, tied, sum_of_tied = sum_each(stored, tied, sum_of_tied)
    is_pseudocount = has_no_zeros & (least > 0) & (tied > jnp.maximum(_LEAST_TIES * stored, _FEWEST_TIES))
    leaves_entries = jnp.any(stored > is_pseudocount * tied)
    # The value is the least entry to the last bit, and the derivative is that of the tied entries' mean.
    mean = safe_divide(sum_of_tied, tied)
    return jnp.where(is_pseudocount & leaves_entries, least + (mean - lax.stop_gradient(mean)), 0)


def excess(values: Array, pseudocount: Array) -> Array:
    """Entries less their pseudocount, with zero for those that are zero or not finite."""
    return jnp.where((values != 0) & (jnp.abs(values) < jnp.inf), values - pseudocount, 0)


def soft_count(sizes: Array, limit: Array) -> Array:
    """One for an entry of this size, which falls smoothly to zero if it is `NEGLIGIBLE`."""
    return 1 - (1 - clip(sizes * safe_divide(1, NEGLIGIBLE * limit), 1)) ** 3


class _Search(NamedTuple):
    limits: Array
    is_moving: Array


def clipping_limits(entries: Entries, pseudocounts: Array, large: Array) -> Array:
    """The t that is twice the mean size of the non-zero entries, once those are clipped at t, (m,).

    It solves ``t = 2 Σ min(|w|, t) / #{w ≠ 0}``, with `smooth_clip` for the minimum and `soft_count` for the
    number. Like a median it resists outliers, but it needs no sort, and is smooth in the entries. Newton's
    method comes down to it from twice the size of the ``large`` entries.
    """

    def terms(
        pseudocounts: Array, limits: Array, values: Array, view: Index, _row: Index, _column: Index
    ) -> list[Array]:
        sizes = jnp.abs(excess(values, pseudocounts[view]))
        # The clipped size is its slope in the size times the size, plus its slope in t times t.
        ratios = jnp.clip(sizes * safe_divide(1, limits[view]), 0.5, 1.5)
        return [soft_count(sizes, limits[view]), (ratios**2 - 0.25) / 2, (1.5 - ratios) * sizes]

    def newton_step(inputs: tuple[Entries, Array], now: _Search) -> _Search:
        entries, pseudocounts = inputs
        count, clipped, sum_of_others = sum_each(*entries.row_sums(Partial(terms, pseudocounts, now.limits)))
        slope = count - 2 * clipped
        limits = jnp.where(slope > 0, 2 * sum_of_others / jnp.maximum(slope, 1), _RISE * now.limits)
        return _Search(limits=limits, is_moving=jnp.any(jnp.abs(limits - now.limits) > _SETTLED * limits))

    first = _Search(limits=2 * large, is_moving=jnp.array(True))
    inputs = entries, pseudocounts
    return differentiable_while(
        lambda now: now.is_moving, newton_step, inputs, first, at_most=_MOST_STEPS
    ).limits

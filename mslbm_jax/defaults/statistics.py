"""The statistics of the views: their faults, their absent nodes, and the sizes of their entries."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import differentiable_while, zeros_like
from mslbm_jax.numerics.linalg import gram, safe_divide, safe_sqrt, sum_each
from mslbm_jax.views.entries import Compared, Comparison, Entries, Side, clip_finite
from mslbm_jax.views.views import Views

CHANCE = 4.0
"""A score below this many standard errors may be chance."""

NEGLIGIBLE = 1e-3
"""To the defaults, what is smaller than this share of its measure counts as nothing."""

_PROBES = 8
_MOST_NEWTON_STEPS = 30
FAULTS = (
    "view {view} holds an infinite value; mark a missing entry with NaN",
    "view {view} has entries too large or too small to square in {dtype}; rescale it",
    "view {view} is not symmetric (NaN entries must be, too); for directed views, use ms.fit_directed, "
    "or directed=True",
    "the views are empty: every entry off the diagonal is zero or missing",
)


def _size(values: Array, limit: Array) -> Array:
    """|w|, or zero where that is NaN or negligible beside the usual entry. So it has no kink at zero."""
    return jnp.where(jnp.abs(values) > NEGLIGIBLE / 2 * limit, jnp.abs(values), 0)


def _first_look(entries: Entries, ceiling: Array, probes: Array) -> tuple[Array, ...]:
    """Of the entries under a ceiling: the size of the large ones, ``Σ w² / Σ |w|``; the mean size; the mean;
    the number in each row; and the first three `FAULTS`.

    A symmetric matrix is orthogonal to every ``u vᵀ − v uᵀ``, so symmetry can be probed row by row.
    """

    def terms(ceiling: Array, probes: Array, values: Array, view: Any, i: Any, j: Any) -> list[Array]:
        kept = jnp.where(jnp.abs(values) < ceiling[view], values, 0)
        skew = (kept * (u[i] * v[j] - v[i] * u[j]) for u, v in (probes[:2], probes[2:4]))
        return [kept**2, jnp.abs(kept), kept, kept != 0, jnp.isinf(values), *skew]

    rows = entries.row_sums(Partial(terms, ceiling, probes.T))
    squares, sizes, signed, count, infinite, *skew = sum_each(*rows)
    # The views' weights hold the ratios of their squares, too.
    logs = jnp.where(count > 0, jnp.log(safe_divide(squares, count)), 0) / np.log(jnp.finfo(rows.dtype).max)
    extreme = ~(jnp.abs(logs) < 0.7) | (logs.max() - logs > 0.9)
    faults = infinite > 0, extreme, jnp.hypot(*skew) > NEGLIGIBLE / 2 * safe_sqrt(squares)
    return (
        safe_divide(squares, sizes),
        safe_divide(sizes, count),
        safe_divide(signed, count),
        rows[3],
        jnp.stack(faults),
    )


def _limits(entries: Entries, unit: Array) -> tuple[Array, Array]:
    """Solve ``t = 2 Σ min(|w|, t) / #{w ≠ 0}`` by Newton's method, where a median would need a sort.

    It comes down from twice the unit. An entry that is negligible beside t / 2 counts as zero.

    Returns:
        t, (m,), and the number of entries in each row that are more than negligible, (m, n).
    """

    def terms(limits: Array, values: Array, view: Any, *_: Any) -> list[Array]:
        sizes, limit = _size(values, limits[view]), limits[view]
        return [sizes > 0, sizes > limit, jnp.where(sizes <= limit, sizes, 0)]

    def newton(entries: Entries, now: Any) -> Any:
        rows = entries.row_sums(Partial(terms, limits := now[0]))
        count, beyond, within = sum_each(*rows)
        new = 2 * within / jnp.maximum(count - 2 * beyond, 1)
        new = jnp.where(count > 2 * beyond, new, 4 * limits)  # below the root, the tangent leads away
        return new, rows[0], jnp.any(jnp.abs(new - limits) > limits / 4)

    first: Any = 2 * unit, jnp.zeros(entries.shape, unit.dtype), True
    return differentiable_while(lambda now: now[2], newton, entries, first, at_most=_MOST_NEWTON_STEPS)[:2]


def _structure(entries: Entries, entry: Partial, sums: Array, energies: Array, probes: Array) -> Array:
    """How far the kurtosis of a view's eigenvalues lies above that of pure noise, 2, in standard errors.

    That is ``n tr B⁴ / (tr B²)²``, by Hutchinson's probes. B is ``W − d dᵀ / Σ d``, with its rows balanced.
    """
    scale, (signed, size, nodes) = (
        safe_divide(1, safe_sqrt(safe_sqrt(energies))),
        sum_each(sums, jnp.abs(sums), jnp.sign(energies)),
    )
    degrees, signs = (scale * sums)[..., None], safe_divide(jnp.sign(signed), size)[:, None, None]

    def multiply(block: Array, _: None) -> tuple[Array, Array]:
        image = entries.compare(Comparison(entry, []), Side(0 * block, scale), Side(block, scale)).products
        image -= signs * degrees * (degrees.mT @ block)
        return image, jnp.sum(image.reshape(len(image), -1) ** 2, -1)

    second, fourth = lax.scan(multiply, jnp.sign(energies[..., None] * probes), length=2)[1]
    draws = _PROBES * nodes
    return (safe_divide(fourth * draws, second**2) - 2) * safe_sqrt(draws / 6)


class _Reading(NamedTuple):
    """Each row's missing entries, and the sums of the clipped w, w² and |w|; then fields of `Views`."""

    missing: Array
    sums: Array
    energies: Array
    sizes: Array
    nonzeros: Array
    faults: Array
    limits: Array
    structure: Array


@jitted()
def _read(entries: Entries, ceiling: Array) -> tuple[_Reading, Array]:
    """The statistics of the rows; and the ceiling to read them under next, if this one will not do.

    Where most entries are negligible beside the rest, they are jitter, or else the rest are gross outliers.
    Structure tells which. If the large entries have none, or miss some nodes, the ceiling is lowered to leave
    them out. Unless the small ones are then of one size and have structure, it is lifted for good.
    """
    # More nodes extend these draws, so padding changes nothing.
    probes = jnp.asarray(np.random.default_rng(0).standard_normal((entries.shape[1], _PROBES)), ceiling.dtype)
    large, usual, mean, stored, faults = _first_look(lax.stop_gradient(entries), ceiling, probes)
    lowered = ceiling < jnp.finfo(large.dtype).max
    limits, nonzeros = _limits(entries, jnp.where(lowered, usual, large))
    bounds, present = jnp.stack([ceiling, mean, limits], 1), jnp.sign(nonzeros)

    def entry(bounds: Array, _: Any, values: Array, view: Any) -> Compared:
        ceiling, mean, limit = jnp.unstack(bounds[view], axis=-1)
        # An entry that is left out must leave no pattern behind.
        return Compared(clip_finite(jnp.where(jnp.abs(values) > ceiling, mean, values), limit), [])

    def terms(bounds: Array, present: Array, values: Array, view: Any, _: Any, column: Any) -> list[Array]:
        limit, missing = bounds[view][..., 2], jnp.isnan(values) * present[view, column]
        clipped = clip_finite(values, limit)
        return [missing, clipped, clipped**2, _size(clipped, limit), entry(bounds, 0, values, view).psi]

    *rows, degrees = (present * each for each in entries.row_sums(Partial(terms, bounds, present)))
    structure = _structure(*lax.stop_gradient((entries, Partial(entry, bounds), degrees, rows[2])), probes)
    surplus, lost = sum_each(stored - 2 * nonzeros, jnp.sign(stored) - present)
    hidden, featureless = (surplus > 0) & (ceiling < jnp.inf), structure < CHANCE
    lower = jnp.where(hidden & ~faults.any(0) & (featureless | (lost > 0)), NEGLIGIBLE * limits, ceiling)
    reading = _Reading._make([*rows, nonzeros, faults, limits, structure])
    return reading, jnp.where(lowered & (hidden | featureless), jnp.inf, lower)


def _mantel(entries: Entries, found: _Reading, sides: int) -> tuple[Array, Array]:
    """The views' correlations, with row and column means taken out, and their standard error by chance."""
    products, variance = entries.inner_products(found.limits)
    size = jnp.maximum(jnp.sum(jnp.sign(found.nonzeros.max(0)), -1) / sides, 3)
    signed, squares = sum_each(found.sums, found.energies)
    products -= (2 * gram(found.sums.T) - jnp.outer(signed, signed) / sides / (size - 1)) / (size - 2)
    # A constant view leaves only rounding errors, which its norm must outweigh.
    norms = safe_sqrt(jnp.diag(products) + NEGLIGIBLE / 100 * squares)
    return safe_divide(products, jnp.outer(norms, norms)), jnp.sqrt(2 / size**2 + 2 * variance)


@jitted("sides")
def view_statistics(entries: Entries, sides: int, present: Any = None) -> Views:
    """`Views` without the entries, of which a compiled function would return a copy."""
    (m, n), top = entries.shape, np.full(entries.shape[0], jnp.finfo(entries.values.dtype).max)
    first: Any = zeros_like(jax.eval_shape(_read, entries, top)[0]), top, -top
    found = differentiable_while(
        lambda now: jnp.any(jnp.minimum(now[1], top) != now[2]),
        lambda entries, now: (*_read(entries, now[1]), jnp.minimum(now[1], top)),
        entries,
        first,
        at_most=3,
    )[0]
    if present is not None:
        missing = entries.row_sums(Partial(lambda held, w, s, _, j: [jnp.isnan(w) & held[s, j]], present))[0]
        found = found._replace(missing=missing, nonzeros=present * jnp.maximum(found.nonzeros, 1))
    present, diagonal = jnp.sign(found.nonzeros), entries.diagonal()
    partners = jnp.roll(present, n // sides, 1)
    others = jnp.sum(partners.reshape(m, sides, -1), -1).repeat(n // sides, 1) - partners
    observed = present * (others - found.missing)
    nodes, pairs, edges = sum_each(present, observed, found.nonzeros)
    signed, squares, sizes = sum_each(found.sums, found.energies, found.sizes)
    loops, infinite = sum_each(_size(diagonal, found.limits[:, None]), jnp.isinf(diagonal).astype(top.dtype))
    # A diagonal that is all zero is not observed.
    seen = (loops[:, None] * present * partners > 0) & jnp.isfinite(diagonal)
    faults = jnp.vstack([found.faults[0] | (infinite > 0), found.faults[1:], jnp.full(m, ~edges.any())])
    counts = faults, jnp.where(seen, diagonal, 0), seen, found.nonzeros, observed, nodes, pairs, edges
    scales = (
        found.limits,
        safe_sqrt(safe_divide(squares, pairs)),
        safe_divide(sizes, nodes),
        safe_divide(signed, sizes),
    )
    agreement = _mantel(*lax.stop_gradient((entries, found)), sides)
    return Views._make([None, *counts, *scales, found.energies, found.structure, *agreement])

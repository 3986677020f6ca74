"""The statistics of the views: their faults, their absent nodes, the sizes of their entries, their shares."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.defaults.agreement import entry_correlation, weigh_views
from mslbm_jax.defaults.entry_sizes import NEGLIGIBLE, clipping_limits, excess, pseudocounts, soft_count
from mslbm_jax.defaults.structure import CHANCE, Clipping, Modularity, Structure, probe_structure, probes
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import differentiable_while, zeros_like
from mslbm_jax.numerics.linalg import safe_divide, safe_log, safe_sqrt, sum_each
from mslbm_jax.views.entries import Entries, Index, clip_finite
from mslbm_jax.views.rectangular import Rectangle
from mslbm_jax.views.sharded import with_nodes_split
from mslbm_jax.views.views import Views

FAULTS = (
    "view {view} holds an infinite value; mark a missing entry with NaN",
    "view {view} has entries too large or too small to square in {dtype}; rescale it, "
    "or if it is a kernel, widen it",
    "view {view} is not symmetric (NaN entries must be, too); for directed views, use ms.fit_directed, "
    "or directed=True",
    "the views are empty: every entry off the diagonal is zero or missing",
)

_ASYMMETRY = 5e-4  # of a view's norm
_WIDEST_RANGE = 0.7  # of the precision's exponents, for a view's squares
_WIDEST_RATIO = 0.9  # of the same, for two views' squares, whose ratio their weights hold
_EVEN = 0.5  # (mean √|w|)² / mean |w|, which is over 0.75 for jitter, and near 0 for the tail of a kernel
_LOWERED_CEILING = 1e-3  # of the limit
_MOST_READINGS = 3
_LONGEST_TAIL = 10  # in limits, so that a few gross entries do not make a tail


class _FirstLook(NamedTuple):
    """Of the entries under a ceiling, less their pseudocount; (m,) each, but for ``stored``.

    Attributes:
        large: The size of the large ones, ``Σ w² / Σ |w|``.
        usual: Their mean size.
        mean: Their mean.
        mean_square: Their mean square.
        stored: Their number in each row, (m, n).
        has_infinity: Whether any entry is infinite.
        is_asymmetric: Whether they are.
    """

    large: Array
    usual: Array
    mean: Array
    mean_square: Array
    stored: Array
    has_infinity: Array
    is_asymmetric: Array


class _Rows(NamedTuple):
    """Sums along each row, (m, n) each.

    Attributes:
        edges: The `soft_count` of its entries.
        clear_edges: The number of those that count for over a half.
        missing: The number that are NaN, toward nodes that have entries.
        sums: Of the entries, clipped at the limit.
        sizes: Of their absolute values.
        energies: Of their squares.
        tails: Of what clipping takes off their absolute values.
        read_sums: Of the entries as `Clipping` reads them.
        read_sizes: Of their absolute values.
        read_roots: Of the roots of those.
        read_energies: Of their squares.
    """

    edges: Array
    clear_edges: Array
    missing: Array
    sums: Array
    sizes: Array
    energies: Array
    tails: Array
    read_sums: Array
    read_sizes: Array
    read_roots: Array
    read_energies: Array


class _Reading(NamedTuple):
    """The views as they look under one ceiling, and the ceiling to try next."""

    rows: _Rows
    present: Array
    faults: Array
    matrix: Modularity
    structure: Structure
    next_ceilings: Array


def _first_look(entries: Entries, pseudocounts: Array, ceilings: Array) -> _FirstLook:
    """A symmetric matrix is orthogonal to every ``u vᵀ − v uᵀ``, so symmetry can be probed row by row."""

    def terms(
        pseudocounts: Array, ceilings: Array, vectors: Array, values: Array, view: Index, i: Index, j: Index
    ) -> list[Array]:
        entries = excess(values, pseudocounts[view])
        kept = jnp.where(jnp.abs(entries) < ceilings[view], entries, 0)
        skews = [kept * (u[i] * v[j] - v[i] * u[j]) for u, v in (vectors[:2], vectors[2:4])]
        return [kept != 0, kept, jnp.abs(kept), kept**2, jnp.isinf(values), *skews]

    _, n = entries.shape
    rows = entries.row_sums(Partial(terms, pseudocounts, ceilings, probes(n, ceilings.dtype).T))
    count, sums, sizes, squares, infinities, *skews = sum_each(*rows)
    return _FirstLook(
        large=safe_divide(squares, sizes),
        usual=safe_divide(sizes, count),
        mean=safe_divide(sums, count),
        mean_square=safe_divide(squares, count),
        stored=rows[0],
        has_infinity=infinities > 0,
        is_asymmetric=jnp.hypot(*skews) > _ASYMMETRY * safe_sqrt(squares),
    )


def _is_out_of_range(squares: Array, has_entries: Array) -> Array:
    exponents = safe_log(squares) / np.log(jnp.finfo(squares.dtype).max)
    is_extreme = ~(jnp.abs(exponents) < _WIDEST_RANGE) | ~(squares > 0)
    return has_entries & (is_extreme | (exponents.max() - exponents > _WIDEST_RATIO))


def _sum_rows(entries: Entries, clipping: Clipping, has_entries: Array) -> _Rows:
    def terms(
        clipping: Clipping, has_entries: Array, values: Array, view: Index, _row: Index, column: Index
    ) -> list[Array]:
        edges = soft_count(jnp.abs(excess(values, clipping.pseudocounts[view])), clipping.limits[view])
        limits = clipping.pseudocounts[view] + clipping.limits[view]
        clipped = clip_finite(values, limits)
        read = clipping.apply(values, view)
        of_entry = _Rows(
            edges=edges,
            clear_edges=edges > 0.5,
            missing=jnp.isnan(values) & has_entries[view, column],
            sums=clipped,
            sizes=jnp.sign(clipped) * clipped,  # whose slope at zero is zero
            energies=clipped**2,
            tails=jnp.sign(clipped) * (clip_finite(values, _LONGEST_TAIL * limits) - clipped),
            read_sums=read,
            read_sizes=jnp.abs(read),
            read_roots=jnp.sqrt(jnp.abs(lax.stop_gradient(read))),
            read_energies=read**2,
        )
        return list(of_entry)

    return _Rows(*entries.row_sums(Partial(terms, clipping, has_entries)))


def _read(entries: Entries, pseudocounts: Array, ceilings: Array, sides: int) -> _Reading:
    """Measure the views without the entries above their ceilings.

    Where most entries are negligible beside the rest, they are jitter, or else the rest are gross outliers.
    Structure tells which. If the large entries have none, or miss some nodes, the next ceiling leaves them
    out. Unless the small ones are then of one size and have structure, it is lifted for good.
    """
    look = _first_look(*lax.stop_gradient((entries, pseudocounts, ceilings)))
    is_lowered = ceilings < jnp.finfo(ceilings.dtype).max
    limits = clipping_limits(entries, pseudocounts, jnp.where(is_lowered, look.usual, look.large))
    clipping = Clipping(pseudocounts=pseudocounts, limits=limits, ceilings=ceilings, means=look.mean)
    has_entries = look.stored > 0
    rows = _sum_rows(entries, clipping, has_entries)

    is_even = rows.read_roots**2 >= _EVEN * look.stored * rows.read_sizes
    present = (rows.clear_edges > 0) | ~is_even
    rows = jax.tree.map(lambda sums: present * sums, rows)
    matrix = Modularity(clipping=clipping, degrees=rows.read_sums, energies=rows.read_energies)
    structure = probe_structure(entries, matrix, sides)

    is_used = has_entries.any(axis=1)
    is_out_of_range = _is_out_of_range(look.mean_square, is_used) | _is_out_of_range(limits**2, is_used)
    faults = jnp.stack([look.has_infinity, is_out_of_range, look.is_asymmetric])

    is_mostly_negligible = (look.stored.sum(axis=1) > 2 * rows.clear_edges.sum(axis=1)) & (ceilings < jnp.inf)
    is_featureless = structure.scores < CHANCE
    misses_nodes = jnp.any(has_entries & (rows.clear_edges == 0), axis=1)
    lowers = is_mostly_negligible & ~faults.any(axis=0) & (is_featureless | misses_nodes)
    lifts = is_lowered & (is_mostly_negligible | is_featureless)
    next_ceilings = jnp.select([lifts, lowers], [jnp.inf, _LOWERED_CEILING * limits], ceilings)
    return _Reading(
        rows=rows,
        present=present,
        faults=faults,
        matrix=matrix,
        structure=structure,
        next_ceilings=lax.stop_gradient(next_ceilings),
    )


def _final_reading(entries: Entries, sides: int) -> _Reading:
    """Read the views until their ceilings stay as they are, which is usually once."""
    m, _ = entries.shape
    highest = jnp.full(m, jnp.finfo(entries.values.dtype).max)
    read = jax.jit(_read, static_argnames="sides")  # so that it is traced once

    def read_again(inputs: tuple[Entries, Array], last: _Reading) -> _Reading:
        return read(*inputs, last.next_ceilings, sides)

    def has_new_ceilings(last: _Reading) -> Array:
        return jnp.any(last.next_ceilings != last.matrix.clipping.ceilings)

    inputs = entries, pseudocounts(entries, sides)
    first = zeros_like(jax.eval_shape(lambda *given: read(*given, highest, sides), *inputs))
    first = first._replace(next_ceilings=highest)
    return differentiable_while(has_new_ceilings, read_again, inputs, first, at_most=_MOST_READINGS)


def _count_missing(entries: Entries, present: Array) -> Array:
    def terms(present: Array, values: Array, view: Index, _row: Index, column: Index) -> list[Array]:
        return [jnp.isnan(values) & present[view, column]]

    (missing,) = entries.row_sums(Partial(terms, present))
    return missing


@jitted("sides")
@with_nodes_split
def view_statistics(
    entries: Entries, sides: int, declared: Array | None = None, rectangle: Rectangle | None = None
) -> Views:
    """`Views` without the entries, of which a compiled function would return a copy.

    Args:
        entries: The views.
        sides: 1, or 2 if they are directed.
        declared: Which nodes each view holds, (m, n), if the caller says so.
        rectangle: The shape that they were given in, if it was not square.
    """
    m, n = entries.shape
    dtype = entries.values.dtype
    reading = _final_reading(entries, sides)
    rows = reading.rows
    clipping = reading.matrix.clipping
    present = reading.present if declared is None else declared
    missing = rows.missing if declared is None else _count_missing(entries, declared)

    # A source meets every target but its own, n / 2 places further on. Otherwise a node is its own partner.
    partners = jnp.roll(present, n // sides, axis=1).astype(dtype)
    others = partners.reshape(m, sides, -1).sum(axis=2).repeat(n // sides, axis=1) - partners
    observed = present * jnp.maximum(others - missing, 0)
    nodes, pairs, edges = sum_each(present.astype(dtype), observed, present * rows.edges)
    sums, sizes, squares, tails = sum_each(rows.sums, rows.sizes, rows.energies, rows.tails)

    # A diagonal that is all zero is not observed.
    diagonal = entries.diagonal()
    loops = jnp.abs(excess(diagonal, clipping.pseudocounts[:, None])) > NEGLIGIBLE * clipping.limits[:, None]
    has_diagonal = loops.any(axis=1, keepdims=True) | (rectangle is not None)
    diagonal_seen = has_diagonal & (present * partners > 0) & jnp.isfinite(diagonal)
    has_infinity, *other_faults = reading.faults
    is_empty = jnp.full(m, ~reading.present.any())

    views = Views(
        entries=entries,
        faults=jnp.stack([has_infinity | jnp.isinf(diagonal).any(axis=1), *other_faults, is_empty]),
        diagonal=jnp.where(diagonal_seen, diagonal, 0),
        diagonal_seen=diagonal_seen,
        present=present,
        observed=observed,
        nodes=nodes,
        pairs=pairs,
        edges=edges,
        limits=clipping.pseudocounts + clipping.limits,
        sizes=safe_sqrt(safe_divide(squares, pairs)),
        totals=safe_divide(sizes, nodes),
        signs=safe_divide(sums, sizes),
        tails=safe_divide(tails, sizes + tails),
        energies=rows.energies,
        structure=reading.structure.scores,
        agreement=jnp.zeros(m, dtype),
        copies=jnp.eye(m, dtype=dtype),
        shares=jnp.ones(m, dtype),
        rectangle=rectangle,
    )
    if m > 1:
        correlation = entry_correlation(views, rows.sums)
        views = views._replace(**weigh_views(views, reading.matrix, reading.structure, correlation)._asdict())
    return views._replace(entries=None)  # type: ignore[arg-type]

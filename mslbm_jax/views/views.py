"""The views together with what was observed in them, and the sizes of their entries."""

from typing import NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.views.directed import DirectedEntries
from mslbm_jax.views.entries import Comparison, Entries, Index, PassSums, Side, StoredEntries
from mslbm_jax.views.rectangular import Rectangle


class Moments(NamedTuple):
    """The mean and the variance of each view's observed entries off the diagonal, (m,) each."""

    mean: Array
    variance: Array


class Views(NamedTuple):
    """m views of n nodes, with the statistics that ``defaults/statistics.py`` finds in them.

    From ``sizes`` on, those are of the entries clipped at ``limits``.

    Attributes:
        entries: What lies off the diagonal, however it is stored.
        faults: Which of `FAULTS` each view has, (4, m).
        diagonal: Shape (m, n), zero where it is not observed.
        diagonal_seen: Where it is, (m, n).
        present: Whether a view holds a node, (m, n).
        observed: How many entries of each row are observed, (m, n), the diagonal apart.
        nodes: How many nodes each view has, (m,).
        pairs: How many ordered pairs of them are observed, (m,).
        edges: How many of those are not zero or a pseudocount, (m,). A negligible one counts in part.
        limits: Twice the mean size of the non-zero entries, once those are clipped at it, (m,). Any
            pseudocount is taken off them first, and added to the result.
        sizes: The root mean square of the observed entries, (m,).
        totals: T, the mean sum of a row's absolute values, (m,): about the view's largest eigenvalue.
        signs: The sum of the entries over that of their sizes, from −1 to 1, (m,).
        tails: The share of the entries' sizes that clipping takes off, up to ten limits each, (m,).
        energies: The sum of squares of each row, (m, n).
        structure: How far the kurtosis of each view's eigenvalues, once its degrees are taken out, lies above
            that of noise, in standard errors, (m,).
        agreement: How well each view shows the structure of the others, in standard errors, (m,).
        copies: How far each two views are copies of each other, from 0 to 1, (m, m).
        shares: How much each view counts, summing to one, (m,). Most views count equally.
        rectangle: The shape of rectangular views, whose shorter side has absent nodes up to n; or None.
    """

    entries: Entries
    faults: Array
    diagonal: Array
    diagonal_seen: Array
    present: Array
    observed: Array
    nodes: Array
    pairs: Array
    edges: Array
    limits: Array
    sizes: Array
    totals: Array
    signs: Array
    tails: Array
    energies: Array
    structure: Array
    agreement: Array
    copies: Array
    shares: Array
    rectangle: Rectangle | None = None

    @property
    def dtype(self) -> np.dtype:
        return self.entries.values.dtype

    @property
    def sides(self) -> int:
        """1, or 2 for directed views, where the nodes are the sources and then the targets."""
        return 2 if isinstance(self.entries, DirectedEntries) else 1

    @property
    def stored(self) -> StoredEntries:
        """The matrices as they were given: of directed views, not their transposes."""
        given = self.entries.forward if isinstance(self.entries, DirectedEntries) else self.entries
        return cast(StoredEntries, given)

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n), where a directed node counts once."""
        return self.stored.shape

    @property
    def given_shape(self) -> tuple[int, int, int]:
        """(m, n, n), or (m, n₁, n₂) for rectangular views."""
        m, n = self.shape
        return (m, n, n) if self.rectangle is None else (m, self.rectangle.rows, self.rectangle.columns)

    @property
    def sparse(self) -> bool:
        """Whether the zeros are left out of the storage."""
        return self.entries.values.ndim == 2

    @property
    def coverage(self) -> Array:
        """The observed share of each row, (m, n)."""
        return safe_divide(self.sides * self.observed, self.nodes[:, None])

    def compare(
        self,
        comparison: Comparison,
        node_weights: Array,
        left: Array,
        right: Array | None = None,
        *,
        degrees: Array | None = None,
    ) -> PassSums:
        """One pass: compare each observed entry with ``left_s right_sᵀ``, or with ``left_s left_sᵀ``.

        With ``degrees``, the factors are as in `Side`. Unlike `Entries.compare`, this includes the diagonal,
        in the products and in the first term.
        """
        weights = node_weights * self.present
        rows = Side(factor=left, weight=weights, degrees=degrees)
        columns = None if right is None else rows._replace(factor=right)
        sums = self.entries.compare(comparison, rows, columns)

        def of_partners(array: Array, axis: int) -> Array:
            """On the diagonal a node meets itself, and a source meets its own target, n places further on."""
            return array if self.sides == 1 else jnp.roll(array, self.shape[1], axis=axis)

        partners = of_partners(left if right is None else right, axis=-2)
        pair_weights = weights * of_partners(weights, axis=1)
        scales = jnp.ones_like(weights) if degrees is None else degrees
        fitted = scales * of_partners(scales, axis=1) * jnp.sum(left * partners, axis=-1)
        if comparison.offset is not None:
            fitted += jnp.tile(jnp.diagonal(comparison.offset, axis1=1, axis2=2), self.sides)
        diagonal = comparison.where(self.diagonal_seen, fitted, self.diagonal, np.s_[:, None])
        pulls = pair_weights * diagonal.psi * of_partners(scales, axis=1)
        losses, *other_terms = sums.terms
        return PassSums(
            products=sums.products + pulls[..., None] * partners,
            terms=[losses + pair_weights * diagonal.terms[0], *other_terms],
        )

    @jitted()
    def moments(self) -> Moments:
        """The mean and the variance of each view's observed entries off the diagonal, (m,) each."""

        def powers(present: Array, values: Array, view: Index, row: Index, column: Index) -> list[Array]:
            observed = jnp.nan_to_num(values) * (present[view, row] & present[view, column])
            return [observed, observed**2]

        sums = self.entries.row_sums(Partial(powers, self.present)).sum(axis=2)
        mean, mean_square = safe_divide(sums, self.pairs)
        return Moments(mean=mean, variance=mean_square - mean**2)

    @jitted()
    def to_dense(self) -> Array:
        """The views as one array, (m, n, n), with NaN at every entry that is not observed."""
        _, n = self.shape
        values = self.stored.to_dense()
        rows_present = self.present[:, :n, None]
        columns_present = self.present[:, None, -n:]  # of directed views, the targets
        off_diagonal_seen = rows_present & columns_present & jnp.isfinite(values)
        seen = jnp.where(jnp.eye(n, dtype=bool), self.diagonal_seen[:, :n, None], off_diagonal_seen)
        _, rows, columns = self.given_shape
        return jnp.where(seen, values, jnp.nan)[:, :rows, :columns]

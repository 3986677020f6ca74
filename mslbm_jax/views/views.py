"""The views together with what was observed in them, and the sizes of their entries."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.linalg import divide
from mslbm_jax.views.directed import DirectedEntries
from mslbm_jax.views.entries import Comparison, Side


class Views(NamedTuple):
    """m views of n nodes. From ``sizes`` on, the statistics are of the entries clipped at ``limits``.

    Attributes:
        entries: What lies off the diagonal, as `Entries` or `DirectedEntries`.
        faults: Which of `FAULTS` each view has, (4, m).
        diagonal: Shape (m, n), zero where it is not observed.
        diagonal_seen: Where it is, (m, n).
        nonzeros: How many entries of each row are more than negligible, (m, n). At least one, for a node
            that was declared present.
        observed: How many entries of each row are observed, (m, n), the diagonal apart.
        nodes: How many nodes each view has, (m,).
        pairs: How many ordered pairs of them are observed, (m,).
        edges: How many of those are more than negligible, (m,).
        limits: Twice the mean size of the non-zero entries, once those are clipped at it, (m,).
        sizes: The root mean square of the observed entries, (m,).
        totals: T, the mean sum of a row's absolute values, (m,): about the view's largest eigenvalue.
        signs: The sum of the entries over that of their sizes, from −1 to 1, (m,).
        energies: The sum of squares of each row, (m, n).
        structure: How far the kurtosis of each view's eigenvalues, once its degrees are taken out, lies above
            that of pure noise, in standard errors, (m,).
        correlation: Between the views, with row and column means taken out, (m, m).
        chance: Its standard error if the nodes were shuffled, by Mantel's formula.
    """

    entries: Any
    faults: Array
    diagonal: Array
    diagonal_seen: Array
    nonzeros: Array
    observed: Array
    nodes: Array
    pairs: Array
    edges: Array
    limits: Array
    sizes: Array
    totals: Array
    signs: Array
    energies: Array
    structure: Array
    correlation: Array
    chance: Array

    @property
    def dtype(self) -> Any:
        return self.entries.values.dtype

    @property
    def sides(self) -> int:
        """1, or 2 for directed views, where the nodes are the sources and then the targets."""
        return 1 + isinstance(self.entries, DirectedEntries)

    @property
    def stored(self) -> Any:
        """The matrices as they were given: of directed views, not their transposes."""
        return getattr(self.entries, "forward", self.entries)

    @property
    def shape(self) -> tuple[int, int]:
        """(m, n), where a directed node counts once."""
        return self.stored.shape

    @property
    def sparse(self) -> bool:
        return self.entries.values.ndim == 2

    @property
    def present(self) -> Array:
        """Whether a view holds a node, (m, n)."""
        return self.nonzeros > 0

    @property
    def coverage(self) -> Array:
        """The observed share of each row, (m, n)."""
        return divide(self.sides * self.observed, self.nodes[:, None])

    def sweep(
        self, factors: Array, node_weights: Array, compare: Comparison, right: Array | None = None
    ) -> tuple[Array, list[Array]]:
        """`Entries.sweep` for ``X_s X_sᵀ``, or ``X_s rightᵀ``. ψ and the first term include the diagonal."""
        side = Side(factors, node_weights * self.present)
        other = side if right is None else side._replace(factor=right)
        products, sums = self.entries.sweep(side, other, compare)
        partners = Side(*(jnp.roll(part, self.shape[1], 1) for part in other))
        fitted, view = jnp.sum(factors * partners.factor, -1), np.s_[:, None]
        if compare.offset is not None:
            fitted += jnp.tile(jnp.diagonal(compare.offset, 0, 1, 2), self.sides)
        psi, terms = compare.where(self.diagonal_seen, fitted, self.diagonal, view)
        weight = side.weight * partners.weight
        return products + (weight * psi)[..., None] * partners.factor, [
            sums[0] + weight * terms[0],
            *sums[1:],
        ]

    @jitted()
    def moments(self) -> tuple[Array, Array]:
        """The mean and the variance of each view's observed entries off the diagonal, (m,) each."""

        def powers(present: Array, values: Array, view: Any, row: Any, column: Any) -> list[Array]:
            kept = jnp.nan_to_num(values) * (present[view, row] & present[view, column])
            return [kept, kept**2]

        mean, square = divide(self.entries.row_sums(Partial(powers, self.present)).sum(2), self.pairs)
        return mean, square - mean**2

    @jitted()
    def to_dense(self) -> Array:
        """The views as one array, (m, n, n), with NaN at every entry that is not observed."""
        values = self.stored.to_dense()
        n = values.shape[1]
        seen = self.present[:, :n, None] & self.present[:, None, -n:] & jnp.isfinite(values)
        return jnp.where(
            jnp.where(jnp.eye(n, dtype=bool), self.diagonal_seen[:, :n, None], seen), values, jnp.nan
        )

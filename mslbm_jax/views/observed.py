"""Views together with what was observed in them."""

from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from mslbm_jax.numerics.linalg import divide, matmul, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import Entries, Side, Totals, clip_residuals
from mslbm_jax.views.placement import call_placed

_ASYMMETRY = 5e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Views:
    """m views of n nodes.

    Attributes:
        entries: What lies off the diagonal.
        diagonal: Shape (m, n), NaN where it is not observed.
        nonzeros: How many entries of each row are finite and not zero, (m, n).
        observed: How many entries of each row are observed, (m, n), the diagonal apart.
        size: The root mean square of each view's non-zero entries, (m,).
        infinite: Whether each view holds an infinite value, (m,). Such a value counts as missing.
        asymmetric: Whether each view is clearly asymmetric, (m,).
        sides: 1, or 2 for directed views, where the nodes are the sources and then the targets.
    """

    entries: Entries
    diagonal: Array
    nonzeros: Array
    observed: Array
    size: Array
    infinite: Array
    asymmetric: Array
    sides: int = field(metadata={"static": True})

    @property
    def present(self) -> Array:
        """Whether a node has any entry in a view, (m, n)."""
        return self.nonzeros > 0

    @property
    def coverage(self) -> Array:
        """How much of each row is observed, next to the view's fullest row, (m, n)."""
        return divide(self.observed, self.observed.max(1, keepdims=True))

    @property
    def valid(self) -> Array:
        """Whether the views meet the model's conditions and hold something to fit."""
        return ~(self.infinite | self.asymmetric).any() & self.present.any() & jnp.isfinite(self.size).all()

    def partners(self, by_node: Array) -> Array:
        """Swap sources and targets along the second axis; for undirected views, change nothing."""
        return by_node if self.sides == 1 else jnp.roll(by_node, by_node.shape[1] // 2, axis=1)

    def by_side(self, by_node: Array) -> Array:
        """Reshape (m, n, …) to (m, sides, n / sides, …)."""
        return by_node.reshape(len(by_node), self.sides, -1, *by_node.shape[2:])

    def times(self, rows: Array, matrices: Array) -> Array:
        """Multiply rows, (…, n, r), by their own side's matrix, (…, sides, r, r)."""
        parts = jnp.split(rows, self.sides, axis=-2)
        return jnp.concatenate(
            [matmul(part, matrices[..., side, :, :]) for side, part in enumerate(parts)], -2
        )

    def residuals(self, factors: Array, thresholds: Array, node_weights: Array) -> tuple[Array, Totals]:
        """``clip(W_s − X_s X_sᵀ, ±τ_s) X_s`` over the observed entries, (m, n, r), and the sums."""
        node_weights = jnp.where(self.present, node_weights, 0)
        side = Side(factors, node_weights[..., None])
        products, totals = self.entries.residuals(side, side, thresholds)
        partners = self.partners(factors)
        fitted = jnp.sum(factors * partners, axis=-1)
        residual = jnp.where(jnp.isnan(self.diagonal), 0, self.diagonal - fitted)
        weight = node_weights * self.partners(node_weights)
        clipped, terms = clip_residuals(residual, thresholds[:, None])
        totals = totals._replace(loss=totals.loss + jnp.sum(weight * terms.loss, axis=1))
        return products + (weight * clipped)[..., None] * partners, totals

    def to_dense(self) -> Array:
        """The views as one array, (m, n, n), with NaN at every entry that is not observed."""
        values = self.entries.to_dense()
        n = values.shape[1]
        values = jnp.where(jnp.eye(n, dtype=bool), self.diagonal[:, :n, None], values)
        seen = self.present[:, :n, None] & self.present[:, None, -n:] & jnp.isfinite(values)
        return jnp.where(seen, values, jnp.nan)


def _describe(entries: Entries, sides: int) -> dict[str, Array]:
    m, n = entries.shape
    # A symmetric matrix is orthogonal to every u vᵀ − v uᵀ, so symmetry can be probed row by row.
    u, v = jnp.asarray(np.random.default_rng(0).standard_normal((2, 2, n)), entries.dtype)

    def describe(values: Array, _: Array, row: Array, column: Array) -> tuple[Array, ...]:
        finite = jnp.where(jnp.isfinite(values), values, 0)
        probes = (finite * (u[k, row] * v[k, column] - v[k, row] * u[k, column]) for k in range(2))
        return finite != 0, jnp.isinf(values), finite**2, *probes

    fixed = jax.lax.stop_gradient(entries)
    nonzeros, infinite, squares, *probes = fixed.row_sums(describe)
    present = nonzeros > 0
    missing = fixed.row_sums(lambda values, view, _, column: ~jnp.isfinite(values) & present[view, column])
    others = present.reshape(m, sides, -1).sum(-1)[:, ::-1].repeat(n // sides, axis=1)
    has_partner = present & jnp.roll(present, n // sides, axis=1)
    diagonal = entries.diagonal()
    finite = jnp.isfinite(diagonal)
    diagonal_seen = finite & has_partner & jnp.any(finite & (diagonal != 0), axis=1, keepdims=True)
    return dict(  # noqa: C408
        diagonal=jnp.where(diagonal_seen, diagonal, jnp.nan),
        nonzeros=nonzeros,
        observed=jnp.where(present, others - has_partner - missing, 0),
        size=root(divide(squares.sum(1), nonzeros.sum(1))),
        infinite=infinite.any(1) | jnp.isinf(diagonal).any(1),
        asymmetric=jnp.abs(jnp.stack(probes).sum(-1)).max(0) > _ASYMMETRY * root(squares.sum(1)),
    )


@stage("sides")
def _survey(entries: Entries, sides: int) -> dict[str, Array]:
    return call_placed(partial(_describe, sides=sides), entries)


def survey(entries: Entries, sides: int) -> Views:
    """Find the absent nodes, the missing entries and the faults of some views."""
    # The entries stay outside the compiled function, which would return a copy of them.
    return Views(entries, sides=sides, **_survey(entries, sides))

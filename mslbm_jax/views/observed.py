"""Views together with what was observed in them, and the sizes of their entries."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from mslbm_jax.numerics.control import converge
from mslbm_jax.numerics.linalg import divide, matmul, root
from mslbm_jax.numerics.staging import stage
from mslbm_jax.views.entries import Comparison, Entries, Side, clip_values

_ASYMMETRY = 5e-4
_LIMIT, _MOST_ROUNDS = 2.0, 40


class Scales(NamedTuple):
    """The sizes of the views' entries, measured so that gross outliers do not count.

    Attributes:
        limits: Twice the mean size of the non-zero entries, once those are clipped at it, (m,). That takes a
            handful of sums, where a median would take a sort. The rest is of entries clipped at it.
        sizes: The root mean square of the observed entries, (m,).
        totals: The mean sum of a row's absolute values, (m,): about the view's largest eigenvalue.
        sums: The sum of each row, (m, n).
        energies: The sum of squares of each row, (m, n).
        products: The views' inner products, (m, m).
        variance: Theirs, relative to the views' norms, where they are estimated.
    """

    limits: Array
    sizes: Array
    totals: Array
    sums: Array
    energies: Array
    products: Array
    variance: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Views:
    """m views of n nodes.

    Attributes:
        entries: What lies off the diagonal.
        diagonal: Shape (m, n), zero where it is not observed.
        diagonal_seen: Where it is, (m, n).
        nonzeros: How many entries of each row are finite and not zero, (m, n).
        observed: How many entries of each row are observed, (m, n), the diagonal apart.
        size: The root mean square of each view's non-zero entries, (m,).
        infinite: Whether each view holds an infinite value, (m,). Such a value counts as missing.
        asymmetric: Whether each view is clearly asymmetric, (m,).
        scales: The sizes of the entries.
        sides: 1, or 2 for directed views, where the nodes are the sources and then the targets.
    """

    entries: Entries
    diagonal: Array
    diagonal_seen: Array
    nonzeros: Array
    observed: Array
    size: Array
    infinite: Array
    asymmetric: Array
    scales: Scales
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

    def sweep(self, factors: Array, node_weights: Array, compare: Comparison) -> tuple[Array, list[Array]]:
        """`Entries.sweep` for fitted views ``X_s X_sᵀ``. The pulls and first term include the diagonal."""
        node_weights = jnp.where(self.present, node_weights, 0)
        side, partners = Side(factors, node_weights), self.partners(factors)
        products, totals = self.entries.sweep(side, side, compare)
        fitted, view = jnp.sum(factors * partners, axis=-1), jnp.arange(len(factors))[:, None]
        pulls, terms = compare.where(self.diagonal_seen, fitted, self.diagonal, view)
        weight = node_weights * self.partners(node_weights)
        totals[:1] = [total + jnp.sum(weight * terms[0], 1) for total in totals[:1]]
        return products + (weight * pulls)[..., None] * partners, totals

    @stage()
    def to_dense(self) -> Array:
        """The views as one array, (m, n, n), with NaN at every entry that is not observed."""
        values = self.entries.to_dense()
        n = values.shape[1]
        seen = self.present[:, :n, None] & self.present[:, None, -n:] & jnp.isfinite(values)
        return jnp.where(
            jnp.where(jnp.eye(n, dtype=bool), self.diagonal_seen[:, :n, None], seen), values, jnp.nan
        )


def _limits(entries: Entries, size: Array, count: Array) -> Array:
    def magnitude(limits: Array, values: Array, view: Array, *_: Array) -> Array:
        return jnp.abs(clip_values(values, limits[view]))

    def tighten(fixed: tuple[Entries, Array], now: tuple[Array, Array]) -> tuple[Array, Array]:
        sizes = fixed[0].row_sums(Partial(magnitude, now[0]))
        tighter = _LIMIT * divide(sizes.sum(1), fixed[1])
        return tighter, jnp.any(tighter < 0.85 * now[0])

    return converge(lambda now: now[1], tighten, _MOST_ROUNDS, (entries, count), (size, jnp.array(True)))[0]


@stage("sides")
def _survey(entries: Entries, sides: int) -> dict[str, Any]:
    m, n = entries.shape
    # A symmetric matrix is orthogonal to every u vᵀ − v uᵀ, so symmetry can be probed row by row.
    u, v = jnp.asarray(np.random.default_rng(0).standard_normal((2, 2, n)), entries.dtype)

    def describe(values: Array, _: Array, row: Array, column: Array) -> tuple[Array, ...]:
        finite = jnp.where(jnp.isfinite(values), values, 0)
        probes = (finite * (u[k, row] * v[k, column] - v[k, row] * u[k, column]) for k in range(2))
        return finite != 0, ~jnp.isfinite(values), finite**2, *probes

    nonzeros, holes, squares, *probes = entries.row_sums(Partial(describe))
    present, squares = nonzeros > 0, squares.sum(1)

    def examine(present: Array, values: Array, view: Array, _: Array, column: Array) -> tuple[Array, Array]:
        return ~jnp.isfinite(values) & present[view, column], jnp.isinf(values)

    missing, infinite = lax.cond(
        holes.any(), lambda: entries.row_sums(Partial(examine, present)), lambda: (holes, holes)
    )
    others = present.reshape(m, sides, -1).sum(-1)[:, ::-1].repeat(n // sides, axis=1)
    has_partner = present & jnp.roll(present, n // sides, axis=1)
    observed = jnp.where(present, others - has_partner - missing, 0)
    diagonal = entries.diagonal()
    finite = jnp.isfinite(diagonal)
    diagonal_seen = finite & has_partner & jnp.any(finite & (diagonal != 0), axis=1, keepdims=True)
    size = root(divide(squares, nonzeros.sum(1)))
    limits = _limits(entries, size, nonzeros.sum(1))

    def moments(limits: Array, values: Array, view: Array, *_: Array) -> list[Array]:
        clipped = clip_values(values, limits[view])
        return [jnp.abs(clipped), clipped, clipped**2]

    magnitudes, sums, energies = entries.row_sums(Partial(moments, limits))
    sizes, totals = root(divide(energies.sum(1), observed.sum(1))), divide(magnitudes.sum(1), present.sum(1))
    products = lax.stop_gradient(entries).inner_products(lax.stop_gradient(limits))
    return dict(  # noqa: C408
        diagonal=jnp.where(diagonal_seen, diagonal, 0),
        diagonal_seen=diagonal_seen,
        nonzeros=nonzeros,
        observed=observed,
        size=size,
        infinite=infinite.any(1) | jnp.isinf(diagonal).any(1),
        asymmetric=jnp.abs(jnp.stack(probes).sum(-1)).max(0) > _ASYMMETRY * root(squares),
        scales=Scales(limits, sizes, totals, sums, energies, *products),
    )


def survey(entries: Entries, sides: int) -> Views:
    """Find the absent nodes, the missing entries, the faults and the scales of some views."""
    # The entries stay outside the compiled function, which would return a copy of them.
    return Views(entries, sides=sides, **_survey(entries, sides))

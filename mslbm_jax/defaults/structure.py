"""The low-rank structure of each view, beyond its degrees, from products with a few random vectors."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import DTypeLike

from mslbm_jax.defaults.entry_sizes import excess
from mslbm_jax.numerics.linalg import clip, gram, safe_divide, safe_sqrt
from mslbm_jax.views.entries import Compared, Comparison, Entries, Side, ViewIndex

CHANCE = 4.0
"""A score below this many standard errors may be chance."""

_PROBES = 8
_PROBES_OF_FEW_NODES = 32
_FEW_NODES = 1024
_NOISE_KURTOSIS = 2  # of the semicircle law
_PROBING_VARIANCE = 6  # of the kurtosis, times the nodes and the probes
_CYCLE_VARIANCE = 32  # of the same, times the squared number of nodes: 8 for each of about four groups
_ROUNDING = 1e-6  # of tr B² / n, which is all that centring leaves of a constant view
_LEAST_ENERGY = 1e-3  # of a row, in squared limits


class Clipping(NamedTuple):
    """How the entries of each view are read, (m,) each.

    Attributes:
        pseudocounts: What is taken off every entry.
        limits: Where the rest is clipped, and the unit in which it is given.
        ceilings: Entries beyond these are left out.
        means: What takes their place, so that they leave no pattern behind.
    """

    pseudocounts: Array
    limits: Array
    ceilings: Array
    means: Array

    def apply(self, values: Array, view: ViewIndex) -> Array:
        """The entries as they are read, from −1 to 1."""
        entries = excess(values, self.pseudocounts[view])
        kept = jnp.where(jnp.abs(entries) > self.ceilings[view], self.means[view], entries)
        return clip(kept * safe_divide(1, self.limits[view]), 1)


class Modularity(NamedTuple):
    """Each view's balanced modularity matrix ``B = S (W − d dᵀ / Σ d) S``, with a zero diagonal.

    Attributes:
        clipping: What makes W of the entries.
        degrees: d, the row sums of W, (m, n).
        energies: The rows' sums of squares, (m, n), and zero for absent nodes. S is their power −1/4.
    """

    clipping: Clipping
    degrees: Array
    energies: Array


class Structure(NamedTuple):
    """What probing finds in each B.

    Attributes:
        scores: How far the kurtosis of its eigenvalues is above that of noise, in standard errors, (m,).
        sketches: Vectors that lie mostly in its leading eigenspace, with a unit sum of squares, (m, n, k).
        mean_squares: That of its entries, (m,).
    """

    scores: Array
    sketches: Array
    mean_squares: Array


def probes(n: int, dtype: DTypeLike) -> Array:
    """Normal vectors, (n, k). More nodes extend the same draws, so padding changes nothing."""
    count = _PROBES_OF_FEW_NODES if n <= _FEW_NODES else _PROBES
    draws = jnp.asarray(np.random.default_rng(0).standard_normal((n, count)), dtype)
    return lax.optimization_barrier(draws)  # the compiler is slow at computing with constants


def kurtosis_error(nodes: Array, probe_count: int) -> Array:
    """The standard error of the kurtosis of the eigenvalues of noise, as this many probes estimate it."""
    return safe_sqrt(
        safe_divide(_PROBING_VARIANCE / probe_count + safe_divide(_CYCLE_VARIANCE, nodes), nodes)
    )


def _read(clipping: Clipping, _fitted: Array, values: Array, view: ViewIndex) -> Compared:
    return Compared(psi=clipping.apply(values, view), terms=[])


def _multiply(entries: Entries, matrix: Modularity, block: Array, sides: int) -> Array:
    """``B_s block_s`` for each view, in one pass."""
    m, n, k = block.shape
    scaling = (matrix.energies > 0) * (matrix.energies + _LEAST_ENERGY) ** -0.25
    comparison = Comparison(apply=Partial(_read, matrix.clipping), terms_at_zero=[])
    nothing_fitted = Side(factor=block[..., :0], weight=scaling, block=block)
    product = entries.compare(comparison, nothing_fitted).products

    # In directed views, each side meets the other one. Otherwise the one side meets itself.
    degrees = (scaling * matrix.degrees).reshape(m, sides, -1, 1)
    along_degrees = degrees * block.reshape(m, sides, -1, k)
    off_diagonal = along_degrees.sum(axis=2, keepdims=True) - along_degrees
    expected = (degrees * off_diagonal[:, ::-1]).reshape(m, n, k)
    nodes = jnp.sign(matrix.energies).sum(axis=1) / sides
    totals = jnp.abs(matrix.degrees).sum(axis=1) / sides * (1 - safe_divide(1, nodes))  # less the diagonal
    return product - safe_divide(jnp.sign(matrix.degrees.sum(axis=1)), totals)[:, None, None] * expected


def _squared_norms(blocks: Array) -> Array:
    return jnp.sum(blocks**2, axis=(-2, -1))


def probe_structure(entries: Entries, matrix: Modularity, sides: int) -> Structure:
    """Two passes give B P and B² P for probes P, for Hutchinson's estimate of ``n tr B⁴ / (tr B²)²``."""
    is_present = matrix.energies > 0
    nodes = is_present.sum(axis=1).astype(matrix.energies.dtype)
    first = is_present[..., None] * jnp.sign(probes(is_present.shape[1], nodes.dtype))

    def next_power(block: Array, _: None) -> tuple[Array, Array]:
        image = _multiply(entries, matrix, block, sides)
        return image, image

    _, images = lax.scan(next_power, first, length=2)
    once, twice = images
    count = first.shape[2]
    second_moment, fourth_moment = safe_divide(_squared_norms(images), count * nodes)
    kurtosis = safe_divide(fourth_moment, (second_moment + _ROUNDING) ** 2)

    # An even power weighs eigenvalues of either sign alike, so views that share noise do not seem to agree.
    sketches = twice - second_moment[:, None, None] * first
    if sides == 2:  # the eigenvalues come in pairs ±σ, and only the positive ones join like with like
        sketches += safe_sqrt(safe_divide(fourth_moment, second_moment))[:, None, None] * once
    return Structure(
        scores=safe_divide(kurtosis - _NOISE_KURTOSIS, kurtosis_error(nodes, count)),
        sketches=safe_divide(sketches, safe_sqrt(_squared_norms(sketches))[:, None, None]),
        mean_squares=safe_divide(second_moment, nodes),
    )


def alignment(entries: Entries, matrix: Modularity, own: Structure, vectors: Array, sides: int) -> Array:
    """``tr(Z_sᵀ B_s Z_s)`` for vectors Z, (m, n, k), in standard errors of a shuffle of the nodes, (m,)."""
    vectors = vectors * (matrix.energies > 0)[..., None]
    traces = jnp.sum(vectors * _multiply(entries, matrix, vectors, sides), axis=(1, 2))
    return safe_divide(traces, safe_sqrt(2 * own.mean_squares * _squared_norms(gram(vectors))))

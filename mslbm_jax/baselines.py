"""The methods that the paper compares with, DC-MASE, and alignment by Procrustes.

Each method returns an `Embedding`, and `cluster` turns one into groups. All work under ``jit`` and ``vmap``,
and take views as ``ms.fit`` does. A missing entry is read as zero, except by `asalm`, and a node with no
entries gets a zero row. To run several methods or ranks, decompose once and pass the result as the views:

>>> import jax, mslbm_jax as ms
>>> views = ms.simulate(jax.random.key(0), setting=2, num_groups=4, n=40, rank=3).views
>>> shared = decompose(views, rank=3)
>>> sam_mean = cluster(sam(shared, 3), 4)
>>> sam_median = cluster(sam(shared, 3, spherical=True), 4, medians=True)
>>> dc_mase(shared, 2).points.shape
(40, 2)
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.records import Groups
from mslbm_jax.numerics.checks import checked_rank, is_traced, whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.kmeans import kmeans, kmedians
from mslbm_jax.numerics.linalg import (
    eigh_with_gaps,
    leading_factor,
    outer,
    procrustes,
    safe_divide,
    safe_sqrt,
    svd,
    unit_rows,
)
from mslbm_jax.starts.warm import warm_start
from mslbm_jax.steps.correlation import embed_view
from mslbm_jax.views.convert import ViewsLike, dense_views

__all__ = [
    "Embedding",
    "Spectra",
    "aligned_views",
    "asalm",
    "cluster",
    "collapse",
    "dc_mase",
    "decompose",
    "mase",
    "sam",
    "single_views",
    "summed_views",
]

_KMEANS_EFFORT = 100


class Embedding(NamedTuple):
    """Where a method puts the nodes.

    Attributes:
        points: Shape (n, r). The cosine of two rows is the method's estimate of C.
        weights: The precision of each row up to a factor, (n,), by which `cluster` weights it.
    """

    points: Array
    weights: Array


class _Spectrum(NamedTuple):
    """Of a matrix or a stack: the largest singular values, their vectors, and Algorithm 4's factor."""

    sizes: Array
    vectors: Array
    factor: Array


class Spectra(NamedTuple):
    """The leading eigenpairs of each view and of the views' sum, from `decompose`."""

    each: _Spectrum
    total: _Spectrum


@jitted("rank")
def _spectrum(matrix: Array, rank: int) -> _Spectrum:
    eigenpairs = eigh_with_gaps(matrix)
    sizes, largest = lax.top_k(jnp.abs(eigenpairs.values), checked_rank(rank, len(matrix)))
    return _Spectrum(
        sizes=sizes, vectors=eigenpairs.vectors[:, largest], factor=leading_factor(eigenpairs, rank)
    )


@jitted("rank")
def _spectra(views: Array, rank: int) -> _Spectrum:
    return lax.map(partial(_spectrum, rank=rank), views)  # one large decomposition at a time


def _truncate(spectrum: _Spectrum, rank: int) -> _Spectrum:
    held = spectrum.sizes.shape[-1]
    if whole_number(rank, "rank") > held:
        raise ValueError(f"rank {rank} is more than the {held} that the views were decomposed at")
    return jax.tree.map(lambda part: part[..., :rank], spectrum)


def _each(views: ViewsLike | Spectra, rank: int) -> _Spectrum:
    return _truncate(views.each, rank) if isinstance(views, Spectra) else _spectra(dense_views(views), rank)


def _total(views: ViewsLike | Spectra, rank: int) -> _Spectrum:
    if isinstance(views, Spectra):
        return _truncate(views.total, rank)
    return _spectrum(jnp.nansum(dense_views(views), axis=0), rank)


def decompose(views: ViewsLike, rank: int) -> Spectra:
    """Take the m + 1 eigendecompositions that the spectral methods need, for any rank up to ``rank``."""
    dense = dense_views(views)
    return Spectra(each=_spectra(dense, rank), total=_spectrum(jnp.nansum(dense, axis=0), rank))


@jitted()
def _plain(points: Array) -> Embedding:
    return Embedding(points, points.any(axis=-1).astype(points.dtype))


@jitted()
def _spherical(points: Array) -> Embedding:
    """Scaling a row to unit length divides its noise by its length."""
    return Embedding(unit_rows(points), jnp.sum(points**2, axis=-1))


@jitted()
def _common_basis(embeddings: Array) -> Array:
    """The r leading left singular vectors of m embeddings, (m, n, r), set side by side."""
    joined = jnp.concatenate(embeddings, axis=1)
    vectors = svd(joined).left
    return vectors[:, : embeddings.shape[2]] * joined.any(axis=1, keepdims=True)


def sam(views: ViewsLike | Spectra, rank: int, *, spherical: bool = False) -> Embedding:
    """SAM: the r leading singular vectors of the sum of the views.

    SAM-mean clusters these by k-means. SAM-median scales the rows to unit length (``spherical=True``) and
    clusters them by k-medians.
    """
    vectors = _total(views, rank).vectors
    return _spherical(vectors) if spherical else _plain(vectors)


def mase(views: ViewsLike | Spectra, rank: int, *, scaled: bool = False) -> Embedding:
    """MASE: the r leading singular vectors of ``[V_1 … V_m]``, where V_s holds those of view s.

    MASE-scaled (``scaled=True``) first multiplies each column of V_s by the root of its singular value.
    The result spans the same space as graspologic's ``MultipleASE`` with ``diag_aug=False``.
    """
    spectra = _each(views, rank)
    embeddings = spectra.vectors * safe_sqrt(spectra.sizes)[:, None] if scaled else spectra.vectors
    return _plain(_common_basis(embeddings))


@jitted()
def _degree_corrected(spectra: _Spectrum) -> Embedding:
    own = _spherical(spectra.vectors * safe_sqrt(spectra.sizes)[:, None])
    # The views count equally, so the variances of a node's unit rows add up.
    variance = safe_divide(1, own.weights).sum(axis=0)
    views_holding = (own.weights > 0).sum(axis=0, dtype=variance.dtype)
    return Embedding(points=_common_basis(own.points), weights=safe_divide(views_holding, variance))


def dc_mase(views: ViewsLike | Spectra, rank: int) -> Embedding:
    """DC-MASE (Agterberg, Lubberts and Arroyo): MASE-scaled, with each view's rows scaled to unit length."""
    return _degree_corrected(_each(views, rank))


def single_views(views: ViewsLike | Spectra, rank: int) -> Embedding:
    """Algorithm 4 on each view alone. The result is stacked: (m, n, r) and (m, n)."""
    return _spherical(_each(views, rank).factor)


def summed_views(views: ViewsLike | Spectra, rank: int) -> Embedding:
    """Algorithm 4 on the sum of the views."""
    return _spherical(_total(views, rank).factor)


class _Alignment(NamedTuple):
    total: Array  # the sum of the rotated embeddings so far
    waiting: Array  # which views are not in it yet


@jitted()
def _aligned(factors: Array) -> Embedding:
    squared_lengths = jnp.sum(factors**2, axis=2)

    def add_view(_: int, now: _Alignment) -> _Alignment:
        ties = now.waiting * (squared_lengths @ jnp.sum(now.total**2, axis=1))
        priorities = jnp.where(ties.any(), ties, squared_lengths.sum(axis=1))  # without ties, the largest
        view = jnp.argmax(jnp.where(now.waiting, priorities, -1))
        rotated = factors[view] @ procrustes(factors[view], now.total)
        return _Alignment(total=now.total + rotated, waiting=now.waiting.at[view].set(False))

    first = _Alignment(total=jnp.zeros_like(factors[0]), waiting=jnp.ones(len(factors), bool))
    return _spherical(lax.fori_loop(0, len(factors), add_view, first).total)


def aligned_views(views: ViewsLike | Spectra, rank: int) -> Embedding:
    """Embed each view alone, rotate the embeddings to agree on shared nodes, and add them up.

    This is for views that overlap only in part. Each is rotated by orthogonal Procrustes towards the sum of
    those before it, the best tied first. It follows the idea of BONMI (arXiv 2105.10360) and of chain-linked
    integration (arXiv 2412.02791), but is not their authors' code, and gives the views no weights.
    """
    return _aligned(_each(views, rank).factor)


def asalm(views: ViewsLike, rank: int, *, delta: ArrayLike | None = None) -> tuple[Embedding, Array]:
    """ASALM on each view alone, and Algorithm 4 on its low-rank part.

    Args:
        views: The views themselves, as ASALM cannot use `Spectra`.
        rank: r.
        delta: δ, as in ``ms.tuning.asalm_parameters``.

    Returns:
        The stacked embeddings, (m, n, r) and (m, n), and each Θ_s, (m, n, n).
    """
    start = warm_start(views, rank, delta=delta)
    return Embedding(start.embeddings, start.params.degrees**2), start.deviations


@jitted("rank")
def _collapse(counts: Array, rank: int) -> Embedding:
    pooled = jnp.nansum(counts, axis=0)
    margins = pooled.sum(axis=1)
    lift = safe_divide(safe_divide(pooled, margins[:, None]), safe_divide(margins, margins.sum()))
    points, degrees = embed_view(jnp.log(jnp.maximum(lift, 1)), rank)
    return Embedding(points, degrees**2)


def collapse(counts: ViewsLike, rank: int) -> Embedding:
    """Collapse: Algorithm 4 on the SPPMI of the summed counts, ``max(log(c_ij · total / (c_i c_j)), 0)``.

    For several ranks, embed once at the largest: the first r columns give the cosines at rank r.

    Args:
        counts: Symmetric co-occurrence counts, (m, n, n), or a sequence of m matrices.
        rank: r.
    """
    dense = dense_views(counts)
    if not is_traced(dense) and (dense < 0).any():
        raise ValueError("counts cannot be negative; Collapse takes counts, not similarities")
    return _collapse(dense, rank)


@jitted("num_groups", "medians")
def cluster(
    embedding: Embedding, num_groups: int, *, medians: bool = False, key: Array | None = None
) -> Groups:
    """Group the nodes of one embedding with the weighted k-means that ``ms.cluster`` uses.

    Args:
        embedding: From any method here. Use ``vmap`` for a stack of them.
        num_groups: K.
        medians: Go on from k-means to k-medians, whose centres are geometric medians and whose weights are
            the roots of the precisions.
        key: Seeds k-means.

    Returns:
        The groups. Their ``correlation`` holds the cosines of the centres, as in ``ms.cluster``. That
        estimates Ω for the methods that end in Algorithm 4.
    """
    points, weights = embedding
    if points.ndim != 2:
        raise ValueError(f"cluster takes one embedding, (n, r), not {points.shape}; use vmap for a stack")
    if whole_number(num_groups, "num_groups") > len(points):
        raise ValueError(f"num_groups must be at most the number of nodes, {len(points)}, not {num_groups}")
    # At least two searches, as ``ms.cluster`` makes on such views: one ends in a local minimum too often.
    effort = max(_KMEANS_EFFORT, num_groups + 4)
    partition = kmeans(points, num_groups, weights=weights, key=key, effort=effort)
    if medians:
        partition = kmedians(points, safe_sqrt(weights), partition)
    return Groups(
        labels=partition.labels, centres=partition.centres, correlation=outer(unit_rows(partition.centres))
    )

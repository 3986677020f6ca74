"""The paper's two simulation settings, and variations on them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import MOST_ROUNDS, iterate
from mslbm_jax.numerics.linalg import eigh, root, unit_rows

_FACTOR_DENSITY = 0.2  # π₀
_DEVIATION_SCALE = 5.0  # τ


class Truth(NamedTuple):
    """Simulated views and what generated them.

    Attributes:
        views: W, shape (m, n, n).
        embedding: U, shape (n, r).
        degrees: The diagonals of H_s, shape (m, n).
        labels: Each node's group, shape (n,).
        correlation: Ω, shape (K, K).
        deviations: Θ, shape (m, n, n).
        consensus: C, shape (n, n).
    """

    views: Array
    embedding: Array
    degrees: Array
    labels: Array
    correlation: Array
    deviations: Array
    consensus: Array


def _factor(key: Array, num_groups: int, rank: int) -> Array:
    """Draw A, (K, r), with sparse unit rows; redraw zero rows, equal rows, and a factor of low rank."""

    def faulty_rows(factor: Array) -> Array:
        repeated = jnp.any(jnp.tril(factor @ factor.T, -1) > 1 - 1e-5, axis=1)
        smaller_gram = factor.T @ factor if num_groups > rank else factor @ factor.T
        singular = jnp.linalg.eigvalsh(smaller_gram)[0] < 1e-5
        rows = repeated | ~factor.any(axis=1)
        return rows | (singular & ~rows.any())

    def redraw(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        factor, faulty, count = carry
        # One float32 draw gives both the support and the values, so Ω is the same in every precision.
        draw = jax.random.uniform(jax.random.fold_in(key, count), factor.shape, jnp.float32)
        fresh = unit_rows(jnp.where(draw < _FACTOR_DENSITY, draw, 0).astype(factor.dtype))
        factor = jnp.where(faulty[:, None], fresh, factor)
        return factor, faulty_rows(factor), count + 1

    start = jnp.zeros((num_groups, rank)), jnp.ones(num_groups, bool), jnp.array(0)
    factor = iterate(lambda carry: carry[1].any(), redraw, start, MOST_ROUNDS)[0]
    # At a very low rank the rows cannot all differ, and the search ends on some that are zero.
    return factor.at[:, 0].add(~factor.any(1) * jnp.ones((), factor.dtype))


def _sparse_normal(key: Array, shape: tuple[int, ...], density: ArrayLike) -> Array:
    """Entries that are standard normal with probability ``density`` and zero otherwise."""
    # Below the density a uniform draw is uniform again, so one draw gives the support and the value.
    draw = jax.random.uniform(key, shape) / density
    inside = (draw > 0) & (draw < 1)
    values = jnp.where(inside, jnp.sqrt(2.0) * lax.erf_inv(jnp.where(inside, 2 * draw - 1, 0)), 0)
    return jnp.clip(values, -8, 8)  # 2·draw − 1 can round to −1


def _count_groups(num_groups: int | None, sizes: Any, correlation: Any) -> int:
    """K, from whichever arguments give it."""
    counts = set() if num_groups is None else {num_groups}
    if sizes is not None:
        if sizes.ndim != 1:
            raise ValueError(f"sizes must have one number for each group, not the shape {sizes.shape}")
        counts.add(len(sizes))
    if correlation is not None:
        if correlation.ndim != 2 or correlation.shape[0] != correlation.shape[1]:
            raise ValueError(f"correlation must be a square matrix, not of shape {correlation.shape}")
        counts.add(len(correlation))
    if len(counts) > 1:
        raise ValueError(f"num_groups, sizes and correlation disagree on K: {sorted(counts)}")
    return counts.pop() if counts else 50


def _given_factor(correlation: Array, rank: int, directed: bool) -> Array:
    """A, (K, r), from the leading directions of Ω, with zeros for those that it lacks."""
    values, vectors = eigh(correlation @ correlation.T if directed else correlation)
    factor = (vectors * root(root(values) if directed else values))[:, ::-1][:, :rank]
    return unit_rows(jnp.pad(factor, ((0, 0), (0, rank - factor.shape[1]))))


def _edges(key: Array, means: Array, edges: str) -> Array:
    """Edges or counts with these means, as far as such means are possible, and without loops."""
    draw = jax.random.bernoulli if edges == "binary" else jax.random.poisson
    return draw(key, jnp.maximum(means, 0)) * (1 - jnp.eye(means.shape[1], dtype=means.dtype))


def _hide(key: Array, views: Array, present: Array) -> Array:
    """NaN in the rows and columns of the nodes that a view lacks."""
    m, n, _ = views.shape
    if present.shape not in ((), (m,), (m, n)):
        raise ValueError(f"present must be a number or have shape ({m},) or {(m, n)}, not {present.shape}")
    held = jax.random.uniform(key, (m, n)) < (present[:, None] if present.ndim == 1 else present)
    return jnp.where(held[:, :, None] & held[:, None], views, jnp.nan)


# The quick compiler would round an entry and its mirror image differently.
@jitted("setting", "num_groups", "n", "rank", "m", "directed", "noise_law", "edges", quick=False)
def simulate(
    key: Array,
    setting: int = 1,
    signal: ArrayLike = 1.5,
    num_groups: int | None = None,
    *,
    n: int = 500,
    rank: int = 25,
    m: int = 3,
    noise: ArrayLike | None = None,
    deviation_rate: ArrayLike | None = None,
    directed: bool = False,
    structure_key: Array | None = None,
    noise_law: Callable[..., Array] | None = None,
    sizes: ArrayLike | None = None,
    correlation: ArrayLike | None = None,
    present: ArrayLike | None = None,
    edges: str = "real",
) -> Truth:
    """Draw views from one of the paper's settings, ``W_s = H_s Z Ω Zᵀ H_s + Θ_s + E_s``.

    In setting 1 degrees are uniform on [0, λ√s], 5% of Θ is N(0, 5²) and σ = 0.1. In setting 2 every degree
    is λ√s, Θ = 0 and σ = (0.3, 0.2, 0.1). Half of E is N(0, σ²) and half is zero. Views after the third
    repeat the pattern of the first three. Groups are balanced.

    Args:
        key: Draws the labels, degrees, deviations and noise.
        setting: 1 or 2.
        signal: λ. It may be traced.
        num_groups: K. The default is that of ``sizes`` or ``correlation``, or else 50.
        n: The number of nodes.
        rank: r.
        m: The number of views.
        noise: σ, a number or shape (m,), in place of the setting's. It may be traced.
        deviation_rate: The share of Θ that is not zero, in place of the setting's. It may be traced.
        directed: Draw a second factor and second degrees for the receiving side, and mirror nothing.
            ``embedding`` and ``degrees`` then describe the sending side.
        structure_key: Draws Ω. The default is fixed, so replicates share one Ω.
        noise_law: ``noise_law(key, shape=...)`` draws E/σ, as ``jax.random.normal`` or ``jax.random.cauchy``
            do. Keep the object: each new one means a new compilation.
        sizes: The groups' sizes, (K,), which are scaled to sum to n. They may be traced.
        correlation: Ω, (K, K), in place of a random one. ``embedding`` then holds its r leading directions.
        present: The chance that a view holds a node: a number, shape (m,), or a mask (m, n). The entries of
            absent nodes are NaN in ``views``. It may be traced.
        edges: ``"binary"`` or ``"counts"`` draws Bernoulli or Poisson entries in place of adding E. Their
            means are ``H C H + Θ``, cut to the possible range, and the diagonal is zero.

    >>> import jax, mslbm_jax as ms
    >>> ms.simulate(jax.random.key(0), num_groups=4, n=40, rank=3).views.shape
    (3, 40, 40)
    """
    if setting not in (1, 2):
        raise ValueError(f"setting must be 1 or 2, not {setting!r}")
    if edges not in ("real", "binary", "counts"):
        raise ValueError(f"edges must be 'real', 'binary' or 'counts', not {edges!r}")
    if edges != "real" and (noise is not None or noise_law is not None):
        raise ValueError(f"edges={edges!r} have their own noise, so noise and noise_law do not apply")
    if not (noise_law is None or callable(noise_law)):
        raise ValueError(f"noise_law must be a function such as jax.random.laplace, not {noise_law!r}")
    shares, given = (None if each is None else jnp.asarray(each, float) for each in (sizes, correlation))
    num_groups = _count_groups(num_groups, shares, given)
    if not 1 <= num_groups <= n:
        raise ValueError(f"num_groups must be between 1 and n = {n}, not {num_groups}")
    if rank < 1 or m < 1:
        raise ValueError(f"rank and m must be at least 1, not {rank} and {m}")
    if directed:
        # `split(key)[i]` is `fold_in(key, i)`, so a key equal to `structure_key` would repeat its draws.
        key = jax.random.fold_in(key, 2**31 - 1)
    label_key, degree_key, deviation_key, noise_key = jax.random.split(key, 4)
    structure_key = jax.random.key(0) if structure_key is None else structure_key
    position = jnp.arange(m) % 3
    if noise is None:
        noise = 0.1 if setting == 1 else 0.3 - 0.1 * position
    labels = jnp.arange(n) % num_groups
    if shares is not None:
        labels = jnp.searchsorted(jnp.cumsum(shares), (jnp.arange(n) + 0.5) * shares.sum() / n)
    labels = jax.random.permutation(label_key, labels)

    def mirrored(matrices: Array) -> Array:
        return matrices if directed else jnp.triu(matrices) + jnp.triu(matrices, 1).mT

    def side(index: int) -> tuple[Array, Array]:
        draw = jax.random.uniform(jax.random.fold_in(degree_key, index), (m, n))
        degrees = signal * jnp.sqrt(position + 1.0)[:, None] * (draw if setting == 1 else jnp.ones(n))
        if given is not None:
            return _given_factor(given, rank, directed), degrees
        return _factor(jax.random.fold_in(structure_key, index), num_groups, rank), degrees

    left, sending = side(0)
    right, receiving = side(1) if directed else (left, sending)
    omega = mirrored(left @ right.T if given is None else given)
    consensus = omega[labels][:, labels]
    if setting == 2 and deviation_rate is None:
        deviations = jnp.zeros((m, n, n))
    else:
        rate = 0.05 if deviation_rate is None else deviation_rate
        deviations = mirrored(_DEVIATION_SCALE * _sparse_normal(deviation_key, (m, n, n), rate))
    views = sending[:, :, None] * receiving[:, None, :] * consensus + deviations
    if edges != "real":
        views = mirrored(_edges(noise_key, views, edges))
    else:
        law = noise_law or partial(_sparse_normal, density=0.5)
        views += jnp.reshape(noise, (-1, 1, 1)) * mirrored(law(noise_key, shape=(m, n, n)))
    if present is not None:
        views = _hide(jax.random.fold_in(degree_key, 2), views, jnp.asarray(present))
    return Truth(views, left[labels], sending, labels, omega, deviations, consensus)

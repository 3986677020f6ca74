"""The paper's two simulation settings, and variations on them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import as_array, is_traced, known
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while
from mslbm_jax.numerics.linalg import eigh, gram, outer, safe_sqrt, unit_rows
from mslbm_jax.numerics.types import AnyArray

_FACTOR_DENSITY = 0.2  # π₀
_DEVIATION_SCALE = 5.0  # τ
_DEVIATION_RATE = 0.05  # in setting 1
_NOISE_DENSITY = 0.5
_DEFAULT_GROUPS = 50
_SAME_ROW = 1 - 1e-5  # a cosine
_LEAST_EIGENVALUE = 1e-5  # of a factor of full rank
_MOST_REDRAWS = 300
_LAW_SIDE = 1024  # of the square of draws by which a law is measured
_LEAST_TAIL_INDEX = 2.2  # A variance needs one above 2.
_LARGEST_NORMAL = 8  # a uniform draw can round to the end of its range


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


class _Form(NamedTuple):
    """The arguments of `simulate` that shape its program."""

    setting: int
    num_groups: int
    n: int
    rank: int
    m: int
    directed: bool
    noise_law: Callable[..., Array] | None
    edges: str


class _Given(NamedTuple):
    """The arguments of `simulate` that may be traced."""

    signal: ArrayLike
    noise: ArrayLike | None
    deviation_rate: ArrayLike | None
    structure_key: Array | None
    sizes: Array | None
    correlation: Array | None
    present: ArrayLike | None
    labels: ArrayLike | None


class _Redrawing(NamedTuple):
    factor: Array
    faulty: Array  # which rows are to be drawn again
    draws: Array


def _faulty_rows(factor: Array) -> Array:
    """Rows that are zero or repeated. If there are none, but the factor's rank is too low, all rows."""
    num_groups, rank = factor.shape
    repeated = jnp.any(jnp.tril(outer(factor), -1) > _SAME_ROW, axis=1)
    faulty = repeated | ~factor.any(axis=1)
    smaller_gram = gram(factor) if num_groups > rank else outer(factor)
    is_singular = jnp.linalg.eigvalsh(smaller_gram).min() < _LEAST_EIGENVALUE
    return faulty | (is_singular & ~faulty.any())


def _random_factor(key: Array, num_groups: int, rank: int) -> Array:
    """Draw A, (K, r), with sparse unit rows, of which `_faulty_rows` are drawn again."""

    def redraw(now: _Redrawing) -> _Redrawing:
        # One float32 draw gives both the support and the values, so Ω is the same in every precision.
        draw = jax.random.uniform(jax.random.fold_in(key, now.draws), now.factor.shape, jnp.float32)
        fresh = unit_rows(jnp.where(draw < _FACTOR_DENSITY, draw, 0).astype(now.factor.dtype))
        factor = jnp.where(now.faulty[:, None], fresh, now.factor)
        return _Redrawing(factor=factor, faulty=_faulty_rows(factor), draws=now.draws + 1)

    first = _Redrawing(
        factor=jnp.zeros((num_groups, rank)), faulty=jnp.ones(num_groups, bool), draws=jnp.array(0)
    )
    factor = repeat_while(lambda now: now.faulty.any(), redraw, first, at_most=_MOST_REDRAWS).factor
    # At a very low rank the rows cannot all differ, and the search ends on some that are zero.
    is_zero = ~factor.any(axis=1)
    return factor.at[:, 0].add(is_zero.astype(factor.dtype))


def _given_factor(correlation: Array, rank: int, directed: bool) -> Array:
    """A, (K, r), from the leading directions of Ω, with zeros for those that it lacks."""
    if directed:
        squares, vectors = eigh(outer(correlation))
        values = safe_sqrt(squares)
    else:
        values, vectors = eigh(correlation)
    factor = (vectors * safe_sqrt(values))[:, :rank]
    return unit_rows(jnp.pad(factor, ((0, 0), (0, rank - factor.shape[1]))))


def _sparse_normal(key: Array, shape: tuple[int, ...], density: ArrayLike) -> Array:
    """Entries that are standard normal with probability ``density`` and zero otherwise."""
    # Below the density a uniform draw is uniform again, so one draw gives the support and the value.
    draw = jax.random.uniform(key, shape) / density
    inside = (draw > 0) & (draw < 1)
    values = jnp.where(inside, jnp.sqrt(2.0) * lax.erf_inv(jnp.where(inside, 2 * draw - 1, 0)), 0)
    return jnp.clip(values, -_LARGEST_NORMAL, _LARGEST_NORMAL)


def _count_groups(num_groups: int | None, sizes: Array | None, correlation: Array | None) -> int | None:
    """K, from whichever arguments give it, if any do."""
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
    return counts.pop() if counts else None


def _labels(key: Array, n: int, num_groups: int, sizes: Array | None) -> Array:
    if sizes is None:
        in_order = jnp.arange(n) % num_groups
    else:
        in_order = jnp.searchsorted(jnp.cumsum(sizes), (jnp.arange(n) + 0.5) * sizes.sum() / n)
    return jax.random.permutation(key, in_order)


def _checked_labels(labels: ArrayLike, num_groups: int | None) -> tuple[AnyArray, int]:
    """Given labels, and K. Unless that is given too, it follows from them."""
    array = as_array(labels)
    if array.ndim != 1 or not array.size or not jnp.issubdtype(array.dtype, jnp.integer):
        raise ValueError(f"labels must be one whole number for each node, not {array.dtype} of {array.shape}")
    if num_groups is None and is_traced(array):
        raise ValueError("labels that are traced need num_groups or correlation")
    count = int(array.max()) + 1 if num_groups is None else num_groups
    if known((array.min() < 0) | (array.max() >= count)):
        raise ValueError(f"labels must be from 0 to {count - 1}")
    return array, count


def _check_laws(setting: int, edges: str, noise: ArrayLike | None, noise_law: object) -> None:
    if setting not in (1, 2):
        raise ValueError(f"setting must be 1 or 2, not {setting!r}")
    if edges not in ("real", "binary", "counts"):
        raise ValueError(f"edges must be 'real', 'binary' or 'counts', not {edges!r}")
    if edges != "real" and (noise is not None or noise_law is not None):
        raise ValueError(f"edges={edges!r} have their own noise, so noise and noise_law do not apply")
    if not (noise_law is None or callable(noise_law)):
        raise ValueError(f"noise_law must be a function such as jax.random.laplace, not {noise_law!r}")


def _scale_of_law(noise_law: Callable[..., Array]) -> float:
    """What gives a law the paper's standard deviation, ``√½``; or 1 if it has none, by Hill's index."""
    with jax.ensure_compile_time_eval():
        draws = np.asarray(noise_law(jax.random.key(0), shape=(1, _LAW_SIDE, _LAW_SIDE)), float)
    largest = np.sort(np.abs(draws), axis=None)[-_LAW_SIDE:]
    has_heavy_tail = largest[0] > 0 and np.mean(np.log(largest / largest[0])) > 1 / _LEAST_TAIL_INDEX
    return 1.0 if has_heavy_tail or not draws.std() else _NOISE_DENSITY**0.5 / float(draws.std())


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
    labels: ArrayLike | None = None,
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
        noise_law: ``noise_law(key, shape=...)`` draws the noise, as ``jax.random.normal`` does. It is scaled
            to the standard deviation of the paper's noise, σ/√2. A law without one, as Cauchy's, is
            multiplied by σ. Keep the object: each new one means a new compilation.
        sizes: The groups' sizes, (K,), which are scaled to sum to n. They may be traced.
        correlation: Ω, (K, K), in place of a random one. ``embedding`` then holds its r leading directions.
        present: The chance that a view holds a node: a number, shape (m,), or a mask (m, n). The entries of
            absent nodes are NaN in ``views``. It may be traced.
        edges: ``"binary"`` or ``"counts"`` draws Bernoulli or Poisson entries in place of adding E. Their
            means are ``H C H + Θ``, cut to the possible range, and the diagonal is zero.
        labels: Each node's group, (n,), from 0 to K − 1, in place of random ones. They set n.

    >>> import jax, mslbm_jax as ms
    >>> ms.simulate(jax.random.key(0), num_groups=4, n=40, rank=3).views.shape
    (3, 40, 40)
    """
    _check_laws(setting, edges, noise, noise_law)
    group_sizes = None if sizes is None else jnp.asarray(sizes, float)
    omega = None if correlation is None else jnp.asarray(correlation, float)
    given_count = _count_groups(num_groups, group_sizes, omega)
    if labels is None:
        num_groups = _DEFAULT_GROUPS if given_count is None else given_count
    elif sizes is None:
        labels, num_groups = _checked_labels(labels, given_count)
        n = len(labels)
    else:
        raise ValueError("give labels or sizes, not both")
    if not 1 <= num_groups <= n:
        raise ValueError(f"num_groups must be between 1 and n = {n}, not {num_groups}")
    if rank < 1 or m < 1:
        raise ValueError(f"rank and m must be at least 1, not {rank} and {m}")
    given = _Given(
        signal=signal,
        noise=noise,
        deviation_rate=deviation_rate,
        structure_key=structure_key,
        sizes=group_sizes,
        correlation=omega,
        present=present,
        labels=labels,
    )
    form = _Form(
        setting=setting,
        num_groups=num_groups,
        n=n,
        rank=rank,
        m=m,
        directed=directed,
        noise_law=noise_law,
        edges=edges,
    )
    return _draw(key, given, form)


# The quick compiler would round an entry and its mirror image differently.
@jitted("form", quick=False)
def _draw(key: Array, given: _Given, form: _Form) -> Truth:
    signal, noise, deviation_rate, structure_key, group_sizes, omega, present, labels = given
    setting, num_groups, n, rank, m, directed, noise_law, edges = form
    if directed:
        # `split(key)[i]` is `fold_in(key, i)`, so a key equal to `structure_key` would repeat its draws.
        key = jax.random.fold_in(key, 2**31 - 1)
    label_key, degree_key, deviation_key, noise_key = jax.random.split(key, 4)
    structure_key = jax.random.key(0) if structure_key is None else structure_key
    pattern = jnp.arange(m) % 3  # s − 1, for the first three views

    def mirrored(matrices: Array) -> Array:
        return matrices if directed else jnp.triu(matrices) + jnp.triu(matrices, 1).mT

    def degrees_of(side: int) -> Array:
        uniform = jax.random.uniform(jax.random.fold_in(degree_key, side), (m, n))
        return signal * jnp.sqrt(pattern + 1.0)[:, None] * (uniform if setting == 1 else jnp.ones(n))

    # The low-rank part, H Z Ω Zᵀ H.
    labels = _labels(label_key, n, num_groups, group_sizes) if labels is None else jnp.asarray(labels)
    sending = degrees_of(side=0)
    receiving = degrees_of(side=1) if directed else sending
    if omega is None:
        factor = _random_factor(jax.random.fold_in(structure_key, 0), num_groups, rank)
        other = _random_factor(jax.random.fold_in(structure_key, 1), num_groups, rank) if directed else factor
        omega = factor @ other.T
    else:
        factor = _given_factor(omega, rank, directed)
    omega = mirrored(omega)
    consensus = omega[labels][:, labels]

    # Θ.
    if setting == 2 and deviation_rate is None:
        deviations = jnp.zeros((m, n, n))
    else:
        rate = _DEVIATION_RATE if deviation_rate is None else deviation_rate
        deviations = mirrored(_DEVIATION_SCALE * _sparse_normal(deviation_key, (m, n, n), rate))
    means = sending[:, :, None] * receiving[:, None, :] * consensus + deviations

    # E.
    if edges == "real":
        if noise is None:
            noise = 0.1 if setting == 1 else 0.3 - 0.1 * pattern
        law = noise_law or partial(_sparse_normal, density=_NOISE_DENSITY)
        scale = 1.0 if noise_law is None else _scale_of_law(noise_law)
        views = means + scale * jnp.reshape(jnp.asarray(noise), (-1, 1, 1)) * mirrored(
            law(noise_key, shape=(m, n, n))
        )
    else:
        views = mirrored(_edges(noise_key, means, edges))

    if present is not None:
        views = _hide(jax.random.fold_in(degree_key, 2), views, jnp.asarray(present))
    return Truth(
        views=views,
        embedding=factor[labels],
        degrees=sending,
        labels=labels,
        correlation=omega,
        deviations=deviations,
        consensus=consensus,
    )

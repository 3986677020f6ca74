"""The paper's two simulation settings."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import matmul, unit_rows

_FACTOR_DENSITY = 0.2  # π₀
_DEVIATION_SCALE = 5.0  # τ
_MOST_REDRAWS = 200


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
        repeated = jnp.any(jnp.tril(matmul(factor, factor.T), -1) > 1 - 1e-5, axis=1)
        smaller_gram = matmul(factor.T, factor) if num_groups > rank else matmul(factor, factor.T)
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
    return lax.while_loop(lambda carry: carry[1].any() & (carry[2] < _MOST_REDRAWS), redraw, start)[0]


def _sparse_normal(key: Array, shape: tuple[int, ...], density: ArrayLike, directed: bool) -> Array:
    """Entries that are standard normal with probability ``density`` and zero otherwise."""
    # Below the density a uniform draw is uniform again, so one draw gives the support and the value.
    draw = jax.random.uniform(key, shape) / density
    inside = (draw > 0) & (draw < 1)
    values = jnp.where(inside, jnp.sqrt(2.0) * lax.erf_inv(jnp.where(inside, 2 * draw - 1, 0)), 0)
    values = jnp.clip(values, -8, 8)  # 2·draw − 1 can round to −1
    return values if directed else _mirror(values)


def _mirror(matrices: Array) -> Array:
    return jnp.triu(matrices) + jnp.triu(matrices, 1).mT


@partial(jax.jit, static_argnames=("setting", "num_groups", "n", "rank", "m", "directed"))
def simulate(
    key: Array,
    setting: int = 1,
    signal: ArrayLike = 1.5,
    num_groups: int = 50,
    *,
    n: int = 500,
    rank: int = 25,
    m: int = 3,
    noise: ArrayLike | None = None,
    deviation_rate: ArrayLike | None = None,
    directed: bool = False,
    structure_key: Array | None = None,
) -> Truth:
    """Draw views from one of the paper's settings, ``W_s = H_s Z Ω Zᵀ H_s + Θ_s + E_s``.

    In setting 1 degrees are uniform on [0, λ√s], 5% of Θ is N(0, 5²) and σ = 0.1. In setting 2 every degree
    is λ√s, Θ = 0 and σ = (0.3, 0.2, 0.1). Half of E is N(0, σ²) and half is zero. Views after the third
    repeat the pattern of the first three. Groups are balanced.

    Args:
        key: Draws the labels, degrees, deviations and noise.
        setting: 1 or 2.
        signal: λ. It may be traced.
        num_groups: K.
        n: The number of nodes.
        rank: r.
        m: The number of views.
        noise: σ, a number or shape (m,), in place of the setting's. It may be traced.
        deviation_rate: The share of Θ that is not zero, in place of the setting's. It may be traced.
        directed: Draw a second factor and second degrees for the receiving side, and mirror nothing.
            ``embedding`` and ``degrees`` then describe the sending side.
        structure_key: Draws Ω. The default is fixed, so replicates share one Ω.

    >>> import jax, mslbm_jax as ms
    >>> ms.simulate(jax.random.key(0), num_groups=4, n=40, rank=3).views.shape
    (3, 40, 40)
    """
    if setting not in (1, 2):
        raise ValueError(f"setting must be 1 or 2, not {setting!r}")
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
    labels = jax.random.permutation(label_key, jnp.arange(n) % num_groups)

    def side(index: int) -> tuple[Array, Array]:
        draw = jax.random.uniform(jax.random.fold_in(degree_key, index), (m, n))
        degrees = signal * jnp.sqrt(position + 1.0)[:, None] * (draw if setting == 1 else jnp.ones(n))
        return _factor(jax.random.fold_in(structure_key, index), num_groups, rank), degrees

    left, sending = side(0)
    right, receiving = side(1) if directed else (left, sending)
    correlation = matmul(left, right.T)
    correlation = correlation if directed else _mirror(correlation)
    consensus = correlation[labels][:, labels]
    if setting == 2 and deviation_rate is None:
        deviations = jnp.zeros((m, n, n))
    else:
        rate = 0.05 if deviation_rate is None else deviation_rate
        deviations = _DEVIATION_SCALE * _sparse_normal(deviation_key, (m, n, n), rate, directed)
    errors = jnp.reshape(noise, (-1, 1, 1)) * _sparse_normal(noise_key, (m, n, n), 0.5, directed)
    views = sending[:, :, None] * receiving[:, None, :] * consensus + deviations + errors
    return Truth(views, left[labels], sending, labels, correlation, deviations, consensus)

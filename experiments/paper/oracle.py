"""The oracle, which labels each node knowing Θ, Ω, all degrees and every other label."""

import jax.numpy as jnp
from jax import Array, lax

from experiments.internals import Truth
from experiments.paper.grid import NOISES

SETTING_1_NOISE = 0.1  # σ


def _noise_levels(setting: int, num_views: int) -> Array:
    """Each view's σ, as `ms.simulate` sets it, (m,)."""
    if setting == 1:
        return jnp.full(num_views, SETTING_1_NOISE)
    return 0.3 - 0.1 * (jnp.arange(num_views) % 3)


def labels(truth: Truth, setting: int, noise: str = "paper", size: float | None = None) -> Array:
    """Each node's best group by weighted least squares, or by the likelihood if the noise has heavy tails.

    If node i is in group k, the mean of its entry with node j in view s is ``h_si × profiles[s, j, k]``.
    """
    m, n = truth.degrees.shape
    sizes = _noise_levels(setting, m) if size is None else jnp.full(m, size)
    levels = NOISES[noise].scale * sizes[:, None, None]
    cleaned = (truth.views - truth.deviations) / levels  # (m, n, n)
    own_degrees = truth.degrees[:, :, None] / levels  # (m, n, 1)
    profiles = truth.degrees[:, :, None] * truth.correlation[truth.labels]  # (m, n, K)
    off_diagonal = 1 - jnp.eye(n)

    freedom = NOISES[noise].freedom
    if freedom is None:
        # The sum of squared residuals, expanded, and without the term that is the same for every group.
        squares = (profiles**2).sum(axis=1, keepdims=True) - profiles**2
        products = (off_diagonal * cleaned) @ profiles
        costs = own_degrees**2 * squares - 2 * own_degrees * products
        return costs.sum(axis=0).argmin(axis=1)

    def student_costs(profile: Array) -> Array:
        residuals = cleaned - own_degrees * profile[:, None]
        return jnp.sum(off_diagonal * jnp.log1p(residuals**2 / freedom), axis=(0, 2))

    return lax.map(student_costs, profiles.transpose(2, 0, 1)).argmin(axis=0)

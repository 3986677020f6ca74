"""One small problem size for most tests, so that they share a compilation."""

import jax
import numpy as np

import mslbm_jax as ms

N, RANK, GROUPS = 120, 4, 6


def simulate(seed=0, setting=1, signal=1.5, **options):
    # This structure has no two groups that are almost the same.
    options = {"n": N, "rank": RANK, "structure_key": jax.random.key(22)} | options
    return ms.simulate(jax.random.key(seed), setting, signal, GROUPS, **options)


def distance(first, second):
    """The relative distance between two consensus matrices, or the fits that give them."""
    first, second = (np.asarray(ms.consensus(c) if isinstance(c, tuple) else c) for c in (first, second))
    return np.linalg.norm(first - second) / np.linalg.norm(second)


def all_finite(result):
    return all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(result))


def layers(seed=0, m=3, inside=0.35, outside=0.03):
    """Sparse unweighted layers with uneven degrees, and their groups."""
    rng = np.random.default_rng(seed)
    labels, degrees = np.arange(N) % RANK, rng.uniform(0.5, 1.5, (m, N))
    rates = degrees[:, :, None] * degrees[:, None] * np.where(labels[:, None] == labels, inside, outside)
    upper = np.triu(rng.random((m, N, N)) < rates, 1)
    return (upper + upper.transpose(0, 2, 1)).astype(np.float32), labels


def neighbour_graphs(seed=0, m=3, spread=0.3):
    """Graphs of nearest neighbours among clouds of points, which no block model fits; and the clouds."""
    rng, labels = np.random.default_rng(seed), np.arange(N) % RANK
    points = np.eye(RANK)[labels] + spread * rng.standard_normal((m, N, RANK))
    distances = np.linalg.norm(points[:, :, None] - points[:, None], axis=3)
    near = (distances > 0) & (distances <= np.sort(distances)[..., 10, None])
    return (near | near.mT).astype(np.float32), labels

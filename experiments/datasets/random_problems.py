"""Random problems with a known answer. Each trait is drawn on its own, so no default can suit one case."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from experiments.scoring.cosines import unit_rows


class Shape(NamedTuple):
    """m, n, r and K."""

    views: int
    nodes: int
    rank: int
    groups: int


class Problem(NamedTuple):
    """The views, (m, n, n), with NaN where missing and zero rows for absent nodes; the labels; and C."""

    views: np.ndarray
    labels: np.ndarray
    consensus: np.ndarray


SHAPES = (
    Shape(views=3, nodes=120, rank=4, groups=6),
    Shape(views=3, nodes=120, rank=3, groups=3),
    Shape(views=1, nodes=120, rank=3, groups=3),
    Shape(views=2, nodes=240, rank=2, groups=2),
    Shape(views=6, nodes=240, rank=6, groups=10),
    Shape(views=20, nodes=120, rank=4, groups=4),
)
LAWS = "normal", "half zero", "Student", "binary", "counts"
_DISCRETE = "binary", "counts"
_FEWEST_MEMBERS = 8
_MOST_COSINE = 0.8  # between two groups
_LEAST_SINGULAR_VALUE = 0.4  # of the groups' centres
# In multiples of the signal at which the weakest direction of Ω leaves the noise.
_SIGNALS = (2, 3), (2, 3), (3, 8), (3, 8), (8, 60)


def _mirrored(matrices: np.ndarray) -> np.ndarray:
    upper = np.triu(matrices, 1)
    return upper + upper.mT


def _labels(rng: Generator, shape: Shape) -> np.ndarray:
    """Groups of equal sizes, of uneven ones, or with one that holds most nodes."""
    count = shape.groups
    kinds = np.ones(count), rng.dirichlet(np.full(count, 2.0)), np.r_[4.0 * count, np.ones(count - 1)]
    shares = kinds[rng.choice(3, p=[0.4, 0.4, 0.2])]
    first_members = np.arange(_FEWEST_MEMBERS * count) % count
    others = rng.choice(count, shape.nodes - len(first_members), p=shares / shares.sum())
    return rng.permutation(np.r_[first_members, others])


def _centres(rng: Generator, shape: Shape, signed: bool) -> np.ndarray:
    size = shape.groups, shape.rank
    groups = np.arange(shape.groups)
    while True:
        rows = rng.random(size) * (0.1 + (rng.random(size) < 0.4)) * rng.uniform(0.2, 1)
        rows[groups, groups % shape.rank] += rng.uniform(0.5, 1, shape.groups)
        centres = unit_rows(rows * rng.choice([-1, 1], size) if signed else rows)
        are_apart = np.tril(centres @ centres.T, -1).max() < _MOST_COSINE
        if are_apart and np.linalg.svdvals(centres)[-1] > _LEAST_SINGULAR_VALUE:
            return centres


def _degrees(rng: Generator, m: int, n: int) -> np.ndarray:
    """Equal; shared by the views; partly shared; free; or shared, with hubs."""
    kinds = (
        np.ones(n),
        rng.lognormal(0, 0.35, n),
        rng.lognormal(0, 0.3, n) * rng.lognormal(0, 0.25, (m, n)),
        rng.uniform(0.05, 1, (m, n)),
        (1 + rng.pareto(3, n)).clip(max=5),
    )
    degrees = np.broadcast_to(kinds[rng.integers(len(kinds))], (m, n))
    return degrees / np.sqrt(np.mean(degrees**2, axis=1, keepdims=True))


def _observe(rng: Generator, means: np.ndarray, law: str, ratios: np.ndarray) -> np.ndarray:
    """Views with these means, up to a factor each, in which the signal is ``ratios`` times its noise."""
    ratios = ratios[:, None, None]
    if law == "binary":
        chances = means * np.minimum(ratios**2, 1 / np.quantile(means, 0.99))
        return _mirrored(1.0 * (rng.random(means.shape) < chances))
    if law == "counts":
        return _mirrored(1.0 * rng.poisson(means * ratios**2))
    errors = rng.standard_t(3, means.shape) / 1.2 if law == "Student" else rng.normal(size=means.shape)
    if law == "half zero":
        errors *= np.sqrt(2) * (rng.random(means.shape) < 0.5)
    return _mirrored(ratios * means + errors)


def _deviations(rng: Generator, views: np.ndarray, law: str) -> np.ndarray:
    """None, up to 5%, or for real values up to 30% of the entries, at 5 to 50 times their usual size."""
    rates = 0, rng.uniform(0.002, 0.05), rng.uniform(0.1, 0.3)
    rate = rng.choice(rates, p=[0.6, 0.4, 0] if law in _DISCRETE else [3 / 6, 2 / 6, 1 / 6])
    usual = np.mean(np.abs(views), axis=(1, 2), where=views != 0, keepdims=True)
    sizes = rng.uniform(0.5, 1.5, views.shape) if law in _DISCRETE else rng.normal(size=views.shape)
    deviates = rng.random(views.shape) < rate * np.mean(views != 0)
    return _mirrored(rng.uniform(5, 50) * usual * sizes * deviates)


def _with_gaps(rng: Generator, views: np.ndarray) -> np.ndarray:
    """One problem in six misses entries, and one in six nodes. The last view alone holds no node."""
    m, n, _ = views.shape
    kind = rng.integers(6)
    if kind == 0:
        return np.where(_mirrored(rng.random(views.shape) < rng.uniform(0.1, 0.4)), np.nan, views)
    if kind == 1:
        present = (rng.random((m, n)) < 0.75) | (np.arange(m)[:, None] == rng.integers(max(m - 1, 1), size=n))
        return views * present[:, :, None] * present[:, None]
    return views


def draw(rng: Generator, shape: Shape, law: str) -> Problem:
    """A problem with one of the `LAWS` of noise. One in eight has a last view that shows degrees alone."""
    m, n, _, _ = shape
    labels = _labels(rng, shape)
    embedding = _centres(rng, shape, signed=law not in _DISCRETE and rng.random() < 0.25)[labels]
    consensus = embedding @ embedding.T
    blocks = np.tile(consensus, (m, 1, 1))
    if m > 1 and rng.random() < 1 / 8:
        blocks[-1] = consensus.clip(0).mean()
    degrees = _degrees(rng, m, n)
    means = degrees[:, :, None] * blocks * degrees[:, None]

    threshold = np.sqrt(n / m) / np.linalg.svdvals(embedding)[-1] ** 2
    signal = rng.uniform(*rng.choice(_SIGNALS)) * threshold
    views = _observe(rng, means, law, signal * rng.lognormal(0, rng.choice([0, 0.5]), m))
    views = _with_gaps(rng, views + _deviations(rng, views, law))
    units = 10 ** rng.uniform(-2, 2, (m, 1, 1))
    return Problem(views=(units * views).astype(np.float32), labels=labels, consensus=consensus)

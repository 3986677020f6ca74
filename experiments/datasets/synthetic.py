"""Synthetic views of kinds that the paper does not simulate, each with planted groups."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform


class Planted(NamedTuple):
    """Views, (m, n, n), with the true groups and the rank to fit."""

    views: np.ndarray
    labels: np.ndarray
    rank: int


def _symmetric(views: np.ndarray) -> np.ndarray:
    """The upper triangles, mirrored, without loops."""
    upper = np.triu(views, 1).astype(np.float32)
    return upper + upper.mT


def _outer(rows: np.ndarray) -> np.ndarray:
    """Each row's outer product with itself: (m, n) to (m, n, n)."""
    return rows[:, :, None] * rows[:, None, :]


def block_models(
    rng: np.random.Generator, labels: np.ndarray, mean_degrees: np.ndarray, spread: float
) -> np.ndarray:
    """Degree-corrected block models. Log-degrees are shared, but for a part of size ``spread``."""
    m = len(mean_degrees)
    n = len(labels)
    shared = 0.5 * rng.standard_normal(n)
    own = spread * rng.standard_normal((m, n))
    degrees = np.exp(shared + own)
    together = labels[:, None] == labels
    affinity = 1 + rng.uniform(4, 9, (m, 1, 1)) * together
    rates = _outer(degrees) * affinity
    rates *= (mean_degrees / rates.sum(axis=2).mean(axis=1))[:, None, None]
    return _symmetric(rng.random((m, n, n)) < rates)


def features(
    rng: np.random.Generator, labels: np.ndarray, size: int, noise: float, nuisance: float = 0.0
) -> np.ndarray:
    """A table, (n, size): group means, two factors of this view alone, and noise that varies by node."""
    n = len(labels)
    factors = nuisance * rng.standard_normal((n, 2))
    loadings = rng.standard_normal((2, size))
    noise_levels = noise * np.exp(0.3 * rng.standard_normal((n, 1)))
    errors = noise_levels * rng.standard_normal((n, size))
    means = rng.standard_normal((labels.max() + 1, size))
    return means[labels] + factors @ loadings + errors


def binary_layers(rng: np.random.Generator, spread: float = 0.4) -> Planted:
    """Four sparse unweighted layers with uneven degrees."""
    labels = rng.integers(8, size=600)
    views = block_models(rng, labels, mean_degrees=np.array([6, 8, 12, 16]), spread=spread)
    return Planted(views, labels, rank=8)


def many_small_views(rng: np.random.Generator) -> Planted:
    """Thirty very sparse layers of 300 nodes."""
    labels = rng.integers(10, size=300)
    views = block_models(rng, labels, mean_degrees=rng.uniform(1, 4, size=30), spread=0.4)
    return Planted(views, labels, rank=10)


def correlations(rng: np.random.Generator, nuisance: float = 0.0) -> Planted:
    """Dense correlation matrices, from few to many samples."""
    labels = rng.integers(12, size=400)
    tables = [features(rng, labels, size, noise=3.0, nuisance=nuisance) for size in (30, 50, 80, 120)]
    views = np.array([np.corrcoef(table) for table in tables], np.float32)
    return Planted(views, labels, rank=12)


def neighbour_graphs(rng: np.random.Generator) -> Planted:
    """Graphs of the ten nearest neighbours in three noisy feature spaces."""
    labels = rng.integers(10, size=600)
    views = np.zeros((3, len(labels), len(labels)), np.float32)
    for view, size in zip(views, (15, 25, 40), strict=True):
        table = features(rng, labels, size, noise=2.0, nuisance=0.7)
        nearest = np.argsort(-np.corrcoef(table), axis=1)[:, 1:11]  # the first is the node itself
        np.put_along_axis(view, nearest, 1, axis=1)
    return Planted(np.maximum(views, views.mT), labels, rank=10)


def cooccurrences(rng: np.random.Generator) -> Planted:
    """SPPMI of Poisson counts, with word frequencies that differ by source."""
    labels = rng.integers(30, size=600)
    topics = rng.standard_normal((30, 15))
    topics /= np.linalg.norm(topics, axis=1, keepdims=True)
    affinity = np.exp(2.5 * topics @ topics.T)[np.ix_(labels, labels)]
    shared = 0.8 * rng.standard_normal(600)
    own = 0.6 * rng.standard_normal((3, 600))
    rates = _outer(np.exp(shared + own)) * affinity
    mean_counts = np.array([0.05, 0.15, 0.4])
    rates *= (mean_counts / rates.mean(axis=(1, 2)))[:, None, None]
    counts = _symmetric(rng.poisson(rates))

    margins = np.maximum(counts.sum(axis=2), 1)
    lift = counts * counts.sum(axis=(1, 2), keepdims=True) / _outer(margins)
    return Planted(np.log(np.maximum(lift, 1)), labels, rank=15)


def sharp_kernels(rng: np.random.Generator) -> Planted:
    """Gaussian kernels of noisy features, so narrow that the median entry is exp(−10)."""
    labels = rng.integers(12, size=400)
    views = []
    for size in 30, 50, 80, 120:
        squares = pdist(features(rng, labels, size, noise=2.5), "sqeuclidean")
        views.append(np.exp(-10 * squareform(squares / np.median(squares))))
    return Planted(np.array(views, np.float32), labels, rank=12)


def skewed_weights(rng: np.random.Generator, logarithm: bool = False) -> Planted:
    """A sparse planted partition whose edges carry log-normal weights that say nothing of the groups."""
    labels = rng.integers(4, size=300)
    shape = 3, 300, 300
    edges = rng.random(shape) < np.where(labels[:, None] == labels, 0.1, 0.02)
    views = _symmetric(np.where(edges, rng.lognormal(0, 2.5, shape), 0))
    return Planted(np.log1p(views) if logarithm else views, labels, rank=4)


KINDS: dict[str, Callable[[np.random.Generator], Planted]] = {
    "SPPMI": cooccurrences,
    "binary layers": binary_layers,
    "binary layers, degrees differ": partial(binary_layers, spread=1.0),
    "nearest neighbours": neighbour_graphs,
    "correlations": correlations,
    "correlations, private factors": partial(correlations, nuisance=0.6),
    "many small views": many_small_views,
    "sharp kernels": sharp_kernels,
    "log-normal weights": skewed_weights,
    "log-normal weights, after log1p": partial(skewed_weights, logarithm=True),
}

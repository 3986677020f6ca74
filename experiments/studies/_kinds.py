"""Synthetic views of kinds that the paper does not simulate, each with planted groups."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform


class Planted(NamedTuple):
    """Views, (m, n, n), with the true groups and the rank to fit."""

    views: np.ndarray
    labels: np.ndarray
    rank: int


def _mirror(views: np.ndarray) -> np.ndarray:
    upper = np.triu(views, 1).astype(np.float32)
    return upper + upper.transpose(0, 2, 1)


def layers(
    rng: np.random.Generator, labels: np.ndarray, mean_degrees: np.ndarray, spread: float
) -> np.ndarray:
    """Degree-corrected block models. Log-degrees are shared, but for a part of size ``spread``."""
    m, n = len(mean_degrees), len(labels)
    degrees = np.exp(0.5 * rng.standard_normal(n) + spread * rng.standard_normal((m, n)))
    affinity = 1 + rng.uniform(4, 9, (m, 1, 1)) * (labels[:, None] == labels)
    rates = degrees[:, :, None] * degrees[:, None, :] * affinity
    rates *= (mean_degrees / rates.sum(2).mean(1))[:, None, None]
    return _mirror(rng.random((m, n, n)) < rates)


def binary_layers(rng: np.random.Generator, spread: float = 0.4) -> Planted:
    """Four sparse unweighted layers with uneven degrees."""
    labels = rng.integers(8, size=600)
    return Planted(layers(rng, labels, np.array([6, 8, 12, 16]), spread), labels, 8)


def many_small_views(rng: np.random.Generator) -> Planted:
    """Thirty very sparse layers of 300 nodes."""
    labels = rng.integers(10, size=300)
    return Planted(layers(rng, labels, rng.uniform(1, 4, 30), 0.4), labels, 10)


def features(
    rng: np.random.Generator, labels: np.ndarray, size: int, noise: float, nuisance: float
) -> np.ndarray:
    """Group means, two factors that belong to this view alone, and noise that varies by node."""
    n = len(labels)
    factors = nuisance * rng.standard_normal((n, 2)) @ rng.standard_normal((2, size))
    errors = noise * np.exp(0.3 * rng.standard_normal((n, 1))) * rng.standard_normal((n, size))
    return rng.standard_normal((labels.max() + 1, size))[labels] + factors + errors


def correlations(rng: np.random.Generator, nuisance: float = 0.0) -> Planted:
    """Dense correlation matrices, from few to many samples."""
    labels = rng.integers(12, size=400)
    views = [np.corrcoef(features(rng, labels, size, 3.0, nuisance)) for size in (30, 50, 80, 120)]
    return Planted(np.array(views, np.float32), labels, 12)


def neighbour_graphs(rng: np.random.Generator) -> Planted:
    """Graphs of the ten nearest neighbours in three noisy feature spaces."""
    labels = rng.integers(10, size=600)
    views = np.zeros((3, len(labels), len(labels)), np.float32)
    for view, size in zip(views, (15, 25, 40), strict=True):
        nearest = np.argsort(-np.corrcoef(features(rng, labels, size, 2.0, 0.7)), axis=1)[:, 1:11]
        np.put_along_axis(view, nearest, 1, axis=1)
    return Planted(np.maximum(views, views.transpose(0, 2, 1)), labels, 10)


def cooccurrences(rng: np.random.Generator) -> Planted:
    """SPPMI of Poisson counts, with word frequencies that differ by source."""
    labels = rng.integers(30, size=600)
    topics = rng.standard_normal((30, 15))
    topics /= np.linalg.norm(topics, axis=1, keepdims=True)
    frequency = np.exp(0.8 * rng.standard_normal(600) + 0.6 * rng.standard_normal((3, 600)))
    rates = frequency[:, :, None] * frequency[:, None, :] * np.exp(2.5 * topics @ topics.T)[labels][:, labels]
    counts = _mirror(rng.poisson(rates * (np.array([0.05, 0.15, 0.4]) / rates.mean((1, 2)))[:, None, None]))
    margins = np.maximum(counts.sum(2), 1)
    ratio = counts * counts.sum((1, 2))[:, None, None] / (margins[:, :, None] * margins[:, None, :])
    return Planted(np.log(np.maximum(ratio, 1)), labels, 15)


def sharp_kernels(rng: np.random.Generator) -> Planted:
    """Gaussian kernels of noisy features, so narrow that the median entry is exp(−10)."""
    labels = rng.integers(12, size=400)
    squares = [pdist(features(rng, labels, size, 2.5, 0), "sqeuclidean") for size in (30, 50, 80, 120)]
    views = [np.exp(-10 * squareform(each / np.median(each))) for each in squares]
    return Planted(np.array(views, np.float32), labels, 12)


def skewed_weights(rng: np.random.Generator, logarithm: bool = False) -> Planted:
    """A sparse planted partition whose edges carry log-normal weights that say nothing of the groups."""
    labels, shape = rng.integers(4, size=300), (3, 300, 300)
    edges = rng.random(shape) < np.where(labels[:, None] == labels, 0.1, 0.02)
    views = _mirror(edges * rng.lognormal(0, 2.5, shape))
    return Planted(np.log1p(views) if logarithm else views, labels, 4)


KINDS: dict[str, Callable[[np.random.Generator], Planted]] = {
    "SPPMI": cooccurrences,
    "binary layers": binary_layers,
    "binary layers, degrees differ": lambda rng: binary_layers(rng, spread=1.0),
    "nearest neighbours": neighbour_graphs,
    "correlations": correlations,
    "correlations, private factors": lambda rng: correlations(rng, nuisance=0.6),
    "many small views": many_small_views,
    "sharp kernels": sharp_kernels,
    "log-normal weights": skewed_weights,
    "log-normal weights, after log1p": lambda rng: skewed_weights(rng, logarithm=True),
}

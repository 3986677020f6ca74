"""Silhouette × modularity: the score of a number of groups where the model's own mixture does not apply."""

from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from scipy import sparse

from mslbm_jax.fitting.group_search import Search, follows_the_model, no_labels, room_for, search_groups
from mslbm_jax.fitting.points import Points, ample_rank, fitted_points, narrowed
from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.linalg import numpy_unit_rows
from mslbm_jax.numerics.partitions import COINCIDENT

MOST_POINTS = 6000
_NEIGHBOURS = 10
_MOST_ASKED = 2000  # nodes whose neighbours are looked up
_EFFORT = 20
_TINY = 1e-30


def chance_score(counts: np.ndarray, rank: int) -> np.ndarray:
    """What a random graph stays below, or one cloud of six or more features. It was found by experiment."""
    return (2.7 + np.log(counts) + 10 / max(rank, 3)) / 20


def _silhouette(rows: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    """The weighted mean silhouette of unit rows, with distances to centres for those to all nodes."""
    nodes = np.arange(len(rows))
    group_weights = np.bincount(labels, weights)[labels]
    centres = sparse.csr_array((weights / group_weights, (labels, nodes))) @ rows
    distances = np.sqrt(np.maximum(1 + np.sum(centres**2, axis=1) - 2 * rows @ centres.T, COINCIDENT))
    # The distance to the centre of the rest of the group, so that small groups have no advantage.
    rest = group_weights - weights
    inside = distances[nodes, labels] * group_weights / rest.clip(_TINY)
    distances[nodes, labels] = np.inf
    outside = distances.min(axis=1)
    return float(np.average((outside - inside) / np.maximum(outside, inside) * (rest > 0), weights=weights))


def _neighbour_links(rows: np.ndarray) -> sparse.coo_array:
    """Links of total weight one from nodes to their nearest, but none twice as far as the second nearest."""
    n = len(rows)
    asked = np.arange(0, n, int(np.ceil(n / _MOST_ASKED)))
    count = min(_NEIGHBOURS, n - 1)
    squares = 2 - 2 * rows[asked] @ rows.T
    squares[np.arange(len(asked)), asked] = np.inf
    nearest = np.argpartition(squares, count - 1, axis=1)[:, :count]
    squares = np.take_along_axis(squares, nearest, axis=1).clip(COINCIDENT)
    second_nearest = np.sort(squares)[:, :2].max(axis=1, keepdims=True)
    is_linked = squares <= 4 * second_nearest
    shares = is_linked / is_linked.sum(axis=1, keepdims=True) / len(asked)
    return sparse.coo_array((shares.ravel(), (asked.repeat(count), nearest.ravel())))


def _modularity(links: sparse.coo_array, labels: np.ndarray) -> float:
    inside = links.data @ (labels[links.row] == labels[links.col])
    by_chance = np.sum((np.bincount(labels) / len(labels)) ** 2)
    return float(inside - by_chance)


def sampled_points(fit: Fit | DirectedFit) -> Points:
    """The fit's points in NumPy arrays; of very many, a random sample of those that have a weight."""
    points = jax.device_get(fitted_points(fit))
    if len(points.weights) <= MOST_POINTS:
        return points
    order = np.random.default_rng(0).permutation(len(points.weights))
    sample = order[np.argsort(points.weights[order] == 0, kind="stable")[:MOST_POINTS]]
    return Points(*(part[sample] for part in points))


def scorer(fit: Fit | DirectedFit, points: Points, key: Array) -> Callable[[int], float]:
    """The function that groups these points into K groups, and scores them."""
    n, width = points.directions.shape
    is_placed = points.weights > 0
    directions = np.asarray(points.directions[is_placed])
    weights = np.asarray(points.weights[is_placed], float)
    values, axes = np.linalg.eigh((weights * directions.T) @ directions)
    # These are as far apart as the rows of C, with the strongest axis first.
    rows = (directions @ axes * np.sqrt(values.clip(0)))[:, ::-1]
    links = _neighbour_links(numpy_unit_rows(directions))

    def score(count: int) -> float:
        kept = ample_rank(count) * len(sides(fit))
        seen = narrowed(points, points, kept) if kept < width else points
        search = Search(
            num_groups=count, round_groups=follows_the_model(fit), key=key, effort=_EFFORT, rounds=0
        )
        found = search_groups(seen, search, no_labels(n), room_for(count, n))
        used, labels = np.unique(np.asarray(found.labels)[is_placed], return_inverse=True)
        if len(used) < count:
            return 0.0
        silhouette = _silhouette(numpy_unit_rows(rows[:, : count + 1]), weights, labels)
        return max(_modularity(links, labels), 0) * silhouette

    return score

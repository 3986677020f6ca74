"""The number of groups where the model holds: a Student mixture with each node's own variance.

In the model, the rows of a group differ by noise alone, and the fit says how much noise each row has. K is
the number with the best integrated classification likelihood (ICL).
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.spatial.distance import cdist
from scipy.special import softmax

from mslbm_jax.fitting.group_search import Search, no_labels, search_groups
from mslbm_jax.fitting.points import Points
from mslbm_jax.fitting.records import Fit, used_rank

_TAILS = 8  # the degrees of freedom of Student's law
_PRIOR_FREEDOM = 5  # of the prior on a group's scale
_ROUNDS = 15
_EFFORT = 40
_LEAST_SCALE = 0.7  # of the fit's variances. Groups are not split to look tighter than the noise allows.
_HEAVIEST_QUANTILE = 0.7  # k-means counts no node more than one at this quantile of the precisions
_TINY = 1e-30


class Nodes(NamedTuple):
    """The rows of U in coordinates in which their noise is round, (n, r); and their precisions, (n,)."""

    points: np.ndarray
    precisions: np.ndarray


class MixtureFit(NamedTuple):
    """A mixture's ICL, and its variances as a multiple of those that the fit gives."""

    criterion: float
    scale: float


def whitened_nodes(fit: Fit) -> Nodes:
    """Row i has about the covariance ``(p_i B)⁻¹``, for the mean B of the ``X_sᵀ V_s X_s`` at trace one."""
    fit = jax.device_get(fit)
    is_present = fit.degrees > 0
    mean_weights = np.sum(fit.node_weights * is_present, axis=1) / np.maximum(is_present.sum(axis=1), 1)
    entry_precisions = (fit.weights > 0) / np.maximum(np.asarray(fit.noise * mean_weights, float), _TINY) ** 2
    squares = fit.node_weights * np.square(fit.degrees, dtype=float)
    precisions = (entry_precisions * squares.sum(axis=1)) @ squares
    embedding = np.asarray(fit.embedding, float)
    values, axes = np.linalg.eigh((precisions * embedding.T) @ embedding / max(precisions.sum(), _TINY))
    return Nodes(points=embedding @ (axes * np.sqrt(values.clip(0))), precisions=precisions)


def _first_labels(nodes: Nodes, count: int, capacity: int, key: Array, like: Fit) -> np.ndarray:
    precisions = nodes.precisions / nodes.precisions.max()
    weights = precisions.clip(max=np.quantile(precisions[precisions > 0], _HEAVIEST_QUANTILE))
    directions, masses = jax.device_put(
        [part.astype(like.embedding.dtype) for part in (nodes.points, weights)]
    )
    points = Points(directions=directions, weights=masses, precisions=masses)
    search = Search(num_groups=count, round_groups=True, key=key, effort=_EFFORT, rounds=0)
    return np.asarray(search_groups(points, search, no_labels(len(weights)), capacity).labels)


def fit_student_mixture(nodes: Nodes, count: int, capacity: int, key: Array, fit: Fit) -> MixtureFit:
    """EM from the groups of k-means, which is compiled for ``capacity`` groups."""
    is_placed = nodes.precisions > 0
    labels = _first_labels(nodes, count, capacity, key, fit)[is_placed]
    points = nodes.points[is_placed]
    precisions = nodes.precisions[is_placed, None]
    n = len(points)
    dimensions = max(used_rank(fit) - 1, 1)  # of the sphere

    chances = 1.0 * (labels[:, None] == np.arange(count))
    pulls = chances
    scales = np.ones(count)
    for _ in range(_ROUNDS):
        weights = pulls * precisions
        centres = weights.T @ points / weights.sum(axis=0)[:, None].clip(_TINY)
        distances = precisions * cdist(points, centres, "sqeuclidean")
        log_tails = (_TAILS + dimensions) / 2 * np.log1p(distances / scales / _TAILS)
        logs = np.log(chances.mean(axis=0) + _TINY) - log_tails - dimensions / 2 * np.log(scales)
        chances = softmax(logs, axis=1)
        pulls = chances * (_TAILS + dimensions) / (_TAILS + distances / scales)

        # The noise of edges and counts differs by group, so each has a scale, drawn toward the common one.
        squares = np.sum(pulls * distances, axis=0)
        common_scale = squares.sum() / n / dimensions
        freedom = dimensions * chances.sum(axis=0) + _PRIOR_FREEDOM
        scales = np.maximum((squares + _PRIOR_FREEDOM * common_scale) / freedom, _LEAST_SCALE)

    parameters = count * (dimensions + 2)  # a centre, a share and a scale
    criterion = logs.max(axis=1).sum() - parameters / 2 * np.log(n)
    return MixtureFit(criterion=float(criterion), scale=float(common_scale))

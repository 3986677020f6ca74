"""The number of groups, from a fit alone. ``docs/groups.md`` gives the reasons."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import sparse

from mslbm_jax.defaults.group_mixture import MixtureFit, fit_student_mixture, whitened_nodes
from mslbm_jax.defaults.structure import CHANCE
from mslbm_jax.fitting.group_search import Search, follows_the_model, no_labels, search_groups
from mslbm_jax.fitting.points import Points, ample_rank, fitted_points, narrowed
from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.choice import Choice
from mslbm_jax.numerics.partitions import COINCIDENT

_MOST_POINTS, _MOST_GROUPS = 6000, 1500
_NEIGHBOURS, _MOST_ASKED = 10, 2000
_AGREED, _ABOVE = 2 / 3, 5 / 4  # multiples of `_shapeless`
_CLEAR = 0.3  # a vocabulary scores less
_EFFORT = 20
_MOST_SCALE = 2.0  # of the variance that noise explains; looser groups are not the model's
_PAST_THE_BEST = 3  # candidates that are tried beyond the best


class GroupCount(NamedTuple):
    """What a fit says about the number of groups.

    Attributes:
        choice: K, which is 1 where there is no structure, and the score of each K tried.
        others: Other numbers that score nearly as well, at least a factor of two apart, in order.
        stands_out: Whether there are clear groups. A continuum, such as a vocabulary, has none.
        halved: The score of twice as many groups, as a share of the best. Real groups lose by being halved,
            where patches of a continuum can be cut at any size.
        by_mixture: Whether the scores are the ICL of the model's own mixture, for each node.
    """

    choice: Choice
    others: list[int]
    stands_out: bool
    halved: float
    by_mixture: bool = False


def room_for(count: int, n: int) -> int:
    """The number of groups, from a few sizes, for which to compile a search for ``count`` among n points."""
    return min(next(size for size in (64, 256, _MOST_GROUPS, count) if size >= count), n)


def group_candidates(n: int) -> list[int]:
    """Numbers of groups for n nodes, each about a third above the last."""
    most = max(min(n // 3, _MOST_GROUPS), min(n, 2))
    return (
        np.unique(np.geomspace(min(n, 2), most, 1 + round(np.log(most) / np.log(1.33))).round())
        .astype(int)
        .tolist()
    )


def _shapeless(count: Any, rank: int) -> Any:
    """The score that chance stays below: that of a random graph, or of one cloud of six or more features."""
    return (2.7 + np.log(count) + 10 / max(rank, 3)) / 20


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-30)


def _silhouette(rows: np.ndarray, weights: np.ndarray, labels: np.ndarray) -> float:
    """The weighted mean silhouette of unit rows, with distances to centres for those to all nodes."""
    nodes, mass = np.arange(len(rows)), np.bincount(labels, weights)
    centres = sparse.csr_array((weights / mass[labels], (labels, nodes))) @ rows
    distances = np.sqrt(np.maximum(1 + np.sum(centres**2, 1) - 2 * rows @ centres.T, COINCIDENT))
    # The distance to the centre of the rest of the group, so that small groups have no advantage.
    rest = mass[labels] - weights
    inside = distances[nodes, labels] * mass[labels] / rest.clip(1e-30)
    distances[nodes, labels] = np.inf
    outside = distances.min(1)
    return float(np.average((outside - inside) / np.maximum(outside, inside) * (rest > 0), weights=weights))


def _neighbours(rows: np.ndarray) -> sparse.coo_array:
    """Links of total weight one from nodes to their nearest, but none twice as far as the second nearest."""
    asked = np.arange(len(rows))[:: -(-len(rows) // _MOST_ASKED)]
    squares, count = 2 - 2 * rows[asked] @ rows.T, min(_NEIGHBOURS, len(rows) - 1)
    squares[np.arange(len(asked)), asked] = np.inf
    near = np.argpartition(squares, count - 1, axis=1)[:, :count]
    squares = np.take_along_axis(squares, near, 1).clip(COINCIDENT)
    linked = squares <= 4 * np.sort(squares)[:, :2].max(1, keepdims=True)
    shares = linked / linked.sum(1, keepdims=True) / len(asked)
    return sparse.coo_array((shares.ravel(), (asked.repeat(count), near.ravel())))


def _scores(fit: Fit | DirectedFit, key: Array) -> dict[int, float]:
    """The score of each K on a coarse grid, and on finer ones around the best."""
    points = jax.device_get(fitted_points(fit))
    if len(points.weights) > _MOST_POINTS:
        order = np.random.default_rng(0).permutation(len(points.weights))
        sample = order[np.argsort(points.weights[order] == 0, kind="stable")[:_MOST_POINTS]]
        points = Points(*(part[sample] for part in points))
    present, scores = points.weights > 0, {1: 0.0}
    directions, weights = points.directions[present], points.weights[present].astype(float)
    if len(weights) < 3:
        return scores
    values, axes = (part[..., ::-1] for part in np.linalg.eigh((weights * directions.T) @ directions))
    rows = directions @ axes * np.sqrt(values.clip(0))  # as far apart as the rows of C, strongest axis first
    links, coarse = _neighbours(_unit(directions)), group_candidates(len(weights))

    def score(count: int) -> None:
        most, kept = room_for(count, len(present)), ample_rank(count) * len(sides(fit))
        seen = narrowed(points, points, kept) if kept < len(axes) else points
        search = Search(
            num_groups=count, round_groups=follows_the_model(fit), key=key, effort=_EFFORT, rounds=0
        )
        found = search_groups(seen, search, no_labels(len(present)), most).labels
        labels = np.unique(np.asarray(found)[present], return_inverse=True)[1]
        scores[count] = 0.0
        if labels.max() + 1 == count:
            inside = links.data @ (labels[links.row] == labels[links.col])
            modularity = inside - np.sum((np.bincount(labels) / len(labels)) ** 2)
            scores[count] = max(modularity, 0) * _silhouette(_unit(rows[:, : count + 1]), weights, labels)

    def best() -> int:
        return max(sorted(scores), key=scores.__getitem__)

    for place, count in enumerate(coarse):
        score(count)
        # Beyond the rank no new direction comes in, so a score that falls there will not recover.
        beyond = count > max(int(directions.any(0).sum()), 4 * best())
        if beyond and scores[count] < scores[coarse[max(place - 3, 0)]]:
            break
    for spread in (1.33, 1.06):
        near = np.geomspace(best() / spread, best() * spread, 9).round().clip(coarse[0], coarse[-1])
        for count in {*near.astype(int).tolist()} - {*scores}:
            score(count)
    return scores


def _supported(counts: np.ndarray, scores: np.ndarray, least: float) -> list[int]:
    """The numbers that score at least this much, best first, without those near a better one."""
    named: list[int] = []
    for count in counts[np.argsort(-scores, kind="stable")[: np.sum(scores >= least)]].tolist():
        if all(max(count, other) >= 2 * min(count, other) for other in named):
            named.append(count)
    return named


def _count_by_mixture(fit: Fit, key: Array) -> GroupCount | None:
    """The K of the best mixture, unless its groups are looser than the noise explains."""
    nodes = whitened_nodes(fit)
    n = len(nodes.precisions)
    placed = int(np.count_nonzero(nodes.precisions))
    if placed < 3 or n > _MOST_POINTS:
        return None
    tried: dict[int, MixtureFit] = {}

    def attempt(count: int) -> None:
        tried[count] = fit_student_mixture(nodes, count, room_for(count, n), key, fit)

    def best() -> int:
        return max(sorted(tried), key=lambda count: tried[count].criterion)

    rank = int(np.asarray(fit.embedding).any(axis=0).sum())
    coarse = [1, *group_candidates(placed)]
    for place, count in enumerate(coarse):
        attempt(count)
        if count > rank and place >= coarse.index(best()) + _PAST_THE_BEST:
            break
    for spread in (1.33, 1.06):
        near = np.geomspace(best() / spread, best() * spread, 9).round().clip(1, coarse[-1])
        for count in {*near.astype(int).tolist()} - {*tried}:
            attempt(count)
    if tried[best()].scale > _MOST_SCALE:
        return None
    counts = np.array(sorted(tried))
    gains = np.array([tried[count].criterion - tried[1].criterion for count in counts]) / placed
    choice = Choice(*jax.device_put((np.int32(best()), counts, gains)))
    return GroupCount(choice=choice, others=[], stands_out=best() > 1, halved=0.0, by_mixture=True)


def count_groups(fit: Fit | DirectedFit, key: Array | None = None) -> GroupCount:
    """`choose_groups`, with the other numbers that the fit supports, and whether groups stand out."""
    if isinstance(fit, Fit) and follows_the_model(fit):
        by_mixture = _count_by_mixture(fit, key_or_default(key))
        if by_mixture is not None:
            return by_mixture
    tried = _scores(fit, key_or_default(key))
    counts, scores = np.array(sorted(tried)), np.array([tried[count] for count in sorted(tried)])
    chance, top = _shapeless(counts, int(np.asarray(sides(fit)[0]).any(0).sum())), scores.max()
    named, stands_out, halved = [1], False, 1.0
    # Views that agree with each other hold something, even if it has little shape.
    if np.any(scores > chance * (_AGREED if np.max(fit.agreement) > CHANCE else 1)):
        halved = float(np.interp(2 * counts[scores.argmax()], counts, scores) / top)
        stands_out = halved < 0.5 or bool(np.any(scores > np.maximum(_CLEAR, _ABOVE * chance)))
        named = _supported(counts, scores, top * (0.75 if stands_out else 0.5))
    choice = Choice(*jax.device_put((np.int32(named[0]), counts, scores)))
    return GroupCount(choice, sorted(named[1:]), stands_out, halved)


def choose_groups(fit: Fit | DirectedFit, *, key: Array | None = None) -> Choice:
    """Choose the number of groups.

    Where the fit is not filtered and noise explains the spread within groups, K is that of the likeliest
    mixture in which each node has its own variance. Otherwise it is the K whose groups have the largest
    silhouette × modularity, or 1 if chance would do as well. The silhouette is taken in the K + 1 leading
    directions, and the modularity among nearest neighbours in the embedding. K runs up to n/3 or 1,500. Of
    more than 6,000 nodes a random sample stands for all. Not jittable, as the result sets a shape.

    Returns:
        K, and the score of each K tried.
    """
    return count_groups(fit, key).choice

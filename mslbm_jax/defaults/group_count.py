"""The number of groups, from a fit alone. ``docs/groups.md`` gives the reasons."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from mslbm_jax.defaults.group_mixture import MixtureFit, fit_student_mixture, whitened_nodes
from mslbm_jax.defaults.group_scores import MOST_POINTS, chance_score, sampled_points, scorer
from mslbm_jax.defaults.structure import CHANCE
from mslbm_jax.fitting.group_search import MOST_GROUPS, follows_the_model, room_for
from mslbm_jax.fitting.records import DirectedFit, Fit, sides, used_rank
from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.choice import Choice

_FEWEST_NODES = 3
_COARSE_RATIO = 1.33  # of two candidates in a row
_FINE_RATIO = 1.06
_FINE_CANDIDATES = 9
_PAST_THE_BEST = 3  # coarse candidates
_MOST_SCALE = 10.0  # of the variance that noise explains. Uneven noise, as of edges, can reach five.
_FEWEST_MEMBERS = 5  # on average; smaller groups are clumps of dependent noise
_AGREED = 2 / 3  # of the chance score. Views that agree hold something, even if it has little shape.
_ABOVE_CHANCE = 5 / 4
_CLEAR_SCORE = 0.3  # a vocabulary scores less
_CLEAR_LOSS = 0.5  # of the best score, by twice as many groups
_RIVAL_OF_CLEAR_GROUPS = 0.75  # of the best score
_RIVAL_IN_A_CONTINUUM = 0.5
_VOCABULARY_KEEPS = 0.6  # of the best score, with twice as many groups
_NEAR_SYNONYMS = 10  # in a group of a vocabulary, on average


class GroupCount(NamedTuple):
    """What a fit says about the number of groups.

    Attributes:
        choice: K, which is 1 where there is no structure, and the score of each K tried.
        others: Other numbers that score nearly as well, at least a factor of two apart, in order.
        stands_out: Whether there are clear groups. A continuum, such as a vocabulary, has none.
        halved: The score of twice as many groups, as a share of the best. Real groups lose by being halved,
            where patches of a continuum can be cut at any size.
        by_mixture: Whether the scores are the ICL of the model's own mixture, for each node.
        by_size: Whether K is that of groups of near synonyms, and the numbers that score best are ``others``.
    """

    choice: Choice
    others: list[int]
    stands_out: bool
    halved: float
    by_mixture: bool = False
    by_size: bool = False


def group_candidates(n: int) -> list[int]:
    """Numbers of groups for n nodes, each about a third above the last."""
    least = min(n, 2)
    most = max(min(n // 3, MOST_GROUPS), least)
    count = 1 + round(np.log(most) / np.log(_COARSE_RATIO))
    return np.unique(np.geomspace(least, most, count).round()).astype(int).tolist()


def _best(scores: dict[int, float]) -> int:
    """Of equal scores, the smallest K."""
    return max(sorted(scores), key=scores.__getitem__)


def _search(
    score: Callable[[int], float], coarse: list[int], is_past_the_best: Callable[[dict[int, float]], bool]
) -> dict[int, float]:
    """The scores on a coarse grid, as far as they are needed, and on two finer ones around the best."""
    scores = {}
    for count in coarse:
        scores[count] = score(count)
        if is_past_the_best(scores):
            break
    for ratio in _COARSE_RATIO, _FINE_RATIO:
        near = _best(scores) * np.geomspace(1 / ratio, ratio, _FINE_CANDIDATES)
        for count in set(near.round().clip(coarse[0], coarse[-1]).astype(int).tolist()) - set(scores):
            scores[count] = score(count)
    return scores


def _choice(best: int, counts: np.ndarray, scores: np.ndarray) -> Choice:
    return Choice(
        best=jax.device_put(np.int32(best)), candidates=jax.device_put(counts), scores=jax.device_put(scores)
    )


def _count_by_mixture(fit: Fit, key: Array) -> GroupCount | None:
    """The K of the best mixture, unless its groups are tiny, or looser than the noise explains."""
    nodes = whitened_nodes(fit)
    n = len(nodes.precisions)
    placed = int(np.count_nonzero(nodes.precisions))
    if placed < _FEWEST_NODES or n > MOST_POINTS:
        return None

    @cache
    def mixture(count: int) -> MixtureFit:
        return fit_student_mixture(nodes, count, room_for(count, n), key, fit)

    def gain(count: int) -> float:
        return (mixture(count).criterion - mixture(1).criterion) / placed

    def is_past_the_best(gains: dict[int, float]) -> bool:
        return max(gains) > used_rank(fit) and sum(count > _best(gains) for count in gains) >= _PAST_THE_BEST

    gains = _search(gain, [1, *group_candidates(placed)], is_past_the_best)
    best = _best(gains)
    if best > 1 and (mixture(best).scale > _MOST_SCALE or placed < _FEWEST_MEMBERS * best):
        return None
    counts = np.array(sorted(gains))
    choice = _choice(best, counts, np.array([gains[count] for count in counts]))
    return GroupCount(choice=choice, others=[], stands_out=best > 1, halved=0.0, by_mixture=True)


def _scores(fit: Fit | DirectedFit, key: Array) -> dict[int, float]:
    """Silhouette × modularity for each K tried."""
    points = sampled_points(fit)
    placed = int(np.count_nonzero(points.weights))
    if placed < _FEWEST_NODES:
        return {1: 0.0}

    def is_past_the_best(scores: dict[int, float]) -> bool:
        """Beyond the rank no new direction comes in, so a score that falls there will not recover."""
        recent = sorted(scores)[-1 - _PAST_THE_BEST :]
        is_beyond = recent[-1] > max(len(sides(fit)) * used_rank(fit), 4 * _best({1: 0.0} | scores))
        return is_beyond and scores[recent[-1]] < scores[recent[0]]

    return {1: 0.0} | _search(scorer(fit, points, key), group_candidates(placed), is_past_the_best)


def _supported(counts: np.ndarray, scores: np.ndarray, least: float) -> list[int]:
    """The numbers that score at least this much, best first, without those near a better one."""
    best_first = np.argsort(-scores, kind="stable")
    supported: list[int] = []
    for count in counts[best_first[scores[best_first] >= least]].tolist():
        if all(max(count, other) >= 2 * min(count, other) for other in supported):
            supported.append(count)
    return supported


def count_by_scores(fit: Fit | DirectedFit, key: Array) -> GroupCount:
    """The K with the largest silhouette × modularity, or 1 if chance would do as well."""
    tried = _scores(fit, key)
    counts = np.array(sorted(tried))
    scores = np.array([tried[count] for count in counts])
    chance = chance_score(counts, used_rank(fit))
    views_agree = np.max(fit.agreement) > CHANCE
    if np.all(scores <= chance * (_AGREED if views_agree else 1)):
        return GroupCount(choice=_choice(1, counts, scores), others=[], stands_out=False, halved=1.0)

    halved = float(np.interp(2 * _best(tried), counts, scores) / scores.max())
    is_high = np.any(scores > np.maximum(_CLEAR_SCORE, _ABOVE_CHANCE * chance))
    stands_out = bool(halved < _CLEAR_LOSS or is_high)
    least = scores.max() * (_RIVAL_OF_CLEAR_GROUPS if stands_out else _RIVAL_IN_A_CONTINUUM)
    best, *others = _supported(counts, scores, least)
    choice = _choice(best, counts, scores)
    return GroupCount(choice=choice, others=sorted(others), stands_out=stands_out, halved=halved)


def _count_near_synonyms(fit: Fit, counted: GroupCount) -> GroupCount:
    """A vocabulary can be cut at any size, and its best score is at a few broad fields, which say little."""
    best = int(counted.choice.best)
    fine = min(round(np.count_nonzero(np.any(fit.embedding, axis=1)) / _NEAR_SYNONYMS), MOST_GROUPS)
    if counted.stands_out or counted.halved < _VOCABULARY_KEEPS or best == 1 or fine < 2 * best:
        return counted
    coarser = sorted(count for count in [best, *counted.others] if 2 * count <= fine)
    choice = counted.choice._replace(best=jax.device_put(np.int32(fine)))
    return counted._replace(choice=choice, others=coarser, by_size=True)


def count_groups(fit: Fit | DirectedFit, key: Array | None = None) -> GroupCount:
    """`choose_groups`, with the other numbers that the fit supports, and whether groups stand out."""
    key = key_or_default(key)
    if isinstance(fit, Fit) and fit.sppmi is not None:
        return _count_near_synonyms(fit, count_by_scores(fit, key))
    by_mixture = _count_by_mixture(fit, key) if isinstance(fit, Fit) and follows_the_model(fit) else None
    return by_mixture or count_by_scores(fit, key)


def choose_groups(fit: Fit | DirectedFit, *, key: Array | None = None) -> Choice:
    """Choose the number of groups.

    Where the fit is not filtered and noise explains the spread within groups, K is that of the likeliest
    mixture in which each node has its own variance. Otherwise it is the K whose groups have the largest
    silhouette × modularity, or 1 if chance would do as well. The silhouette is taken in the K + 1 leading
    directions, and the modularity among nearest neighbours in the embedding. K runs up to n/3 or 1,500. Of
    more than 6,000 nodes a random sample stands for all. Not jittable, as the result sets a shape.

    Where no K stands out in a fit of counts, K is a tenth of the nodes, for groups of near synonyms.

    Returns:
        K, and the score of each K tried.
    """
    return count_groups(fit, key).choice

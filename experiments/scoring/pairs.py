"""Score an embedding on pairs of nodes that are known to be related, or were rated."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from experiments.datasets.vocabularies import Pairs
from experiments.scoring import cosines
from mslbm_jax import metrics

FALSE_POSITIVE_RATES = np.array([0.01, 0.05, 0.1])
RANDOM_PAIRS = 20_000


class Score(NamedTuple):
    """A measure on the pairs themselves, which are resample 0, or on a bootstrap resample of them."""

    measure: str
    resample: int
    value: float


def unrelated_pairs(related: np.ndarray, num_nodes: int) -> np.ndarray:
    """The same nodes in random pairs that are not listed, so that popular nodes have no advantage."""

    def codes(pairs: np.ndarray) -> np.ndarray:
        """One number for each unordered pair."""
        return pairs.min(axis=1) * num_nodes + pairs.max(axis=1)

    rng = np.random.default_rng(0)
    first, second = (rng.choice(nodes, RANDOM_PAIRS) for nodes in related.T)
    drawn = np.column_stack([first, second])
    listed = np.isin(codes(drawn.astype(np.int64)), codes(related.astype(np.int64)))
    return drawn[~listed & (first != second)]


def _samples(values: np.ndarray, resamples: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The positions of all values, and then of each resample. They come sorted, which makes ranking cheap."""
    order = np.argsort(values)
    yield order
    for _ in range(resamples):
        drawn = rng.integers(len(values), size=len(values))
        times_drawn = np.bincount(drawn, minlength=len(values))
        yield np.repeat(order, times_drawn[order])


def _rated_scores(
    unit: np.ndarray, nodes: np.ndarray, ratings: np.ndarray, resamples: int
) -> Iterator[Score]:
    found = cosines.of_pairs(unit, nodes)
    for resample, rows in enumerate(_samples(found, resamples, np.random.default_rng(0))):
        yield Score("Spearman", resample, float(metrics.spearman(found[rows], ratings[rows])))


def _related_scores(unit: np.ndarray, nodes: np.ndarray, resamples: int) -> Iterator[Score]:
    related = cosines.of_pairs(unit, nodes)
    unrelated = cosines.of_pairs(unit, unrelated_pairs(nodes, len(unit)))
    rng = np.random.default_rng(0)
    samples = zip(_samples(related, resamples, rng), _samples(unrelated, resamples, rng), strict=True)
    for resample, (related_rows, unrelated_rows) in enumerate(samples):
        positives = related[related_rows]
        negatives = unrelated[unrelated_rows]
        yield Score("AUC", resample, float(metrics.auc(positives, negatives)))
        true_positive_rates = metrics.tpr_at_fpr(positives, negatives, FALSE_POSITIVE_RATES)
        for rate, value in zip(FALSE_POSITIVE_RATES, true_positive_rates, strict=True):
            yield Score(f"TPR at {rate:.0%}", resample, float(value))


def scores(points: ArrayLike, known: Mapping[str, Pairs], resamples: int) -> Iterator[Score]:
    """Spearman's correlation for rated pairs, and the AUC and true positive rates for related ones.

    Every method gets the same resamples, so that their scores can be compared in pairs.
    """
    unit = cosines.unit_rows(points)
    for name, pairs in known.items():
        if pairs.ratings is None:
            own = _related_scores(unit, pairs.nodes, resamples)
        else:
            own = _rated_scores(unit, pairs.nodes, pairs.ratings, resamples)
        for score in own:
            yield score._replace(measure=f"{name}: {score.measure}")

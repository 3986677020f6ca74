"""Scores of a fit against pairs of nodes that are known to be related, or that have ratings."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from mslbm_jax.app.analysis.any_fit import AnyFit, embeddings_of
from mslbm_jax.app.inputs.tables.known import Pairs
from mslbm_jax.metrics import auc, spearman, tpr_at_fpr

FEWEST_PAIRS = 3
_FEWEST_RANDOM_PAIRS = 20_000
_FALSE_POSITIVE_RATES = (0.01, 0.05, 0.1)

NodePairs: TypeAlias = np.ndarray | Sequence[Sequence[int]]
"""Positions of nodes, as an array (p, 2) or as the list of lists that a summary stores. It may be empty."""


class KnownPairs(NamedTuple):
    """Pairs to score a fit by.

    Attributes:
        nodes: Positions of nodes, (p, 2).
        ratings: One for each pair, (p,), or None if the pairs are simply related.
        links: Pairs that the fit drew together. They are never drawn as random pairs to compare with.
    """

    nodes: np.ndarray
    ratings: np.ndarray | None
    links: NodePairs = ()

    @classmethod
    def of(cls, pairs: Pairs) -> "KnownPairs":
        """The pairs that were read from the caller's data."""
        return cls(nodes=np.column_stack([pairs.first, pairs.second]), ratings=pairs.scores)

    def take(self, rows: np.ndarray) -> "KnownPairs":
        """Some of the pairs, by position or by mask."""
        ratings = None if self.ratings is None else self.ratings[rows]
        return self._replace(nodes=self.nodes[rows], ratings=ratings)

    def without(self, links: NodePairs) -> "KnownPairs":
        """The pairs that are not among these links."""
        is_link = np.isin(pair_codes(self.nodes), pair_codes(links))
        return self.take(~is_link)._replace(links=links)


def pair_codes(pairs: NodePairs) -> np.ndarray:
    """One integer for each pair, the same whichever node comes first."""
    lower, higher = np.sort(np.asarray(pairs, np.int64).reshape(-1, 2), axis=1).T
    return lower * 2**32 + higher


def random_pairs(related: np.ndarray, links: NodePairs = ()) -> np.ndarray:
    """Unrelated pairs, drawn from the nodes of the related ones so that popular nodes have no advantage."""
    rng = np.random.default_rng(0)
    size = max(len(related), _FEWEST_RANDOM_PAIRS)
    first = rng.choice(related[:, 0], size)
    second = rng.choice(related[:, 1], size)
    drawn = np.column_stack([first, second])
    known_codes = np.concatenate([pair_codes(related), pair_codes(links)])
    unrelated = (first != second) & ~np.isin(pair_codes(drawn), known_codes)
    if not unrelated.any():
        raise ValueError(
            "every pair of these nodes is listed as related, so there is nothing to compare with"
        )
    return drawn[unrelated]


def _consensus_at(fit: AnyFit, pairs: np.ndarray) -> np.ndarray:
    """The entries of C at some pairs."""
    embeddings = embeddings_of(fit)
    sources = embeddings[0][pairs[:, 0]]
    targets = embeddings[-1][pairs[:, 1]]
    return np.sum(sources * targets, axis=1)


def score_pairs(fit: AnyFit, known: KnownPairs) -> dict[str, float]:
    """Score the entries of C at the known pairs.

    Pairs with differing ratings get Spearman's correlation. Others are compared with random pairs, by the
    AUC and by the true positive rate at a few false positive rates.
    """
    if len(known.nodes) < FEWEST_PAIRS:
        raise ValueError(f"a score needs at least {FEWEST_PAIRS} pairs, but there are {len(known.nodes)}")
    at_known = _consensus_at(fit, known.nodes)
    if known.ratings is not None and np.ptp(known.ratings) > 0:
        return {"Spearman": float(spearman(at_known, known.ratings))}
    at_random = _consensus_at(fit, random_pairs(known.nodes, known.links))
    scores = {"AUC": float(auc(at_known, at_random))}
    for rate in _FALSE_POSITIVE_RATES:
        scores[f"TPR at FPR {rate:.0%}"] = float(tpr_at_fpr(at_known, at_random, rate))
    return scores

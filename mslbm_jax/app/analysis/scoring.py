"""Scores of a fit against pairs that are known to be related, or rated."""

from typing import Any, NamedTuple

import numpy as np

from mslbm_jax.app.inputs.tables.known import Pairs
from mslbm_jax.fitting.records import DirectedFit, Fit, sides
from mslbm_jax.metrics import auc, spearman, tpr_at_fpr

FEWEST_PAIRS = 3
_FEWEST_RANDOM_PAIRS = 20_000


class KnownPairs(NamedTuple):
    """Positions of nodes, (p, 2), and their ratings, (p,), or None if they are simply related.

    The ``links`` shaped the fit, so none is ever drawn as a random pair.
    """

    nodes: np.ndarray
    ratings: np.ndarray | None
    links: Any = ()

    @classmethod
    def of(cls, pairs: Pairs) -> "KnownPairs":
        """The pairs that were read from a file."""
        return cls(np.column_stack([pairs.first, pairs.second]), pairs.scores)

    def take(self, rows: np.ndarray) -> "KnownPairs":
        """Some of the pairs."""
        return KnownPairs(self.nodes[rows], None if self.ratings is None else self.ratings[rows], self.links)

    def without(self, links: Any) -> "KnownPairs":
        """The pairs that are not among these."""
        return self._replace(links=links).take(~np.isin(pair_codes(self.nodes), pair_codes(links)))


def pair_codes(pairs: Any) -> np.ndarray:
    """One number for each pair, whichever node comes first."""
    ordered = np.sort(np.asarray(pairs, np.int64).reshape(-1, 2), axis=1)
    return ordered[:, 0] << 32 | ordered[:, 1]


def random_pairs(related: np.ndarray, links: Any = ()) -> np.ndarray:
    """The same nodes in random unrelated pairs, so that popular nodes have no advantage."""
    rng = np.random.default_rng(0)
    drawn = np.column_stack([rng.choice(side, max(len(related), _FEWEST_RANDOM_PAIRS)) for side in related.T])
    drawn = drawn[
        (drawn[:, 0] != drawn[:, 1])
        & ~np.isin(pair_codes(drawn), np.r_[pair_codes(related), pair_codes(links)])
    ]
    if not len(drawn):
        raise ValueError(
            "every pair of these nodes is listed as related, so there is nothing to compare with"
        )
    return drawn


def consensus_at(fit: Fit | DirectedFit, pairs: np.ndarray) -> np.ndarray:
    """The entries of C at some pairs."""
    left, right = map(np.asarray, (sides(fit) * 2)[:2])
    return np.sum(left[pairs[:, 0]] * right[pairs[:, 1]], axis=1)


def score_pairs(fit: Fit | DirectedFit, known: KnownPairs) -> dict[str, float]:
    """Spearman's correlation with ratings; or the AUC of related against random pairs, then some TPRs."""
    if len(known.nodes) < FEWEST_PAIRS:
        raise ValueError(f"a score needs at least {FEWEST_PAIRS} pairs, but there are {len(known.nodes)}")
    found = consensus_at(fit, known.nodes)
    if known.ratings is not None and np.ptp(known.ratings) > 0:
        return {"Spearman": float(spearman(found, known.ratings))}
    by_chance = consensus_at(fit, random_pairs(known.nodes, known.links))
    rates = {
        f"TPR at FPR {rate:.0%}": float(tpr_at_fpr(found, by_chance, rate)) for rate in (0.01, 0.05, 0.1)
    }
    return {"AUC": float(auc(found, by_chance))} | rates

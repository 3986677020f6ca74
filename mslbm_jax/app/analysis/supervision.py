"""Split known pairs and labels in two: one half tunes the fit, and the other is held out to score it."""

from typing import NamedTuple

import numpy as np

from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.analysis.scoring import FEWEST_PAIRS, KnownPairs, pair_codes, score_pairs
from mslbm_jax.app.inputs.tables.known import Labels, Pairs
from mslbm_jax.fitting.records import Groups
from mslbm_jax.metrics import ari, nmi

_MOST_TUNING_PAIRS = 5000
_FEWEST_KNOWN_PAIRS = 2 * FEWEST_PAIRS
_FEWEST_LABELS = 4 * FEWEST_PAIRS


class KnownLabels(NamedTuple):
    """Positions of nodes, (k,), and their known groups, (k,)."""

    nodes: np.ndarray
    groups: np.ndarray

    def take(self, rows: np.ndarray) -> "KnownLabels":
        """Some of the nodes."""
        return KnownLabels(nodes=self.nodes[rows], groups=self.groups[rows])


class Supervision(NamedTuple):
    """What is known, split in two. If only labels are known, the tuning pairs are made from them."""

    tuning_pairs: KnownPairs
    held_out_pairs: KnownPairs | None
    tuning_labels: KnownLabels | None
    held_out_labels: KnownLabels | None


def split_in_half(
    pairs: Pairs | None, labels: Labels | None, links: np.ndarray, seed: int
) -> Supervision | None:
    """Split at random, or return None if nothing is known. A pair that is a link goes into neither half."""
    rng = np.random.default_rng(seed)
    tuning_pairs = held_out_pairs = None
    tuning_labels = held_out_labels = None
    if labels is not None:
        tuning_labels, held_out_labels = _split_labels(labels, rng)
        tuning_pairs = _pairs_from_labels(tuning_labels, rng).without(links)
    if pairs is not None:
        tuning_pairs, held_out_pairs = _split_pairs(KnownPairs.of(pairs).without(links), rng)
    if tuning_pairs is None:
        return None
    return Supervision(
        tuning_pairs=tuning_pairs,
        held_out_pairs=held_out_pairs,
        tuning_labels=tuning_labels,
        held_out_labels=held_out_labels,
    )


def _split_labels(labels: Labels, rng: np.random.Generator) -> tuple[KnownLabels, KnownLabels]:
    if len(labels.nodes) < _FEWEST_LABELS or len(labels.names) < 2:
        raise ValueError(f"--labels needs at least {_FEWEST_LABELS} matched nodes, in two or more groups")
    known = KnownLabels(nodes=labels.nodes, groups=labels.groups)
    tuning_rows, held_out_rows = np.array_split(rng.permutation(len(known.nodes)), 2)
    return known.take(tuning_rows), known.take(held_out_rows)


def _split_pairs(pairs: KnownPairs, rng: np.random.Generator) -> tuple[KnownPairs, KnownPairs]:
    """A pair that is listed twice stays in one half."""
    codes = pair_codes(pairs.nodes)
    distinct = rng.permutation(np.unique(codes))
    if len(distinct) < _FEWEST_KNOWN_PAIRS:
        raise ValueError(
            f"--pairs needs at least {_FEWEST_KNOWN_PAIRS} matched pairs besides links, to tune and score"
        )
    num_tuning = min(len(distinct) // 2, _MOST_TUNING_PAIRS)
    for_tuning = np.isin(codes, distinct[:num_tuning])
    return pairs.take(for_tuning), pairs.take(~for_tuning)


def _pairs_from_labels(labels: KnownLabels, rng: np.random.Generator) -> KnownPairs:
    """Pairs that are rated 1 within a group and 0 between groups.

    Consecutive nodes are paired: once in the order of their groups, which gives pairs within groups, and
    once in a random order, which gives mostly pairs between them.
    """
    by_group = np.argsort(labels.groups, kind="stable")
    shuffled = rng.permutation(len(labels.nodes))
    first = labels.take(np.concatenate([by_group[:-1], shuffled[:-1]]))
    second = labels.take(np.concatenate([by_group[1:], shuffled[1:]]))
    pairs = KnownPairs(
        nodes=np.column_stack([first.nodes, second.nodes]),
        ratings=(first.groups == second.groups).astype(float),
    )
    return pairs.take(rng.permutation(len(pairs.nodes))[:_MOST_TUNING_PAIRS])


def held_out_scores(fit: AnyFit, groups: Groups, supervision: Supervision) -> dict[str, float]:
    """The scores on the half that tuning did not see, by their titles in the summary."""
    scores = {}
    pairs = supervision.held_out_pairs
    if pairs is not None:
        for name, value in score_pairs(fit, pairs).items():
            scores[f"{name} on {len(pairs.nodes):,} held-out pairs"] = value
    labels = supervision.held_out_labels
    if labels is not None:
        found = np.asarray(groups.labels)[labels.nodes]
        scores[f"NMI on {len(found):,} held-out nodes"] = float(nmi(found, labels.groups))
        scores[f"ARI on {len(found):,} held-out nodes"] = float(ari(found, labels.groups))
    return scores

"""Tune on half of the known pairs or labels, and score on the other half."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from mslbm_jax.app.analysis.options import Options, Progress
from mslbm_jax.app.analysis.scoring import FEWEST_PAIRS, KnownPairs, pair_codes, random_pairs, score_pairs
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.app.inputs.tables.known import Labels, Pairs
from mslbm_jax.defaults.group_count import group_candidates
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.metrics import ari, nmi
from mslbm_jax.solvers.alternating import PaperSolver
from mslbm_jax.tuning import Choice, groups_by_labels, groups_by_pairs

_MOST_TUNING_PAIRS = 5000
_MOST_REWEIGHTED_VIEWS = 6
_WORTHWHILE = 0.002  # a smaller gain on the tuning pairs is no reason to leave the defaults


class Supervision(NamedTuple):
    """What is known, split in two. Labels are arrays (nodes, 2) of positions and groups."""

    tuning_pairs: KnownPairs
    held_pairs: KnownPairs | None
    tuning_labels: np.ndarray | None
    held_labels: np.ndarray | None


def _pairs_from_labels(labels: np.ndarray, rng: np.random.Generator) -> KnownPairs:
    """Pairs within groups, rated 1, and pairs between them, rated 0."""
    by_group = labels[np.argsort(labels[:, 1], kind="stable")]
    shuffled = rng.permutation(labels)
    first, second = np.vstack([by_group[:-1], shuffled[:-1]]), np.vstack([by_group[1:], shuffled[1:]])
    known = KnownPairs(
        np.column_stack([first[:, 0], second[:, 0]]), (first[:, 1] == second[:, 1]).astype(float)
    )
    return known.take(rng.permutation(len(first))[:_MOST_TUNING_PAIRS])


def split(pairs: Pairs | None, labels: Labels | None, seed: int, links: Any = ()) -> Supervision | None:
    """Split at random. A pair that is listed twice stays on one side, and one that is a link on neither."""
    rng = np.random.default_rng(seed)
    tuning = held = tuning_labels = held_labels = None
    if labels is not None:
        if len(labels.nodes) < 4 * FEWEST_PAIRS or len(labels.names) < 2:
            raise ValueError(
                f"--labels needs at least {4 * FEWEST_PAIRS} matched nodes, in two or more groups"
            )
        tuning_labels, held_labels = np.array_split(rng.permutation(np.c_[labels.nodes, labels.groups]), 2)
        tuning = _pairs_from_labels(tuning_labels, rng).without(links)
    if pairs is not None:
        known = KnownPairs.of(pairs).without(links)
        codes = pair_codes(known.nodes)
        distinct = rng.permutation(np.unique(codes))
        if len(distinct) < 2 * FEWEST_PAIRS:
            raise ValueError(
                f"--pairs needs at least {2 * FEWEST_PAIRS} matched pairs besides links, to tune and score"
            )
        tunes = np.isin(codes, distinct[: min(len(distinct) // 2, _MOST_TUNING_PAIRS)])
        tuning, held = known.take(tunes), known.take(~tunes)
    return None if tuning is None else Supervision(tuning, held, tuning_labels, held_labels)


def _settings(fit: Fit | DirectedFit, extended: bool) -> dict[str, Any]:
    names = ["weights", "thresholds", *(["pooling", "balance", "filtering"] if extended else [])]
    return {name: np.asarray(getattr(fit, name)) for name in names if hasattr(fit, name)}


def _moves(settings: dict[str, Any]) -> Iterator[tuple[str, str, Callable[[np.ndarray], np.ndarray]]]:
    """The changes to try, one after another: a description, the setting, and how it changes."""
    yield "halving the thresholds", "thresholds", lambda old: old / 2
    yield "doubling the thresholds", "thresholds", lambda old: old * 2
    weights = settings["weights"]
    if len(weights) > 1:
        for view in np.flatnonzero(weights)[:_MOST_REWEIGHTED_VIEWS]:
            factors = 1 + 2 * (np.arange(len(weights)) == view).astype(weights.dtype)
            yield f"tripling the weight of view {view + 1}", "weights", factors.__mul__
        if "pooling" in settings:
            yield "less pooling", "pooling", lambda old: old / 2
            yield "more pooling", "pooling", lambda old: (1 + old) / 2


def _tuning_score(fit: Fit | DirectedFit, supervision: Supervision) -> float:
    """Spearman's correlation or the AUC on the tuning half."""
    return next(iter(score_pairs(fit, supervision.tuning_pairs).values()))


def _best_of(fits: list[Any], supervision: Supervision) -> Any:
    """The first fit, unless another does clearly better on the tuning half."""
    return max(fits, key=lambda fit: _tuning_score(fit, supervision) + _WORTHWHILE * (fit is fits[0]))


def supervised_fit(
    fit: Any,
    rank: Decision,
    fit_at: Callable[..., Any],
    supervision: Supervision,
    options: Options,
    progress: Progress,
) -> tuple[Any, Decision, str]:
    """Try other ranks, then the paper's constants one at a time: a full grid is too slow on real data.

    Args:
        fit: The fit with the defaults.
        rank: Its rank.
        fit_at: ``fit_at(rank, **settings)`` fits the same views again.
        supervision: What is known.
        options: The rank stays if it was given.
        progress: Hears of each trial.

    Returns:
        The best fit, its rank, and a note on what changed.
    """
    progress("Tuning")
    if options.rank is None:
        others = {max(rank.value // 2, 1), min(2 * rank.value, len(fit[0]) - 1)} - {rank.value}
        fit = _best_of([fit, *(jax.device_get(fit_at(other)) for other in sorted(others))], supervision)
        if fit[0].shape[1] != rank.value:
            reason = f"The views suggested {rank.value}, but this rank did better on the tuning pairs."
            rank = Decision(fit[0].shape[1], reason, rank.curve)
    kept, extended = [], not isinstance(options.chosen_solver(), PaperSolver)
    free = (
        move
        for move in _moves(_settings(fit, extended))
        if getattr(options.fitting.settings, move[1]) is None
    )
    for step, (description, name, change) in enumerate(free, 1):
        settings = _settings(fit, extended)
        trial = jax.device_get(fit_at(rank.value, **settings | {name: change(settings[name])}, init=fit))
        if _best_of([fit, trial], supervision) is trial:
            fit = trial
            kept.append(description)
        progress("Tuning", step)
    outcome = "gained from " + ", ".join(kept) if kept else "kept the defaults"
    return fit, rank, f"Tuning on {len(supervision.tuning_pairs.nodes):,} pairs {outcome}."


def supervised_count(fit: Fit | DirectedFit, supervision: Supervision, key: Array) -> Decision | None:
    """K by the paper's rule for what is known. Ratings say nothing about K."""
    labels, pairs = supervision.tuning_labels, supervision.tuning_pairs

    def search(candidates: list[int]) -> Choice:
        if labels is not None:
            return groups_by_labels(fit, candidates, labels[:, 1], nodes=labels[:, 0], key=key)
        return groups_by_pairs(fit, candidates, pairs.nodes, random_pairs(pairs.nodes, pairs.links), key=key)

    if labels is None and pairs.ratings is not None:
        return None
    coarse = group_candidates(len(fit[0]))
    near = (int(search(coarse).best) * np.geomspace(0.75, 1.33, 15)).round().clip(1, coarse[-1])
    score = "sensitivity + specificity" if labels is None else "NMI + ARI"
    choice = search(coarse + near.astype(int).tolist())
    return Decision.of(choice, f"Chosen by {score} on the tuning half.", "groups", score)


def held_out_scores(fit: Fit | DirectedFit, groups: Groups, supervision: Supervision) -> dict[str, float]:
    """The scores on what tuning did not see."""
    scores: dict[str, float] = {}
    if (pairs := supervision.held_pairs) is not None:
        scores |= {
            f"{name} on {len(pairs.nodes):,} held-out pairs": value
            for name, value in score_pairs(fit, pairs).items()
        }
    if (labels := supervision.held_labels) is not None:
        found = np.asarray(groups.labels)[labels[:, 0]]
        for name, metric in ("NMI", nmi), ("ARI", ari):
            scores[f"{name} on {len(labels):,} held-out nodes"] = float(metric(found, labels[:, 1]))
    return scores

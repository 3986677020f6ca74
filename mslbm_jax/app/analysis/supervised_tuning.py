"""Tune the rank, the fit's settings and the number of groups on known pairs or labels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from mslbm_jax.app.analysis.any_fit import AnyFit, rank_of
from mslbm_jax.app.analysis.choose_groups import GroupChoice
from mslbm_jax.app.analysis.options import Options, Progress
from mslbm_jax.app.analysis.repeated_fits import Fitter
from mslbm_jax.app.analysis.scoring import KnownPairs, random_pairs, score_pairs
from mslbm_jax.app.analysis.summary import Curve, Decision
from mslbm_jax.app.analysis.supervision import Supervision
from mslbm_jax.defaults.group_count import group_candidates
from mslbm_jax.fitting.records import Fit, node_count
from mslbm_jax.tuning import Choice, groups_by_labels, groups_by_pairs

_STAGE = "Tuning"
_MOST_REWEIGHTED_VIEWS = 6
_WORTHWHILE_GAIN = 0.002  # A smaller gain on the tuning pairs is no reason to leave the defaults.
_FINE_GRID = np.geomspace(0.75, 1.33, 15)  # multiples of the best number of groups on the coarse grid


class TunedFit(NamedTuple):
    """The best fit, its rank, and a note on what tuning changed."""

    fit: AnyFit
    rank: Decision
    note: str


class _Trial(NamedTuple):
    """A change to try: its words in the note, the field of `Settings`, and the new value from the old."""

    description: str
    setting: str
    change: Callable[[np.ndarray], np.ndarray]


def tune_fit(
    fitter: Fitter, fit: AnyFit, rank: Decision, pairs: KnownPairs, options: Options, progress: Progress
) -> TunedFit:
    """Try other ranks, and then one setting at a time, since a full grid is too slow on real data.

    Args:
        fitter: Fits the views again.
        fit: The fit with the defaults.
        rank: Its rank.
        pairs: The tuning half of the known pairs.
        options: A rank or a setting that is given here stays as it is.
        progress: Hears of each trial.
    """
    fit = jax.device_get(fit)
    progress(_STAGE)
    if options.rank is None:
        fit = _best_rank(fitter, fit, pairs)
        if rank_of(fit) != rank.value:
            reason = f"The views suggested {rank.value}, but this rank did better on the tuning pairs."
            rank = Decision(rank_of(fit), reason, rank.curve)

    gains = []
    for step, trial in enumerate(_trials(fit, options, fitter.paper_model_only), start=1):
        settings = _settings_of(fit, fitter.paper_model_only)
        settings[trial.setting] = trial.change(settings[trial.setting])
        challenger = fitter.refit(rank.value, settings, init=fit)
        if _score(challenger, pairs) > _score(fit, pairs) + _WORTHWHILE_GAIN:
            fit = challenger
            gains.append(trial.description)
        progress(_STAGE, step)

    outcome = f"gained from {', '.join(gains)}" if gains else "kept the defaults"
    return TunedFit(fit=fit, rank=rank, note=f"Tuning on {len(pairs.nodes):,} pairs {outcome}.")


def _score(fit: AnyFit, pairs: KnownPairs) -> float:
    """Spearman's correlation for rated pairs, and otherwise the AUC."""
    scores = score_pairs(fit, pairs)
    return scores["Spearman"] if "Spearman" in scores else scores["AUC"]


def _best_rank(fitter: Fitter, fit: AnyFit, pairs: KnownPairs) -> AnyFit:
    """This fit, unless one at half or twice its rank does clearly better."""
    rank = rank_of(fit)
    half = max(rank // 2, 1)
    twice = min(2 * rank, fitter.n - 1)
    best = fit
    score_to_beat = _score(fit, pairs) + _WORTHWHILE_GAIN
    for other_rank in sorted({half, twice} - {rank}):
        challenger = fitter.refit(other_rank, changes={})
        score = _score(challenger, pairs)
        if score > score_to_beat:
            best = challenger
            score_to_beat = score
    return best


def _settings_of(fit: AnyFit, paper_model_only: bool) -> dict[str, np.ndarray]:
    """The settings that gave this fit, as far as its solver takes them."""
    settings = {"weights": fit.weights, "thresholds": fit.thresholds}
    if not paper_model_only:
        settings["pooling"] = fit.pooling
        settings["balance"] = fit.balance
        if isinstance(fit, Fit):
            settings["filtering"] = fit.filtering
    return {name: np.asarray(value) for name, value in settings.items()}


def _trials(fit: AnyFit, options: Options, paper_model_only: bool) -> list[_Trial]:
    """The changes to try, in order. None of them touches a setting that the caller gave."""
    trials = []
    if np.isfinite(fit.thresholds).any():
        trials.append(_Trial("halving the thresholds", "thresholds", lambda old: old / 2))
        trials.append(_Trial("doubling the thresholds", "thresholds", lambda old: old * 2))
    if len(fit.weights) > 1:
        for view in np.flatnonzero(fit.weights)[:_MOST_REWEIGHTED_VIEWS]:
            trials.append(
                _Trial(f"tripling the weight of view {view + 1}", "weights", partial(_triple, view))
            )
        if not paper_model_only:
            trials.append(_Trial("less pooling", "pooling", lambda old: old / 2))
            trials.append(_Trial("more pooling", "pooling", lambda old: (1 + old) / 2))
    given = options.fitting.settings._asdict()
    return [trial for trial in trials if given[trial.setting] is None]


def _triple(view: int, weights: np.ndarray) -> np.ndarray:
    tripled = weights.copy()
    tripled[view] *= 3
    return tripled


def tune_groups(fit: AnyFit, supervision: Supervision, key: Array) -> GroupChoice | None:
    """The number of groups by the paper's rule for labels or related pairs. Rated pairs give None."""
    labels = supervision.tuning_labels
    pairs = supervision.tuning_pairs
    if labels is not None:
        score_name = "NMI + ARI"

        def search(candidates: list[int]) -> Choice:
            return groups_by_labels(fit, candidates, labels.groups, nodes=labels.nodes, key=key)

    elif pairs.ratings is None:
        score_name = "sensitivity + specificity"
        unrelated = random_pairs(pairs.nodes, pairs.links)

        def search(candidates: list[int]) -> Choice:
            return groups_by_pairs(fit, candidates, pairs.nodes, unrelated, key=key)

    else:
        return None

    choice = _coarse_then_fine(search, node_count(fit))
    curve = Curve.of(choice, x_label="groups", y_label=score_name)
    return GroupChoice(Decision(int(choice.best), f"Chosen by {score_name} on the tuning half.", curve))


def _coarse_then_fine(search: Callable[[list[int]], Choice], n: int) -> Choice:
    """Search a coarse grid of numbers of groups, and then again with a fine one around its best."""
    coarse = group_candidates(n)
    best = int(search(coarse).best)
    fine = (best * _FINE_GRID).round().clip(1, coarse[-1]).astype(int).tolist()
    return search(coarse + fine)

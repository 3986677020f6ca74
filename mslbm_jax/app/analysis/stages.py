"""The statistical stages of an analysis, in order: the views, the rank, the fit, tuning, and the groups."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.analysis.choose_groups import GroupChoice, choose_groups
from mslbm_jax.app.analysis.choose_rank import RankChoice, choose_rank
from mslbm_jax.app.analysis.choose_views import WEAK_VIEWS_NOTE, all_views, choose_views
from mslbm_jax.app.analysis.final_groups import drop_empty_groups, is_sure, prefer_components
from mslbm_jax.app.analysis.options import Options, Progress
from mslbm_jax.app.analysis.repeated_fits import Fitter
from mslbm_jax.app.analysis.summary import Decision
from mslbm_jax.app.analysis.supervised_tuning import tune_fit, tune_groups
from mslbm_jax.app.analysis.supervision import Supervision
from mslbm_jax.app.inputs.named.gather import LabelledViews
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.fitting.confidence import Grouping


class Findings(NamedTuple):
    """What the stages found, in NumPy arrays.

    Attributes:
        fit: The fitted model.
        grouping: The groups, and how sure each label is.
        rank: The rank, and why it was taken.
        num_groups: The number of groups, and why it was taken.
        kept_views: False for each view that `choose_views` left out and wrote a note on, (m,).
        view_embeddings: As from `ms.view_embeddings`, or None for directed views and very large ones.
        notes: What the user should know about these choices.
    """

    fit: AnyFit
    grouping: Grouping
    rank: Decision
    num_groups: Decision
    kept_views: np.ndarray
    view_embeddings: np.ndarray | None
    notes: list[str]


def fit_and_group(
    views: LabelledViews,
    options: Options,
    links: np.ndarray,
    supervision: Supervision | None,
    progress: Progress,
) -> Findings:
    """Fit the views and group their nodes, choosing whatever the options leave open."""
    progress("Measuring the views")
    all_counts = bool(views.counts) and all(counts is not None for counts in views.counts)
    # Tuning scores the fits node by node and starts one from another, so it needs their true shapes.
    fitter = Fitter(views.matrices, options, links, allow_padding=supervision is None, all_counts=all_counts)
    view_choice = all_views(len(views.names))
    if options.fitting.settings.weights is None and options.fitting.init is None:
        view_choice = choose_views(fitter, views.names)
        fitter = fitter.restricted_to(view_choice.kept)

    rank, groups = _given_or_chosen_rank(fitter, views.matrices, options, progress)

    stage = f"Fitting at rank {rank.value}"
    progress(stage)
    fit = fitter.fit(rank.value, partial(progress, stage))
    notes = view_choice.notes + fitter.warnings(rank.value)

    if supervision is not None:
        tuned = tune_fit(fitter, fit, rank, supervision.tuning_pairs, options, progress)
        fit = tuned.fit
        rank = tuned.rank
        notes.append(tuned.note)
        if options.groups is None:
            groups = tune_groups(fit, supervision, fitter.key) or groups

    progress("Grouping")
    if groups is None:
        groups = choose_groups(fit, fitter.key, views.matrices)
    grouping = fitter.group(fit, rank.value, groups.decision.value)
    view_embeddings = fitter.view_embeddings(fit, rank.value)
    fit = fitter.trim(fit, rank.value)
    grouping = prefer_components(grouping, fit, views.matrices)
    final = drop_empty_groups(grouping, groups)

    if WEAK_VIEWS_NOTE in notes and final.decision.value > 1 and is_sure(final.grouping):
        notes.remove(WEAK_VIEWS_NOTE)  # The views are weak alone, but show groups together.
    return Findings(
        fit=fit,
        grouping=final.grouping,
        rank=rank,
        num_groups=final.decision,
        kept_views=view_choice.kept,
        view_embeddings=view_embeddings,
        notes=notes + final.notes,
    )


def _given_or_chosen_rank(
    fitter: Fitter, matrices: Sequence[Matrix], options: Options, progress: Progress
) -> RankChoice:
    groups = None if options.groups is None else GroupChoice(Decision.given(options.groups))
    if options.rank is None:
        return choose_rank(fitter, matrices, groups, progress)
    return RankChoice(rank=Decision.given(options.rank), groups=groups)

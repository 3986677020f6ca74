"""`analyse`: from the user's data to a finished `Result`."""

from dataclasses import asdict, replace

import numpy as np

from mslbm_jax import __version__
from mslbm_jax.app.analysis.dense_or_sparse import dense_or_sparse
from mslbm_jax.app.analysis.deviations import list_deviations
from mslbm_jax.app.analysis.disagreement import disagreement, view_labels
from mslbm_jax.app.analysis.error_bars import FDR, with_errors
from mslbm_jax.app.analysis.options import FitArguments, Options, Progress, silent
from mslbm_jax.app.analysis.overlap import check_overlap
from mslbm_jax.app.analysis.repeated_fits import check_memory
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.scoring import KnownPairs
from mslbm_jax.app.analysis.stages import Findings, fit_and_group
from mslbm_jax.app.analysis.summary import Summary, describe_views, notes_on_fit
from mslbm_jax.app.analysis.supervision import Supervision, held_out_scores, split_in_half
from mslbm_jax.app.inputs.named.gather import LabelledViews, gather
from mslbm_jax.app.inputs.named.knowledge import Knowledge, with_knowledge
from mslbm_jax.app.inputs.types import UserData
from mslbm_jax.defaults.settings import Init, Settings
from mslbm_jax.fitting.records import Fit
from mslbm_jax.numerics.types import Numbers
from mslbm_jax.solvers import Solver
from mslbm_jax.solvers.minimise import MAX_STEPS

_SETTING_DECIMALS = 6


def analyse(
    data: UserData,
    rank: int | None = None,
    groups: int | None = None,
    *,
    counts: bool = False,
    directed: bool = False,
    seed: int = 0,
    layer: str | None = None,
    weight: str | None = None,
    progress: Progress | None = None,
    links: UserData | None = None,
    pairs: UserData | None = None,
    labels: UserData | None = None,
    errors: bool = False,
    fdr: float = FDR,
    least: float = 0.0,
    weights: Numbers | None = None,
    thresholds: Numbers | None = None,
    pooling: float | None = None,
    balance: Numbers | None = None,
    filtering: float | None = None,
    solver: Solver | None = None,
    init: Result | Init | None = None,
    max_steps: int = MAX_STEPS,
    tol: float | None = None,
) -> Result:
    """Align views by name, choose the rank, fit, group the nodes, and describe the outcome.

    This is ``mslbm fit``, and `save` writes its files. Inside `jax.jit`, use `fit` and `cluster`.

    Args:
        data: Arrays as for `fit`, frames and graphs as for `align`, or paths of files: one, a list, or a dict
            by view name. Nodes without names keep their order, as "0", "1", ….
        rank: r. By default it is chosen from the data.
        groups: K. By default it is chosen from the data.
        counts: The entries are co-occurrence counts, to be turned into `sppmi`.
        directed: The entry (i, j) runs from node i to node j.
        seed: The same data and seed give the same result.
        layer: The column of an edge list that tells its views apart.
        weight: The column of an edge list that holds the weights.
        progress: Called as ``progress(title)`` when a stage starts, and as ``progress(title, step)`` within
            a long one. `print` will do.
        links: Pairs known to be alike, which the fit draws together: a file, or rows of two names or two
            positions. They are never used in a score.
        pairs: Related pairs in the same forms, or rated ones with a third column. Half tune, and half score.
        labels: Known groups: a file, a mapping from nodes, or one for each node. Half tune, and half score.
        errors: Give Ω its error bars, from `uncertainty`.
        fdr: With ``errors``, the rate of false discoveries among the edges that the graph keeps.
        least: With ``errors``, the size that an edge must be shown to exceed.
        weights: This and the rest are as for `fit`. Tuning leaves a setting as it was given.
        thresholds: One for each view, after any conversion of counts.
        pooling: From 0, the paper's model, to 1.
        balance: From 0 to 1.
        filtering: From 0 to 1.
        solver: From `solvers`, or your own.
        init: It may also be an earlier result on the same nodes. It sets the rank, unless it is a function.
        max_steps: The most steps that the solver may take.
        tol: The solver's tolerance.

    Returns:
        The result. Its ``repr`` shows any notes on how the data were read or fitted.

    Raises:
        ValueError: If the data cannot be read or aligned, or an argument is out of range.
    """
    settings = Settings(
        weights=weights, thresholds=thresholds, pooling=pooling, balance=balance, filtering=filtering
    )
    start = init.fit if isinstance(init, Result) else init
    options = Options(
        rank=rank,
        groups=groups,
        counts=counts,
        directed=directed,
        seed=seed,
        errors=(fdr, least) if errors else None,
        fitting=FitArguments(settings=settings, solver=solver, init=start, max_steps=max_steps, tol=tol),
    ).checked()
    views = gather(
        data, counts=counts, directed=directed, layer=layer, weight=weight, linked=links is not None
    )
    views, knowledge = with_knowledge(views, pairs, labels, links)
    return analyse_views(views, options, progress or silent, knowledge)


def analyse_views(
    views: LabelledViews, options: Options, progress: Progress, knowledge: Knowledge | None = None
) -> Result:
    """`analyse` for views that are read and aligned already, with any known pairs, labels and links."""
    options = options.checked(len(views.nodes))
    views = views._replace(matrices=dense_or_sparse(views.matrices))
    check_memory(options, len(views.nodes))

    knowledge = knowledge or Knowledge()
    links = np.zeros((0, 2), int) if knowledge.links is None else KnownPairs.of(knowledge.links).nodes
    supervision = split_in_half(knowledge.pairs, knowledge.labels, links, options.seed)
    findings = fit_and_group(views, options, links, supervision, progress)

    progress("Listing the deviations")
    result = _describe(findings, views, options, links, supervision)
    if options.errors is not None:
        progress("Measuring the errors")
        fdr, least = options.errors
        result = with_errors(result, views.matrices, fdr, least, options.seed)
    return result


def _describe(
    findings: Findings,
    views: LabelledViews,
    options: Options,
    links: np.ndarray,
    supervision: Supervision | None,
) -> Result:
    """The findings as a result, with their deviations, scores and summary."""
    fit = findings.fit
    listed = list_deviations(views.matrices, fit, views.counts)
    view_summaries = describe_views(views.names, views.matrices, fit, listed.totals)
    overlap = check_overlap(fit, views.names, findings.num_groups.value, links)
    grouping = findings.grouping._replace(
        membership=overlap.membership_factors * findings.grouping.membership
    )
    fit_notes = notes_on_fit(fit, view_summaries, findings.kept_views)
    summary = Summary(
        version=__version__,
        seed=options.seed,
        options=options.recorded(),
        inputs=list(views.inputs),
        nodes=len(views.nodes),
        rank=findings.rank,
        groups=findings.num_groups,
        views=view_summaries,
        pooling=round(float(fit.pooling), _SETTING_DECIMALS),
        filtering=round(float(fit.filtering), _SETTING_DECIMALS) if isinstance(fit, Fit) else 0.0,
        objective=float(fit.objective),
        steps=int(fit.steps),
        converged=bool(fit.converged),
        scores=held_out_scores(fit, grouping.groups, supervision) if supervision else {},
        notes=[*views.notes, *findings.notes, *overlap.notes, *fit_notes],
        tuning_pairs=supervision.tuning_pairs.nodes.tolist() if supervision else [],
        links=links.tolist(),
        pseudocounts=list(views.pseudocounts) or [0.0] * len(views.names),
    )
    result = Result(
        nodes=views.nodes,
        views=views.names,
        fit=fit,
        groups=grouping.groups,
        confidence=np.asarray(grouping.confidence),
        runner_up=np.asarray(grouping.runner_up),
        membership=np.asarray(grouping.membership),
        stability=np.asarray(grouping.stability),
        deviations=listed.deviations,
        deviation_evidence=listed.evidence,
        deviation_alone=listed.alone,
        deviation_entries=listed.entries,
        deviation_counts=listed.counts[listed.deviations.view, np.arange(len(listed.evidence))],
        deviation_view_counts=listed.counts if views.counts else None,
        margins=views.margins,
        summary=asdict(summary),
    )
    if findings.view_embeddings is None or not isinstance(fit, Fit):
        return result
    trust = [view.trust for view in view_summaries]
    return replace(
        result,
        disagreement=disagreement(findings.view_embeddings, fit, trust),
        view_labels=view_labels(findings.view_embeddings, grouping.groups),
    )

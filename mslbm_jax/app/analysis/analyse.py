"""From data to a finished result: gather → the method → deviations → summary."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mslbm_jax import __version__
from mslbm_jax.app.analysis import method
from mslbm_jax.app.analysis.deviations import list_deviations
from mslbm_jax.app.analysis.disagreement import disagreement, view_labels
from mslbm_jax.app.analysis.errors import FDR, with_errors
from mslbm_jax.app.analysis.options import Fitting, Options, Progress, silent
from mslbm_jax.app.analysis.result import Result
from mslbm_jax.app.analysis.scoring import KnownPairs
from mslbm_jax.app.analysis.summary import Summary, cautions, describe_views
from mslbm_jax.app.analysis.supervision import held_out_scores, split
from mslbm_jax.app.analysis.ties import loose_ends
from mslbm_jax.app.inputs.named.gather import LabelledViews, gather
from mslbm_jax.app.inputs.named.knowledge import Knowledge, with_knowledge
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.fitting.cluster import require_room
from mslbm_jax.fitting.records import Fit
from mslbm_jax.solvers import Solver
from mslbm_jax.solvers.alternating import PaperSolver
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.steps.algorithms import require_dense


def analyse(
    data: Any,
    rank: int | None = None,
    groups: int | None = None,
    *,
    counts: bool = False,
    directed: bool = False,
    seed: int = 0,
    layer: str | None = None,
    weight: str | None = None,
    progress: Progress | None = None,
    links: Any = None,
    pairs: Any = None,
    labels: Any = None,
    errors: bool = False,
    fdr: float = FDR,
    least: float = 0.0,
    weights: Any = None,
    thresholds: Any = None,
    pooling: Any = None,
    balance: Any = None,
    filtering: Any = None,
    solver: Solver | None = None,
    init: Any = None,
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
    init = init.fit if isinstance(init, Result) else init
    fitting = Fitting(
        Settings(weights, thresholds, pooling, balance, filtering), solver, init, max_steps, tol
    )
    options = Options(rank, groups, counts, directed, seed=seed, errors=(fdr, least) if errors else None)
    options = options._replace(fitting=fitting).checked()
    views = gather(
        data, counts=counts, directed=directed, layer=layer, weight=weight, linked=links is not None
    )
    views, knowledge = with_knowledge(views, pairs, labels, links)
    return analyse_views(views, options, progress or silent, knowledge)


def _require_memory(views: LabelledViews, options: Options) -> None:
    """Refuse now what a later stage would."""
    require_room(options.groups or 1, len(views.nodes), options.errors is not None)
    if isinstance(options.chosen_solver(), PaperSolver):
        require_dense(len(views.names), len(views.nodes))


def analyse_views(
    views: LabelledViews, options: Options, progress: Progress, knowledge: Knowledge | None = None
) -> Result:
    """`analyse` for views that are gathered already, with what is known of their nodes."""
    options, matrices = options.checked(len(views.nodes)), method.best_form(views.matrices)
    _require_memory(views, options)
    pairs, labels, linked = knowledge or Knowledge()
    links = np.zeros((0, 2), int) if linked is None else KnownPairs.of(linked).nodes
    known = split(pairs, labels, options.seed, links)
    found = method.find(matrices, views.names, options._replace(links=links), known, progress)
    progress("Listing the deviations")
    fit, groups = found.fit, found.grouping.groups
    listed, totals = list_deviations(matrices, fit, views.margins)
    described = describe_views(views.names, matrices, fit, totals)
    trust, untied = loose_ends(fit, views.names, found.num_groups.value, links)
    summary = Summary(
        version=__version__,
        seed=options.seed,
        options=options.recorded(),
        inputs=list(views.inputs),
        nodes=len(views.nodes),
        rank=found.rank,
        groups=found.num_groups,
        views=described,
        pooling=round(float(fit.pooling), 6),
        filtering=round(float(getattr(fit, "filtering", 0)), 6),
        objective=float(fit.objective),
        steps=int(fit.steps),
        converged=bool(fit.converged),
        scores=held_out_scores(fit, groups, known) if known else {},
        notes=[*views.notes, *found.notes, *untied, *cautions(described, fit, found.notes)],
        tuning_pairs=known.tuning_pairs.nodes.tolist() if known else [],
        links=links.tolist(),
    )
    listed |= found.grouping._replace(confidence=trust * found.grouping.confidence)._asdict()
    result = Result(views.nodes, views.names, fit, summary=asdict(summary), margins=views.margins, **listed)
    if found.by_view is not None and isinstance(fit, Fit):
        spread = disagreement(found.by_view, fit, [view.trust for view in described])
        result = replace(result, disagreement=spread, view_labels=view_labels(found.by_view, groups))
    if options.errors is not None:
        progress("Measuring the errors")
        result = with_errors(result, matrices, *options.errors, options.seed)
    return result

"""From data to a finished result: gather → the method → deviations → summary."""

from dataclasses import asdict, replace
from typing import Any

from mslbm_jax import __version__
from mslbm_jax.analysis import method
from mslbm_jax.analysis.deviations import list_deviations
from mslbm_jax.analysis.disagreement import disagreement, view_labels
from mslbm_jax.analysis.options import Options, Progress, silent
from mslbm_jax.analysis.result import Result
from mslbm_jax.analysis.summary import Summary, cautions, describe_views
from mslbm_jax.analysis.supervision import Supervision, held_out_scores
from mslbm_jax.inputs.views.gather import LabelledViews, gather
from mslbm_jax.model.fits import Fit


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

    Returns:
        The result. Its ``repr`` shows any notes on how the data were read or fitted.

    Raises:
        ValueError: If the data cannot be read or aligned, or an argument is out of range.
    """
    options = Options(rank, groups, counts, directed, seed=seed).checked()
    views = gather(data, counts=counts, directed=directed, layer=layer, weight=weight)
    return analyse_views(views, options, progress or silent)


def analyse_views(
    views: LabelledViews, options: Options, progress: Progress, known: Supervision | None = None
) -> Result:
    """`analyse` for views that are gathered already, tuned on what is known."""
    options, matrices = options.checked(len(views.nodes)), method.best_form(views.matrices)
    found = method.find(matrices, options, known, progress)
    progress("Listing the deviations")
    fit = found.fit
    listed, totals = list_deviations(matrices, fit, views.margins)
    described = describe_views(views.names, matrices, fit, totals)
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
        scores=held_out_scores(fit, found.groups, known) if known else {},
        notes=[*views.notes, *found.notes, *cautions(described, fit)],
        tuning_pairs=known.tuning_pairs.nodes.tolist() if known else [],
    )
    result = Result(views.nodes, views.names, fit, found.groups, summary=asdict(summary), **listed)
    if found.by_view is not None and isinstance(fit, Fit):
        spread = disagreement(found.by_view, fit, [view.trust for view in described])
        result = replace(result, disagreement=spread, view_labels=view_labels(found.by_view, found.groups))
    return replace(result, confidence=found.confidence, runner_up=found.runner_up, margins=views.margins)

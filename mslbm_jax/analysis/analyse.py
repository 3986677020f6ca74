"""From labelled views to a finished result: rank → fit → groups → deviations → summary."""

import os
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

import mslbm_jax as ms
from mslbm_jax.analysis import supervision as _supervision
from mslbm_jax.analysis.deviations import largest_deviations
from mslbm_jax.analysis.result import Result
from mslbm_jax.analysis.supervision import Supervision
from mslbm_jax.command.terminal import stage
from mslbm_jax.fitting.agreement import CHANCE
from mslbm_jax.inputs.files import LabelledViews
from mslbm_jax.model.consensus import view_factors
from mslbm_jax.views.convert import as_views

_SMALL = 400  # with fewer nodes, optimising the compiled code takes longer than running it
_ALWAYS_DENSE, _DENSE_SHARE, _MOST_DENSE_ENTRIES = 2000, 0.04, 250_000_000


class Options(NamedTuple):
    """The options of ``mslbm fit`` that shape the result."""

    rank: int | None
    groups: int | None
    counts: bool
    directed: bool
    solver: str
    seed: int


def _speed_up_compilation(n: int) -> None:
    """Keep compiled code between runs. The command may set JAX's global options; the library never does."""
    jax.config.update("jax_disable_most_optimizations", n < _SMALL)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        with suppress(OSError, RuntimeError):  # without a writable home there is just no cache
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "mslbm-jax"
            folder.mkdir(parents=True, exist_ok=True)
            if os.access(folder, os.W_OK):
                jax.config.update("jax_compilation_cache_dir", str(folder))


def _best_form(matrices: list[Any]) -> list[Any]:
    """Dense where that is small or faster, and otherwise sparse."""
    n = matrices[0].shape[0]
    entries = len(matrices) * n * n
    stored = sum(matrix.nnz if sparse.issparse(matrix) else n * n for matrix in matrices)
    if entries <= max(stored, _MOST_DENSE_ENTRIES) and (
        n <= _ALWAYS_DENSE or stored >= _DENSE_SHARE * entries
    ):
        return [matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in matrices]
    return [sparse.csr_array(matrix) for matrix in matrices]


def _given(value: int, flag: str) -> dict[str, Any]:
    return {"value": value, "reason": f"Given with {flag}.", "curve": None}


def _chosen(choice: ms.tuning.Choice, reason: str, x_label: str, y_label: str) -> dict[str, Any]:
    x, y = np.asarray(choice.candidates).tolist(), np.asarray(choice.scores, float).round(5).tolist()
    return {
        "value": int(choice.best),
        "reason": reason,
        "curve": {"x": x, "y": y, "x_label": x_label, "y_label": y_label},
    }


def _fit(
    matrices: list[Any], options: Options, supervision: Supervision | None, notes: list[str]
) -> tuple[Any, dict[str, Any]]:
    """The fit, and the summary's account of its rank."""
    key = jax.random.key(options.seed)
    views = as_views(matrices, rank=options.rank or 1, directed=options.directed)
    solver = {} if options.directed else {"solver": getattr(ms.solvers, options.solver)()}
    fit_views: Any = ms.fit_directed if options.directed else ms.fit
    fit_at = partial(fit_views, views, key=key, **solver)
    if options.rank is None:
        with stage("Choosing the rank"):
            choice = ms.tuning.choose_rank(views, key=key)
        reason = "Chosen from the views: this many eigenvalues rise clearly above the noise."
        rank = _chosen(choice, reason, "rank", "eigenvalue / largest of the noise")
    else:
        rank = _given(options.rank, "--rank")
    with stage(f"Fitting at rank {rank['value']}"):
        fit = jax.device_get(fit_at(rank["value"]))
    if supervision is None:
        return fit, rank
    with stage("Tuning"):
        if options.rank is None:
            others = {max(rank["value"] // 2, 1), min(2 * rank["value"], matrices[0].shape[0] - 1)} - {
                rank["value"]
            }
            fits = [fit, *(jax.device_get(fit_at(other)) for other in sorted(others))]
            fit = _supervision.best_of(fits, supervision)
            if fit is not fits[0]:
                reason = f"The views suggested {rank['value']}, but this rank did better on the tuning pairs."
                rank |= {"value": fit[0].shape[1], "reason": reason}
        fit, note = _supervision.tune(
            fit, partial(fit_at, rank["value"]), supervision, options.solver == "fast"
        )
    notes.append(note)
    return jax.device_get(fit), rank


def _group(fit: Any, options: Options, supervision: Supervision | None) -> tuple[ms.Groups, dict[str, Any]]:
    """The groups, and the summary's account of their number."""
    key = jax.random.key(options.seed)
    with stage("Grouping"):
        if options.groups is not None:
            count = _given(options.groups, "--groups")
        elif supervision and (found := _supervision.choose_groups_by(fit, supervision, key)):
            count = _chosen(found[0], f"Chosen by {found[1]} on the tuning half.", "groups", found[1])
        else:
            reason = "Chosen from the fit: this number gives the widest mean silhouette."
            count = _chosen(ms.tuning.choose_groups(fit, key=key), reason, "groups", "mean silhouette")
        return jax.device_get(ms.cluster(fit, count["value"], key=key)), count


def _nodes_with_edges(matrix: Any) -> int:
    edges = abs(matrix) > 0
    return int(np.count_nonzero(edges.sum(0) + edges.sum(1)))


def _describe_views(
    views: LabelledViews, fit: Any, deviations: list[int], notes: list[str]
) -> list[dict[str, Any]]:
    left, right = (np.sum(np.asarray(side, float) ** 2, axis=2) for side in view_factors(fit))
    # A weight depends on its view's units. Trust is the view's share of the information about the embedding.
    trust = fit.weights * left.sum(1) * right.sum(1)
    trust /= trust.sum() or 1
    present = (left + right) > 0
    for name, nodes, weight in zip(views.names, present, fit.weights, strict=True):
        if weight == 0:
            cause = "it agrees with the other views no more than chance" if nodes.any() else "it is empty"
            notes.append(f"The view {name} was ignored, with weight 0: {cause}.")
    if np.count_nonzero(fit.weights) > 1 and fit.agreement.max() < CHANCE:
        notes.append("No view clearly agrees with the others. Check that their nodes have the same names.")
    if lost := np.count_nonzero(~present.any(0)):
        notes.append(
            f"{lost:,} node(s) have no edges to go by; their embedding is zero and their group arbitrary."
        )
    return [
        {
            "name": name,
            "nodes": _nodes_with_edges(matrix),
            "trust": float(trust[view]),
            "ignored": bool(fit.weights[view] == 0),
            "weight": float(fit.weights[view]),
            "threshold": float(fit.thresholds[view]),
            "noise": float(fit.noise[view]),
            "agreement": float(fit.agreement[view]),
            "balance": float(fit.balance[view]),
            "deviations": deviations[view],
        }
        for view, (name, matrix) in enumerate(zip(views.names, views.matrices, strict=True))
    ]


def analyse(
    views: LabelledViews,
    options: Options,
    inputs: list[dict[str, str]],
    supervision: Supervision | None = None,
) -> Result:
    """Fit, group and describe. ``inputs`` names each file that was read, with its checksum."""
    _speed_up_compilation(len(views.nodes))
    matrices, notes = _best_form(views.matrices), list(views.notes)
    fit, rank = _fit(matrices, options, supervision, notes)
    groups, count = _group(fit, options, supervision)
    deviations, totals = largest_deviations(matrices, fit)
    if not fit.converged:
        notes.append(f"The fit had not converged after {fit.steps} steps. A lower rank usually helps.")
    summary = {
        "version": ms.__version__,
        "seed": options.seed,
        "options": options._asdict(),
        "inputs": inputs,
        "nodes": len(views.nodes),
        "rank": rank,
        "groups": count,
        "views": _describe_views(views, fit, totals, notes),
        "pooling": round(float(fit.pooling), 6),
        "filtering": round(float(getattr(fit, "filtering", 0)), 6),
        "objective": float(fit.objective),
        "steps": int(fit.steps),
        "converged": bool(fit.converged),
        "scores": _supervision.held_out_scores(fit, groups, supervision) if supervision else {},
        "notes": notes,
        "tuning_pairs": supervision.tuning_pairs.nodes.tolist() if supervision else [],
    }
    return Result(views.nodes, views.names, fit, groups, deviations, summary)

"""The statistical policy of an analysis: the views' form, then rank → fit → number of groups → groups."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from mslbm_jax import solvers
from mslbm_jax.analysis.options import Options, Progress
from mslbm_jax.analysis.summary import Decision
from mslbm_jax.analysis.supervision import Supervision, supervised_count, supervised_fit
from mslbm_jax.fitting.clustering import cluster
from mslbm_jax.fitting.directed import fit_directed
from mslbm_jax.fitting.fit import fit as fit_undirected
from mslbm_jax.model.fits import DirectedFit, Fit, Groups
from mslbm_jax.tuning import choose_groups, choose_rank
from mslbm_jax.views.convert import as_views

_ALWAYS_DENSE, _DENSE_SHARE, _MOST_DENSE_ENTRIES = 2000, 0.04, 250_000_000


class Findings(NamedTuple):
    """What the method found, in NumPy arrays, and why it took this rank and this number of groups.

    ``confidence`` and ``runner_up`` are as in `Result`. ``by_view`` is each view's own embedding, (m, n, r).
    """

    fit: Fit | DirectedFit
    groups: Groups
    rank: Decision
    num_groups: Decision
    notes: list[str]
    confidence: np.ndarray | None = None
    runner_up: np.ndarray | None = None
    by_view: np.ndarray | None = None


def best_form(matrices: list[Any]) -> list[Any]:
    """Dense where that is small or faster, and otherwise sparse."""
    n = matrices[0].shape[0]
    entries = len(matrices) * n * n
    stored = sum(matrix.nnz if sparse.issparse(matrix) else n * n for matrix in matrices)
    if entries <= max(stored, _MOST_DENSE_ENTRIES) and (
        n <= _ALWAYS_DENSE or stored >= _DENSE_SHARE * entries
    ):
        return [matrix.toarray() if sparse.issparse(matrix) else matrix for matrix in matrices]
    return [sparse.csr_array(matrix) for matrix in matrices]


def find(matrices: list[Any], options: Options, known: Supervision | None, progress: Progress) -> Findings:
    """Fit and group matrices in their `best_form`, choosing whatever the options leave open."""
    key, notes = jax.random.key(options.seed), []
    views = as_views(matrices, rank=options.rank or 1, directed=options.directed)
    fit_at: Any = partial(fit_directed, views, key=key)
    if not options.directed:
        fit_at = partial(fit_undirected, views, key=key, solver=getattr(solvers, options.solver)())

    if options.rank is None:
        progress("Choosing the rank")
        reason = "Chosen from the views: this many eigenvalues rise clearly above the noise."
        rank = Decision.of(choose_rank(views, key=key), reason, "rank", "eigenvalue / largest of the noise")
    else:
        rank = Decision.given(options.rank)
    progress(f"Fitting at rank {rank.value}")
    fit = jax.device_get(fit_at(rank.value))
    if known is not None:
        fit, rank, note = supervised_fit(fit, rank, fit_at, known, options, progress)
        notes.append(note)

    progress("Grouping")
    if options.groups is not None:
        count = Decision.given(options.groups)
    elif known is not None and (supervised := supervised_count(fit, known, key)):
        count = supervised
    else:
        reason = "Chosen from the fit: this number gives the widest mean silhouette."
        count = Decision.of(choose_groups(fit, key=key), reason, "groups", "mean silhouette")
    return Findings(fit, jax.device_get(cluster(fit, count.value, key=key)), rank, count, notes)

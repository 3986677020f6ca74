"""Fit the same views many times: at several ranks, with other settings, or with some views left out.

Each fit is `ms.fit` in its three parts: build the problem, minimise, and finish. Taking them apart lets the
fits share the views' statistics, the last problem that was built, and, through `padding`, their programs.
"""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import NamedTuple

import jax
import numpy as np

from mslbm_jax.app.analysis import padding
from mslbm_jax.app.analysis.any_fit import AnyFit
from mslbm_jax.app.analysis.options import Options
from mslbm_jax.app.inputs.types import Matrix
from mslbm_jax.defaults.prepare import Prepared, build_problem
from mslbm_jax.defaults.settings import Init, Settings
from mslbm_jax.defaults.warnings import model_warnings
from mslbm_jax.fitting.confidence import Grouping, group_nodes
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.fit import fits_paper_model_only, settings_for_solver
from mslbm_jax.fitting.fit_directed import as_directed
from mslbm_jax.fitting.group_search import require_memory_for_groups, room_for
from mslbm_jax.fitting.place import view_embeddings
from mslbm_jax.fitting.records import Fit, node_count
from mslbm_jax.solvers.minimise import run_solver
from mslbm_jax.starts.eigenvectors import Spectrum
from mslbm_jax.views.convert import as_views

_LIKELY_RANK_PER_GROUP = 3  # for the check of memory, before the rank is chosen
_MOST_VIEW_EMBEDDING_WORK = 20_000_000  # m · n · r
_CHEAPEST_RANK = 48  # A pass of `view_embeddings` costs nearly as much at a lower rank as at this one.


def check_memory(options: Options, n: int) -> None:
    """Raise now if the groups or their error bars would not fit in memory after a long fit."""
    require_memory_for_groups(options.groups or 1, n, options.errors is not None)


class _LastProblem(NamedTuple):
    rank: int
    prepared: Prepared


class Fitter:
    """Fits one set of views at any rank. Its fits keep any padding until `trim` takes it off.

    Args:
        matrices: The views, all dense or all sparse.
        options: The caller's choices.
        links: Positions of nodes that the fit draws together, (k, 2).
        allow_padding: Whether the fits may hold more nodes and columns than there are.
        all_counts: Whether every view is the SPPMI of counts.

    Attributes:
        n: The number of nodes, without padding.
        views: The views and their statistics.
        key: The random key of every fit and search.
        paper_model_only: Whether the solver fits no extension of the paper's model.
        sppmi: Whether the defaults for SPPMI apply: to counts, unless pooling or filtering is given.
    """

    def __init__(
        self,
        matrices: Sequence[Matrix],
        options: Options,
        links: np.ndarray,
        *,
        allow_padding: bool,
        all_counts: bool = False,
    ) -> None:
        self.n: int = matrices[0].shape[0]
        self.key = jax.random.key(options.seed)
        self._padded = allow_padding and padding.can_pad(options, self.n)
        if self._padded:
            matrices = padding.pad_views(matrices)
        likely_rank = options.rank or _LIKELY_RANK_PER_GROUP * (options.groups or 1)
        likely_rank = min(likely_rank, self.n)
        self.views = as_views(matrices, rank=likely_rank, directed=options.directed)

        self._directed = options.directed
        self._arguments = options.fitting
        self._solver = options.chosen_solver()
        self._settings = settings_for_solver(options.fitting.settings, self._solver, self.views, likely_rank)
        self.paper_model_only = fits_paper_model_only(self._solver, self.views, likely_rank)
        self.sppmi = all_counts and self._settings.pooling is None and self._settings.filtering is None
        self._links = links
        self._assumed_misspecified = False
        self._last: _LastProblem | None = None

    def restricted_to(self, kept_views: np.ndarray) -> "Fitter":
        """A new fitter that gives the other views no weight. ``kept_views`` is a mask, (m,)."""
        shares = kept_views * np.asarray(self.views.shares)
        other = copy(self)
        other.views = self.views._replace(shares=jax.device_put(shares / shares.sum()))
        other._assumed_misspecified = False
        other._last = None
        return other

    def fit(self, rank: int, on_step: Callable[[int], None] | None = None) -> AnyFit:
        """`ms.fit` at this rank. ``on_step`` is called with the number of steps so far."""
        return self._solve(self._problem(rank), on_step)

    def refit(self, rank: int, changes: Mapping[str, np.ndarray], init: AnyFit | None = None) -> AnyFit:
        """A fit with other values for some fields of `Settings`, in NumPy arrays."""
        settings = settings_for_solver(self._settings._replace(**changes), self._solver, self.views, rank)
        return jax.device_get(self._solve(self._build_problem(rank, settings, init)))

    def eigenvalues(self, rank: int) -> np.ndarray:
        """The leading eigenvalues of the merged views, over the largest that their noise would give."""
        return np.asarray(self._problem(rank).eigenvalues)[:rank]

    def assume_misspecified(self) -> bool:
        """Shrink and filter at every rank from now on. Returns False if the settings turn filtering off."""
        filtering = self._settings.filtering
        turned_off_by_pooling = filtering is None and self._settings.pooling is not None
        if filtering == 0 or turned_off_by_pooling:
            return False
        if self._last is not None and not self._last.prepared.misspecified:
            self._last = None
        self._assumed_misspecified = True
        return True

    def test_misspecified(self, rank: int) -> bool:
        """Test the model at this rank, and `assume_misspecified` if it is rejected.

        A rejection holds at every other rank too, since a higher rank would only hide it by overfitting.
        """
        rejected = self._assumed_misspecified or self._problem(rank).misspecified
        if not rejected:
            return False
        return self.assume_misspecified()

    def spectrum(self, rank: int) -> Spectrum:
        """The leading eigenvalues of the merged views, in NumPy arrays."""
        return jax.device_get(self._problem(rank).spectrum)

    def warnings(self, rank: int) -> list[str]:
        """The warnings that `ms.fit` would give about patterns that the model cannot hold."""
        return model_warnings(self.views, self._problem(rank).spectrum)

    def group(self, fit: AnyFit, rank: int, num_groups: int) -> Grouping:
        """The groups of one of this fitter's fits, in NumPy arrays and without padding."""
        self._last = None  # The search needs the memory.
        if not self._padded:
            return jax.device_get(group_nodes(fit, num_groups, self.key))
        padded_groups = room_for(num_groups, node_count(fit))
        grouping = jax.device_get(group_nodes(fit, num_groups, self.key, padded_groups))
        return padding.trim_grouping(grouping, self.n, rank, num_groups)

    def view_embeddings(self, fit: AnyFit, rank: int) -> np.ndarray | None:
        """`ms.view_embeddings` without padding, or None for directed views and very large ones."""
        if not isinstance(fit, Fit):
            return None
        if fit.degrees.size * max(rank, _CHEAPEST_RANK) > _MOST_VIEW_EMBEDDING_WORK:
            return None
        return np.asarray(view_embeddings(self.views, fit))[:, : self.n, :rank]

    def trim(self, fit: AnyFit, rank: int) -> AnyFit:
        """One of this fitter's fits, in NumPy arrays and without padding."""
        on_host = jax.device_get(fit)
        return padding.trim_fit(on_host, self.n, rank) if self._padded else on_host

    def _problem(self, rank: int) -> Prepared:
        """The problem with the caller's settings. Building one takes eigenvectors, so the last is kept."""
        if self._last is None or self._last.rank != rank:
            prepared = self._build_problem(rank, self._settings, self._arguments.init)
            self._last = _LastProblem(rank=rank, prepared=prepared)
        return self._last.prepared

    def _build_problem(self, rank: int, settings: Settings, init: Init | None) -> Prepared:
        return build_problem(
            self.views,
            rank,
            settings,
            self.key,
            init,
            self._links,
            width=padding.padded_rank(rank) if self._padded else rank,
            misspecified=self._assumed_misspecified,
            sppmi=self.sppmi,
        )

    def _solve(self, prepared: Prepared, on_step: Callable[[int], None] | None = None) -> AnyFit:
        solution = run_solver(
            prepared.problem,
            prepared.start,
            self._solver,
            max_steps=self._arguments.max_steps,
            tol=self._arguments.tol,
            progress=on_step,
        )
        fit = finish(prepared.problem, solution, sppmi=self.sppmi)
        return as_directed(fit) if self._directed else fit

"""Several fits of the same views, which share their measurements and their compiled programs."""

from collections.abc import Callable
from copy import copy
from typing import Any

import jax
import numpy as np

from mslbm_jax.app.analysis.options import Options
from mslbm_jax.defaults.group_count import room_for
from mslbm_jax.defaults.prepare import Prepared, pose
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.defaults.warnings import doubts
from mslbm_jax.defaults.weights import assess
from mslbm_jax.fitting.cluster import Grouping, group_nodes
from mslbm_jax.fitting.finish import finish
from mslbm_jax.fitting.fit import suited
from mslbm_jax.fitting.fit_directed import fix_scale
from mslbm_jax.fitting.place import view_embeddings
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups
from mslbm_jax.solvers import Params, Problem, fast
from mslbm_jax.solvers.minimise import descend
from mslbm_jax.views.convert import as_views

_MOST_PADDED = 1024  # with more nodes, padding would cost about as much as compiling again
_MOST_PLACINGS = 20_000_000  # numbers in `view_embeddings`, whose passes cost nearly as much at a low rank


def _power_of_two(size: int, least: int) -> int:
    return max(1 << (size - 1).bit_length(), least)


class Fitter:
    """Fits at any rank.

    Small views are padded with absent nodes, the embedding with zero columns and the groups with empty
    ones. None of these mean anything to the method, so one compilation serves many inputs.
    """

    def __init__(self, matrices: list[Any], options: Options, *, padded: bool) -> None:
        self.nodes, solver = matrices[0].shape[0], options.chosen_solver()
        self.solver, padded = solver, padded and options.fitting.init is None
        self.key: Any = np.array([0, options.seed], np.uint32)  # the words of jax.random.key(seed)
        self.padded = padded and solver == fast() and not options.directed and self.nodes <= _MOST_PADDED
        if self.padded:
            matrices = [np.pad(view, (0, _power_of_two(self.nodes, 128) - self.nodes)) for view in matrices]
        rank = options.rank or 3 * (options.groups or 1)
        self.views = as_views(matrices, rank=min(rank, self.nodes), directed=options.directed)
        self.given, self.links, self.fitting = (
            suited(options.fitting.settings, solver),
            options.links,
            options.fitting,
        )
        self.misspecified, self.wanted = False, np.ones(len(matrices), bool)
        self._last: tuple[int, Prepared] | None = None

    def _pose(self, rank: int, given: Settings) -> Prepared:
        width = _power_of_two(rank, 64) if self.padded else rank
        known: Any = {"misspecified": self.misspecified, "wanted": self.wanted}
        return pose(self.views, rank, given, self.key, self.fitting.init, self.links, width=width, **known)

    def of(self, wanted: np.ndarray) -> "Fitter":
        """A fitter that leaves the other views out."""
        other = copy(self)
        other.wanted, other.misspecified, other._last = wanted, False, None
        return other

    def _prepared(self, rank: int) -> Prepared:
        if self._last is None or self._last[0] != rank:
            self._last = rank, self._pose(rank, self.given)
        return self._last[1]

    def take_as_misspecified(self) -> bool:
        """Shrink and filter at every rank from now on, unless the settings rule that out."""
        if self.given.filtering == 0 or (self.given.filtering is None and self.given.pooling is not None):
            return False
        if self._last is not None and not self._last[1].misspecified:
            self._last = None
        self.misspecified = True
        return True

    def is_misspecified(self, rank: int) -> bool:
        """Whether the model is rejected at this rank. A yes holds at all ranks, as overfitting hides it."""
        known = self.misspecified or assess(self.views, self.wanted).sparse
        return bool(known or self._prepared(rank).misspecified) and self.take_as_misspecified()

    def reaches_noise(self, rank: int, spare: int) -> bool:
        """Whether the last directions are so level, next to the one before, that shrinkage voids them."""
        values, edge, _ = jax.device_get(self._prepared(rank).spectrum)
        return bool(values[rank - spare] - edge < (values[rank - spare - 1] - edge) / 10)

    def doubts(self, rank: int) -> list[str]:
        """Notes on patterns that the model cannot hold."""
        return doubts(self.views, self._prepared(rank).spectrum)

    def sketch(self, rank: int) -> Fit:
        """One step of a fit without shrinkage."""
        unshrunk = self.misspecified or self._prepared(rank).misspecified or self.given.filtering
        posed = self._pose(rank, self.given._replace(filtering=0.0)) if unshrunk else self._prepared(rank)
        return finish(posed.problem, descend(posed.problem, posed.start, tol=np.inf))

    def fit(self, rank: int, report: Callable[[int], None] | None) -> Fit | DirectedFit:
        """`ms.fit` at this rank, still padded."""
        return self._solve(*self._prepared(rank)[:2], report)

    def _solve(self, problem: Problem, start: Params, report: Any) -> Fit | DirectedFit:
        found = finish(
            problem, descend(problem, start, self.solver, self.fitting.max_steps, self.fitting.tol, report)
        )
        return found if self.views.sides == 1 else fix_scale(found)

    def refit(self, rank: int, init: Any = None, **settings: Any) -> Fit | DirectedFit:
        """A fit with some other settings, which tuning tries."""
        given = suited(self.given._replace(**settings), self.solver)
        problem, start, *_ = pose(
            self.views,
            rank,
            given,
            self.key,
            init,
            self.links,
            misspecified=self.misspecified,
            wanted=self.wanted,
        )
        return self._solve(problem, start, None)

    def finish(self, fit: Any, rank: int, count: int) -> tuple[Any, Grouping, np.ndarray | None]:
        """The fit, its groups and each view's own embedding, as NumPy arrays without the padding."""
        n, self._last = self.nodes, None
        grouping = group_nodes(fit, count, self.key, room_for(count, len(fit[0])) if self.padded else count)
        placed = isinstance(fit, Fit) and fit.degrees.size * max(rank, 48) <= _MOST_PLACINGS
        by_view = np.asarray(view_embeddings(self.views, fit))[:, :n, :rank] if placed else None
        fit, ((labels, centres, correlation), sure, second, fits, stable) = jax.device_get((fit, grouping))
        if self.padded:
            centres = centres[:count, :rank]
            fit = fit._replace(
                embedding=fit.embedding[:n, :rank],
                unfiltered=fit.unfiltered[:n, :rank],
                degrees=fit.degrees[:, :n],
                node_weights=fit.node_weights[:, :n],
                filter=fit.filter[:rank, :rank],
            )
        groups = Groups(labels[:n], centres, correlation[:count, :count])
        return (
            fit,
            Grouping(groups, sure[:n], np.minimum(second[:n], count - 1), fits[:n], stable[:count]),
            by_view,
        )

"""What the caller asks of an analysis, and how the caller hears of its progress."""

from typing import NamedTuple, Protocol

import numpy as np

from mslbm_jax import solvers
from mslbm_jax.app.analysis.any_fit import rank_of
from mslbm_jax.app.analysis.error_bars import check_request
from mslbm_jax.defaults.settings import Init, Settings
from mslbm_jax.fitting.records import DirectedFit, Fit
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.solvers import Params, Solver
from mslbm_jax.solvers.minimise import MAX_STEPS
from mslbm_jax.solvers.solver import checked_solver

_DEFAULT_SOLVER = "fast"
SEED_LIMIT = 2**31


class Progress(Protocol):
    """Called as each stage starts, and again with the same title as its steps are done."""

    def __call__(self, title: str, step: int | None = None, /) -> None: ...


def silent(title: str, step: int | None = None, /) -> None:
    """A `Progress` that does nothing."""


class FitArguments(NamedTuple):
    """The arguments that are passed on to the fit. A ``solver`` here overrides `Options.solver`."""

    settings: Settings = Settings()
    solver: Solver | None = None
    init: Init | None = None
    max_steps: int = MAX_STEPS
    tol: float | None = None


class Options(NamedTuple):
    """The choices that shape a result.

    Attributes:
        rank: r, or None to choose it from the data.
        groups: K, or None to choose it from the data.
        counts: Whether the views were given as co-occurrence counts.
        directed: Whether the entry (i, j) runs from node i to node j.
        solver: The name of a function in `solvers`.
        seed: Seeds every random draw.
        errors: ``(fdr, least)`` as in `analyse` to give Ω error bars, or None for none.
        fitting: The arguments of the fit.
    """

    rank: int | None = None
    groups: int | None = None
    counts: bool = False
    directed: bool = False
    solver: str = _DEFAULT_SOLVER
    seed: int = 0
    errors: tuple[float, float] | None = None
    fitting: FitArguments = FitArguments()

    def checked(self, nodes: int | None = None) -> "Options":
        """The same options as plain Python values, with the rank of any start filled in.

        Raises:
            ValueError: If an option is out of range, or too large for this number of nodes.
        """
        rank = _rank_of_start(self.fitting.init) if self.rank is None else whole_number(self.rank, "the rank")
        if self.errors is not None:
            fdr, least = self.errors
            check_request(fdr, least, self.directed)
        groups = None if self.groups is None else whole_number(self.groups, "the number of groups")
        seed = whole_number(self.seed, "the seed", least=0)
        if seed >= SEED_LIMIT:
            raise ValueError(f"the seed must be below {SEED_LIMIT}, not {seed}")
        if self.directed and self.solver != _DEFAULT_SOLVER:
            raise ValueError("directed views need the fast solver")
        if nodes is not None:
            _check_sizes(rank or 1, groups or 1, nodes)
        return self._replace(
            rank=rank, groups=groups, counts=bool(self.counts), directed=bool(self.directed), seed=seed
        )

    def chosen_solver(self) -> Solver | None:
        """The solver that was given or named, or None for the default."""
        if self.fitting.solver is not None:
            return checked_solver(self.fitting.solver)
        return None if self.solver == _DEFAULT_SOLVER else getattr(solvers, self.solver)()

    def recorded(self) -> dict[str, int | str | None]:
        """The options that go into the summary."""
        return {
            "rank": self.rank,
            "groups": self.groups,
            "counts": self.counts,
            "directed": self.directed,
            "solver": self.solver,
            "seed": self.seed,
        }


def _rank_of_start(init: Init | None) -> int | None:
    """The rank that a start fixes. A function takes any rank."""
    start = getattr(init, "params", init)
    if isinstance(start, Fit | DirectedFit):
        return rank_of(start)
    if isinstance(start, Params):
        return np.shape(start.embedding)[-1]
    return None


def _check_sizes(rank: int, groups: int, nodes: int) -> None:
    if rank >= nodes:
        raise ValueError(f"the rank must be below the number of nodes, {nodes}, but is {rank}")
    if groups > nodes:
        raise ValueError(f"there can be at most as many groups as nodes, {nodes}, not {groups}")

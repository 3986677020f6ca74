"""What the caller asks of an analysis, and how it hears of the progress."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from mslbm_jax import solvers
from mslbm_jax.app.analysis.errors import check_request
from mslbm_jax.defaults.settings import Settings
from mslbm_jax.numerics.checks import whole_number
from mslbm_jax.solvers.minimise import MAX_STEPS, checked_solver


class Progress(Protocol):
    """Called as each stage starts, and again with the same title as its steps are done."""

    def __call__(self, title: str, step: int | None = None, /) -> None: ...


def silent(title: str, step: int | None = None, /) -> None:
    """The `Progress` that tells nobody."""


class Fitting(NamedTuple):
    """The arguments that are passed on to `fit`. A solver here takes the place of the one that is named."""

    settings: Settings = Settings()
    solver: Any = None
    init: Any = None
    max_steps: int = MAX_STEPS
    tol: float | None = None


class Options(NamedTuple):
    """The choices that shape a result. A rank or a number of groups that is None is left to the data.

    The first six are recorded in the summary. ``errors`` is the rate of false discoveries and the least size.
    """

    rank: int | None = None
    groups: int | None = None
    counts: bool = False
    directed: bool = False
    solver: str = "fast"
    seed: int = 0
    errors: tuple[float, float] | None = None
    fitting: Fitting = Fitting()
    links: Any = None

    def checked(self, nodes: int | None = None) -> "Options":
        """The same options as plain values, if they are valid for this many nodes."""
        rank = None if self.rank is None else whole_number(self.rank, "the rank")
        if rank is None and isinstance(
            start := getattr(self.fitting.init, "params", self.fitting.init), tuple
        ):
            rank = np.shape(start[0])[-1]
        if self.errors is not None:
            check_request(*self.errors, self.directed)
        groups = None if self.groups is None else whole_number(self.groups, "the number of groups")
        if (seed := whole_number(self.seed, "the seed", least=0)) >= 2**31:
            raise ValueError(f"the seed must be below {2**31}, not {seed}")
        if self.directed and self.solver != "fast":
            raise ValueError("directed views need the fast solver")
        if nodes is not None and (rank or 1) >= nodes:
            raise ValueError(f"the rank must be below the number of nodes, {nodes}, but is {rank or 1}")
        if nodes is not None and (groups or 1) > nodes:
            raise ValueError(f"there can be at most as many groups as nodes, {nodes}, not {groups}")
        return self._replace(
            rank=rank, groups=groups, counts=bool(self.counts), directed=bool(self.directed), seed=seed
        )

    def chosen_solver(self) -> solvers.Solver:
        """The solver that was given or named."""
        return checked_solver(self.fitting.solver or getattr(solvers, self.solver)())

    def recorded(self) -> dict[str, Any]:
        """The part that goes into the summary."""
        return {
            name: getattr(self, name) for name in ("rank", "groups", "counts", "directed", "solver", "seed")
        }

"""What the schedule needs of a cell, whether its trial is compiled or called as it is."""

from collections.abc import Callable, Sequence
from typing import Protocol, TypeAlias

from mslbm_jax.numerics.types import PyTree
from mslbm_jax.sweeps.outputs import Outcome

Trial: TypeAlias = Callable[..., PyTree]
"""The user's ``function(key, **parameters)``."""


class Cell(Protocol):
    """The runs that share one combination of the static parameters. They are indexed as in `Plan.runs`.

    Attributes:
        batch_size: The most runs that `run` takes at once.
        unchecked: What the outputs may depend on, although the runs' names do not. None if there is nothing.
    """

    batch_size: int
    unchecked: str | None

    def run_names(self) -> list[str]:
        """The name of each run in a store."""

    def prepare(self) -> None:
        """Do what needs the caller's settings of JAX, which other threads do not inherit."""

    def compile(self) -> None:
        """Do the slow part of getting ready. Any thread may call this and `run`, after `prepare`."""

    def run(self, indices: Sequence[int]) -> Sequence[Outcome]:
        """Do a batch of runs."""

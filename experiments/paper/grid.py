"""A grid of the paper's simulations: the sizes, the values of K and λ, and the law of the noise."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypedDict

import jax
from jax import Array

import mslbm_jax as ms
from experiments.internals import Truth
from experiments.running.study import QUICK_SIZE


class Noise(NamedTuple):
    """A law of E / σ.

    Attributes:
        caption: What a figure calls it.
        law: The ``noise_law`` of `ms.simulate`. None is the paper's noise, half of which is zero.
        freedom: Its degrees of freedom, if it is Student's t. The oracle then uses that likelihood.
        scale: The scale of that t over σ, once `ms.simulate` has given it the size of the paper's noise.
    """

    caption: str
    law: Callable[..., Array] | None
    freedom: int | None = None
    scale: float = 1.0


NOISES = {
    "paper": Noise("the paper's noise", law=None),
    "normal": Noise("normal noise", jax.random.normal),
    "student": Noise(
        "Student noise (3 degrees of freedom)", partial(jax.random.t, df=3), freedom=3, scale=6**-0.5
    ),
    "cauchy": Noise("Cauchy noise", jax.random.cauchy, freedom=1),
}


class GridChanges(TypedDict, total=False):
    """The fields of a `Grid` that the command's flags replace."""

    nodes: int
    views: int
    rank: int
    groups: tuple[int, ...]
    signals: tuple[float, ...]
    noise: str
    noise_size: float
    deviation_rate: float


class Grid(NamedTuple):
    """What a figure simulates. Each pair of a K and a λ is a cell.

    Attributes:
        setting: The paper's setting, 1 or 2.
        nodes: n.
        views: m.
        rank: r.
        groups: The values of K.
        signals: The values of λ.
        noise: A name in `NOISES`.
        replicates: How many draws each cell has.
        noise_size: σ in every view, or None for the setting's.
        deviation_rate: The share of Θ that is not zero, or None for the setting's.
    """

    setting: int
    nodes: int
    views: int
    rank: int
    groups: tuple[int, ...]
    signals: tuple[float, ...]
    noise: str
    replicates: int
    noise_size: float | None = None
    deviation_rate: float | None = None

    def simulate(self, key: Array, groups: int, signal: float) -> Truth:
        """Draw the views of one cell."""
        law = NOISES[self.noise].law
        return ms.simulate(
            key,
            self.setting,
            signal,
            groups,
            n=self.nodes,
            m=self.views,
            rank=self.rank,
            noise_law=law,
            noise=self.noise_size,
            deviation_rate=self.deviation_rate,
        )

    def tiny(self) -> "Grid":
        """The grid of a quick run."""
        return self._replace(nodes=QUICK_SIZE.n, rank=QUICK_SIZE.rank, groups=(QUICK_SIZE.groups,))

    def as_asked(self, quick: bool, changes: GridChanges) -> "Grid":
        """The grid under the command's flags."""
        grid = self.tiny() if quick else self
        return grid._replace(**changes)

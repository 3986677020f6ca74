"""The grid of the paper's simulations, and the flags that vary it."""

import argparse
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

import mslbm_jax as ms
from experiments import _shared

SIGNALS = {1: np.linspace(1, 2, 5).tolist(), 2: np.linspace(0.25, 1, 5).tolist()}
FREEDOM = {"student": 3, "cauchy": 1}
LAWS: dict[str, Any] = {
    "paper": None,
    "normal": jax.random.normal,
    "student": partial(jax.random.t, df=FREEDOM["student"]),
    "cauchy": jax.random.cauchy,
}
_NOISES = {
    "paper": "the paper's noise",
    "student": "Student noise (3 degrees of freedom)",
    "cauchy": "Cauchy noise",
}


class Grid(NamedTuple):
    """n, m, r, the values of K, those of λ unless they are the setting's own, and the law of the noise."""

    nodes: int = 500
    views: int = 3
    rank: int = 25
    groups: tuple[int, ...] = (25, 50, 75, 100)
    signals: tuple[float, ...] = ()
    noise: str = "paper"

    def signals_in(self, setting: int) -> list[float]:
        return list(self.signals or SIGNALS[setting])

    def draw(self, key: Array, setting: int, signal: Any, groups: int) -> Any:
        shape: Any = {"n": self.nodes, "m": self.views, "rank": self.rank}
        return ms.simulate(key, setting, signal, groups, **shape, noise_law=LAWS[self.noise])


QUICK = Grid(_shared.QUICK.n, 3, _shared.QUICK.rank, (_shared.QUICK.groups,))


def caption(nodes: int, views: int, rank: int, noise: str, quick: bool) -> str:
    """What a figure says of its grid."""
    return (
        "Quick run: " * quick + f"n = {nodes}, m = {views}, r = {rank}, {_NOISES.get(noise, 'normal noise')}"
    )


def add_flags(options: argparse.ArgumentParser) -> None:
    flags, whole = options.add_argument_group("Figures 1 to 3 on another grid"), _shared.positive
    flags.add_argument("--nodes", type=whole, metavar="N", help="n (default: 500)")
    flags.add_argument("--views", type=whole, metavar="M", help="m (default: 3)")
    flags.add_argument("--rank", type=whole, metavar="R", help="r (default: 25)")
    flags.add_argument("--groups", type=whole, nargs="+", metavar="K", help="(default: 25 50 75 100)")
    flags.add_argument("--signals", type=float, nargs="+", metavar="λ", help="(default: the setting's five)")
    flags.add_argument(
        "--noise", choices=LAWS, help="the law of E / σ (default: the paper's, half of it zero)"
    )


def changes(options: argparse.ArgumentParser, given: argparse.Namespace) -> dict[str, Any]:
    """The fields of `Grid` that the flags set, once they are checked."""
    found = {name: getattr(given, name) for name in Grid._fields if getattr(given, name) is not None}
    found = {
        name: tuple(sorted(set(each))) if isinstance(each, list) else each for name, each in found.items()
    }
    nodes, _, rank, groups, signals, _ = (QUICK if given.quick else Grid())._replace(**found)
    if found and given.out.resolve() == _shared.FIGURES.resolve():
        options.error("another grid would write over the committed results; give --out")
    if not rank <= min(groups) <= max(groups) < nodes:
        options.error(
            f"--rank ≤ --groups < --nodes must hold, but they are {rank}, {list(groups)} and {nodes}"
        )
    if not all(0 < each < np.inf for each in signals):
        options.error("--signals must be above zero")
    return found

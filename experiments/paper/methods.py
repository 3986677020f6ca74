"""The methods of the simulations. To add one, write a function of a `Draw` and list it in `METHODS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms
from experiments.paper import _tuned
from mslbm_jax import baselines


@dataclass
class Draw:
    """One replicate's views, with the true r and K, and the work that methods share."""

    views: Any
    rank: int
    groups: int
    setting: int
    tuning: _tuned.Tuning

    @cached_property
    def spectra(self) -> baselines.Spectra:
        return baselines.decompose(self.views, self.rank)

    @cached_property
    def start(self) -> Any:
        return _tuned.warm_start(self.views, self.setting, self.rank, self.tuning.delta)

    @cached_property
    def paper_fit(self) -> ms.Fit:
        return _tuned.fit(self.views, self.start, self.tuning)

    @cached_property
    def default_fit(self) -> ms.Fit:
        return ms.fit(self.views, self.rank)


class Estimate(NamedTuple):
    """What a method finds. It is scored on each measure that these allow.

    Attributes:
        embedding: Its points, which the trial groups. A stack with one for each view is scored by the mean.
        medians: Whether to group them by k-medians.
        cosines: Whether the cosines of the points estimate C, so that their block means estimate Ω.
        groups: Its own groups, in place of the trial's.
        deviations: Θ, (m, n, n), as soft thresholding leaves it.
        thresholds: The thresholds of that, (m,).
    """

    embedding: baselines.Embedding | None = None
    medians: bool = False
    cosines: bool = True
    groups: ms.Groups | None = None
    deviations: Array | None = None
    thresholds: Array | None = None


class Method(NamedTuple):
    """A function, the numbers of the paper's figures that show it, and the settings in which it runs."""

    estimate: Callable[[Draw], Estimate]
    figures: tuple[int, ...] = (1, 2, 3)
    settings: tuple[int, ...] = (1, 2)


def _plain(fit: ms.Fit) -> baselines.Embedding:
    return _tuned.plain_embedding(fit.unfiltered, fit.degrees, fit.weights)


def _deviations(draw: Draw, fit: ms.Fit, thresholds: Array | None = None) -> Estimate:
    """Θ, by default at the thresholds of the fit. Setting 2 has none to find."""
    thresholds = fit.thresholds if thresholds is None else thresholds
    shrunk = ms.deviations(draw.views, fit, thresholds=thresholds, shrink=True) if draw.setting == 1 else None
    return Estimate(deviations=shrunk, thresholds=thresholds)


def algorithm_3(draw: Draw) -> Estimate:
    return _deviations(draw, draw.paper_fit)._replace(embedding=_plain(draw.paper_fit))


def fixed_constant(draw: Draw) -> Estimate:
    # Only Θ's support is scored, which settles long before C does.
    return _deviations(draw, _tuned.fit(draw.views, draw.start, draw.tuning._replace(constant=1.0), tol=5e-3))


def default(draw: Draw) -> Estimate:
    """`ms.fit`, `ms.cluster` and `ms.deviations`, each with its defaults."""
    fit = draw.default_fit
    found = _deviations(draw, fit, fit.noise * (4 * math.log(draw.views.shape[1])) ** 0.5)
    return found._replace(
        embedding=baselines.Embedding(fit.embedding, _plain(fit).weights), groups=ms.cluster(fit, draw.groups)
    )


def default_plain(draw: Draw) -> Estimate:
    """The same fit with the paper's last steps: its k-means, and Θ as it was fitted."""
    return _deviations(draw, draw.default_fit)._replace(embedding=_plain(draw.default_fit))


def asalm(draw: Draw) -> Estimate:
    (m, n), start = draw.views.shape, draw.start
    embedding = baselines.Embedding(start.embeddings, start.params.degrees**2)
    return Estimate(embedding, deviations=start.deviations, thresholds=jnp.full(m, n**-0.5))


def warm_start(draw: Draw) -> Estimate:
    weights = draw.paper_fit.weights
    merged = ms.steps.merge_embeddings(draw.start.embeddings, weights)
    return Estimate(_tuned.plain_embedding(merged, draw.start.params.degrees, weights))


def _spectral(embed: Callable[..., Any], medians: bool = False, **options: Any) -> Callable[[Draw], Estimate]:
    return lambda draw: Estimate(embed(draw.spectra, draw.rank, **options), medians, cosines=False)


def summed_views(draw: Draw) -> Estimate:
    return Estimate(baselines.summed_views(draw.spectra, draw.rank))


METHODS = {
    "Algorithm 3": Method(algorithm_3),
    "Algorithm 3, c = 1": Method(fixed_constant, figures=(2,), settings=(1,)),
    "ASALM": Method(asalm, figures=(2,), settings=(1,)),
    "SAM-mean": Method(_spectral(baselines.sam)),
    "SAM-median": Method(_spectral(baselines.sam, medians=True, spherical=True)),
    "MASE": Method(_spectral(baselines.mase)),
    "MASE-scaled": Method(_spectral(baselines.mase, scaled=True)),
    "msLBM": Method(default),
    "msLBM, plain U": Method(default_plain, figures=()),
    "warm start": Method(warm_start, figures=(), settings=(1,)),
    "DC-MASE": Method(_spectral(baselines.dc_mase), figures=()),
    "Algorithm 4 on the sum": Method(summed_views, figures=()),
}

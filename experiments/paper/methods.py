"""The methods in Figures 1 to 3. To add one, write a function of a `Draw` and list it in `METHODS`."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

import mslbm_jax as ms
from experiments.internals import Views, WarmStart
from experiments.paper import algorithm3
from mslbm_jax import baselines


@dataclass
class Draw:
    """What a method may know of one replicate, and the work that methods share.

    Attributes:
        views: The views, (m, n, n).
        rank: The true r.
        groups: The true K.
        setting: The paper's setting, 1 or 2.
        tuning: The constants that the pilot draws chose for Algorithm 3.
    """

    views: Array
    rank: int
    groups: int
    setting: int
    tuning: algorithm3.Tuning

    @cached_property
    def checked(self) -> Views:
        """The views as the package holds them, which saves each of its functions from checking them again."""
        return algorithm3.checked_views(self.views)

    @cached_property
    def spectra(self) -> baselines.Spectra:
        """The eigendecompositions, which the functions of `ms.baselines` take in place of the views."""
        return baselines.decompose(self.checked, self.rank)

    @cached_property
    def start(self) -> WarmStart:
        """ASALM on each view."""
        return algorithm3.warm_start(self.checked, self.setting, self.rank, self.tuning.delta)

    @cached_property
    def paper_fit(self) -> ms.Fit:
        """Algorithm 3, tuned."""
        return algorithm3.fit(self.checked, self.start, self.tuning)

    @cached_property
    def default_fit(self) -> ms.Fit:
        """`ms.fit` with its defaults."""
        return ms.fit(self.checked, self.rank)


class Estimate(NamedTuple):
    """What a method finds. It is scored on each measure for which it has the fields.

    Attributes:
        embedding: Its points, which the trial groups. A stack with one for each view is scored by the mean.
        medians: Whether to group them by k-medians.
        cosines: Whether the cosines of the points estimate C, so that their block means estimate Ω.
        groups: Its own groups, in place of the trial's.
        deviations: Θ after soft thresholding, (m, n, n).
        thresholds: The thresholds that gave this Θ, (m,).
    """

    embedding: baselines.Embedding | None = None
    medians: bool = False
    cosines: bool = True
    groups: ms.Groups | None = None
    deviations: Array | None = None
    thresholds: Array | None = None


class Method(NamedTuple):
    """A function, the numbers of the paper's figures that show it, and the settings in which it runs.

    The figure of further baselines shows every method.
    """

    estimate: Callable[[Draw], Estimate]
    figures: tuple[int, ...] = (1, 2, 3)
    settings: tuple[int, ...] = (1, 2)


def deviations_of(draw: Draw, fit: ms.Fit, thresholds: Array) -> Array | None:
    """A fit's residuals, soft-thresholded. Setting 2 has no Θ to find."""
    if draw.setting == 2:
        return None
    return ms.deviations(draw.checked, fit, thresholds=thresholds, shrink=True)


def with_the_papers_last_steps(draw: Draw, fit: ms.Fit) -> Estimate:
    """U before any filter, for the paper's k-means, and Θ as it was fitted."""
    return Estimate(
        embedding=algorithm3.plain_embedding(fit),
        deviations=deviations_of(draw, fit, fit.thresholds),
        thresholds=fit.thresholds,
    )


def algorithm_3(draw: Draw) -> Estimate:
    """The paper's msLBM, tuned on labelled pairs."""
    return with_the_papers_last_steps(draw, draw.paper_fit)


def fixed_constant(draw: Draw) -> Estimate:
    """Algorithm 3 with c = 1. Only Θ's support is scored, which settles long before C does."""
    fit = algorithm3.fit(draw.checked, draw.start, draw.tuning._replace(constant=1.0), tol=5e-3)
    return Estimate(deviations=deviations_of(draw, fit, fit.thresholds), thresholds=fit.thresholds)


def default(draw: Draw) -> Estimate:
    """`ms.fit`, `ms.cluster` and `ms.deviations`, each with its defaults."""
    fit = draw.default_fit
    _, n, _ = draw.views.shape
    thresholds = fit.noise * math.sqrt(4 * math.log(n))
    return Estimate(
        embedding=baselines.Embedding(fit.embedding, algorithm3.precisions(fit.degrees, fit.weights)),
        groups=ms.cluster(fit, draw.groups),
        deviations=deviations_of(draw, fit, thresholds),
        thresholds=thresholds,
    )


def default_plain(draw: Draw) -> Estimate:
    """`ms.fit`, followed by the paper's last steps in place of ours."""
    return with_the_papers_last_steps(draw, draw.default_fit)


def asalm(draw: Draw) -> Estimate:
    """ASALM on each view alone, whose threshold is τ = 1/√n."""
    m, n, _ = draw.views.shape
    return Estimate(
        embedding=baselines.Embedding(draw.start.embeddings, draw.start.params.degrees**2),
        deviations=draw.start.deviations,
        thresholds=jnp.full(m, n**-0.5),
    )


def warm_start(draw: Draw) -> Estimate:
    """The merged ASALM embeddings, from which Algorithm 3 sets out."""
    weights = draw.paper_fit.weights
    merged = ms.steps.merge_embeddings(draw.start.embeddings, weights)
    return Estimate(baselines.Embedding(merged, algorithm3.precisions(draw.start.params.degrees, weights)))


def sam_mean(draw: Draw) -> Estimate:
    return Estimate(baselines.sam(draw.spectra, draw.rank), cosines=False)


def sam_median(draw: Draw) -> Estimate:
    return Estimate(baselines.sam(draw.spectra, draw.rank, spherical=True), medians=True, cosines=False)


def mase(draw: Draw) -> Estimate:
    return Estimate(baselines.mase(draw.spectra, draw.rank), cosines=False)


def mase_scaled(draw: Draw) -> Estimate:
    return Estimate(baselines.mase(draw.spectra, draw.rank, scaled=True), cosines=False)


def dc_mase(draw: Draw) -> Estimate:
    return Estimate(baselines.dc_mase(draw.spectra, draw.rank), cosines=False)


def summed_views(draw: Draw) -> Estimate:
    return Estimate(baselines.summed_views(draw.spectra, draw.rank))


METHODS = {
    "Algorithm 3": Method(algorithm_3),
    "Algorithm 3, c = 1": Method(fixed_constant, figures=(2,), settings=(1,)),
    "ASALM": Method(asalm, figures=(2,), settings=(1,)),
    "SAM-mean": Method(sam_mean),
    "SAM-median": Method(sam_median),
    "MASE": Method(mase),
    "MASE-scaled": Method(mase_scaled),
    "msLBM": Method(default),
    "msLBM, plain U": Method(default_plain, figures=()),
    "warm start": Method(warm_start, figures=(), settings=(1,)),
    "DC-MASE": Method(dc_mase, figures=()),
    "Algorithm 4 on the sum": Method(summed_views, figures=()),
}


def in_setting(setting: int) -> list[str]:
    """The names of the methods that run in a setting."""
    return [name for name, method in METHODS.items() if setting in method.settings]


def in_figure(number: int, setting: int) -> list[str]:
    """The names of the methods that one of the paper's figures shows."""
    return [name for name in in_setting(setting) if number in METHODS[name].figures]

"""One replicate of the paper's simulations, and the measures that a figure's trial can take on it."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jax import Array, lax

from experiments.internals import AnyArray, Truth
from experiments.paper import algorithm3, last_step, methods, oracle
from experiments.paper.grid import Grid
from mslbm_jax import metrics


class Line(NamedTuple):
    """What a score is of. These are columns of a figure's CSV."""

    method: str
    measure: str
    treatment: str


Scores: TypeAlias = dict[Line, AnyArray]


def support_at(cut: float, deviations: AnyArray, thresholds: AnyArray) -> Array:
    """Where the residual passes ``cut``, given the Θ that is left after soft thresholding it, (m, n, n)."""
    residual_sizes = jnp.abs(deviations) + thresholds[:, None, None]
    return (residual_sizes > cut) & (deviations != 0)


class Replicate:
    """One draw of the views. Each method runs at most once on it, however many figures score it.

    Each measure takes the names of some methods, and skips those whose `Estimate` lacks what it needs.
    """

    def __init__(self, truth: Truth, grid: Grid, tuning: algorithm3.Tuning) -> None:
        self.truth = truth
        self.grid = grid
        self.draw = methods.Draw(
            views=truth.views,
            rank=grid.rank,
            groups=len(truth.correlation),
            setting=grid.setting,
            tuning=tuning,
        )
        self._estimates: dict[str, methods.Estimate] = {}
        self._group_errors: dict[tuple[str, str], last_step.GroupErrors] = {}

    def estimate(self, name: str) -> methods.Estimate:
        """What the method of this name finds."""
        if name not in self._estimates:
            self._estimates[name] = methods.METHODS[name].estimate(self.draw)
        return self._estimates[name]

    def _cluster(
        self, names: Sequence[str], treatments: Sequence[str]
    ) -> dict[tuple[str, str], last_step.GroupErrors]:
        """The errors by method and treatment. A method with groups of its own has them in every treatment."""
        known = self._group_errors
        requests = {}
        for name in names:
            estimate = self.estimate(name)
            missing = [treatment for treatment in treatments if (name, treatment) not in known]
            if missing and estimate.groups is not None:
                errors = last_step.group_errors(estimate.groups, self.truth)
                known.update({(name, treatment): errors for treatment in missing})
            elif estimate.embedding is not None:
                for treatment in missing:
                    requests[name, treatment] = last_step.Request(
                        estimate.embedding, treatment, estimate.medians
                    )
        known.update(last_step.cluster_and_score(requests, self.truth))
        return {pair: known[pair] for pair in product(names, treatments) if pair in known}

    def clustering_errors(self, names: Sequence[str], treatments: Sequence[str]) -> Scores:
        """MCE, the share of nodes in the wrong group, under the treatments of `last_step`."""
        return {
            Line(name, "MCE", treatment): errors.mce
            for (name, treatment), errors in self._cluster(names, treatments).items()
        }

    def omega_losses(self, names: Sequence[str], treatments: Sequence[str]) -> Scores:
        """The L2 loss of Ω, under the treatments of `last_step`."""
        with_omega = [
            name for name in names if self.estimate(name).cosines or self.estimate(name).groups is not None
        ]
        return {
            Line(name, "L2", treatment): errors.omega_loss
            for (name, treatment), errors in self._cluster(with_omega, treatments).items()
        }

    def support_losses(self, names: Sequence[str], treatments: Sequence[str]) -> Scores:
        """The L0 loss of Θ: as the method gives it, ``"own cut"``, or at σ √(2 log n²), ``"same cut"``."""
        same_cut = oracle.SETTING_1_NOISE * math.sqrt(4 * math.log(self.grid.nodes))
        scores = {}
        for name in names:
            estimate = self.estimate(name)
            if estimate.deviations is None or estimate.thresholds is None:
                continue
            supports = {
                "own cut": estimate.deviations != 0,
                "same cut": support_at(same_cut, estimate.deviations, estimate.thresholds),
            }
            for treatment in treatments:
                loss = metrics.l0_loss(supports[treatment], self.truth.deviations)
                scores[Line(name, "L0", treatment)] = loss
        return scores

    def eigenspace_errors(self, names: Sequence[str]) -> Scores:
        """The sine of the largest angle with the true U. SAM-median shares SAM-mean's, and is skipped."""
        distance = partial(metrics.subspace_distance, second=self.truth.embedding)
        scores = {}
        for name in names:
            estimate = self.estimate(name)
            if estimate.embedding is None or estimate.medians:
                continue
            n, rank = estimate.embedding.points.shape[-2:]
            stack = estimate.embedding.points.reshape(-1, n, rank)
            scores[Line(name, "eigenspace", "none")] = lax.map(distance, stack).mean()
        return scores

    def oracle_errors(self, treatments: Sequence[str]) -> Scores:
        """The oracle's MCE, which is the same in every treatment."""
        labels = oracle.labels(self.truth, self.grid.setting, self.grid.noise, self.grid.noise_size)
        error = metrics.mce(labels, self.truth.labels)
        return {Line("oracle", "MCE", treatment): error for treatment in treatments}

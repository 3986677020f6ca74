"""One replicate of the paper's simulations: draw the views, run every method, and score it."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from experiments import _shared
from experiments.paper import _tuned, grid, methods
from mslbm_jax import baselines, metrics

_NOISE = 0.1  # σ in setting 1
Line = tuple[str, str, str]  # method, measure, treatment
Score = tuple[str, str, str, Any]  # and its value


def oracle_labels(truth: Any, setting: int, noise: str = "paper") -> Array:
    """Label each node knowing Θ, Ω, all degrees and every other label.

    That is by weighted least squares, or by the likelihood where the noise has heavy tails.
    """
    m, n = truth.degrees.shape
    sizes = (_NOISE if setting == 1 else 0.3 - 0.1 * (jnp.arange(m) % 3)[:, None, None]) * jnp.ones((m, 1, 1))
    others, clean = 1 - jnp.eye(n), (truth.views - truth.deviations) / sizes
    own = truth.degrees[:, :, None] / sizes
    profiles = truth.degrees[:, :, None] * truth.correlation[truth.labels]  # (m, n, K)
    if freedom := grid.FREEDOM.get(noise):

        def cost(profile: Array) -> Array:
            return jnp.sum(others * jnp.log1p((clean - own * profile[:, None]) ** 2 / freedom), (0, 2))

        return lax.map(cost, profiles.transpose(2, 0, 1)).argmin(0)
    costs = own**2 * ((profiles**2).sum(1, keepdims=True) - profiles**2) - 2 * own * (
        others * clean @ profiles
    )
    return costs.sum(0).argmin(1)


def _group_scores(labels: Array, omega: Array, truth: Any) -> dict[str, Array]:
    loss = metrics.correlation_loss(omega, truth.correlation, labels, truth.labels)
    return {"MCE": metrics.mce(labels, truth.labels), "L2": loss}


def _last_steps(stack: baselines.Embedding, weighted: Array, truth: Any, medians: bool) -> dict[str, Array]:
    """Group and score many embeddings in one loop, so that k-means is compiled once."""

    def one(each: tuple[baselines.Embedding, Array]) -> dict[str, Array]:
        (points, weights), weighted = each
        embedding = baselines.Embedding(points, jnp.where(weighted, weights, 1))
        labels, centres, cosines = baselines.cluster(embedding, len(truth.correlation), medians=medians)
        return _group_scores(labels, jnp.where(weighted, cosines, centres @ centres.T), truth)

    return lax.map(one, (stack, weighted))


def _clustering(
    estimates: dict[str, methods.Estimate], truth: Any, wanted: Collection[Line]
) -> Iterator[Score]:
    """Within a treatment, every method without groups of its own gets the same last step."""
    alike: dict[tuple[int, bool], list[Any]] = defaultdict(list)
    for name, found in estimates.items():
        treatments = sorted({how for own, measure, how in wanted if own == name and measure in ("MCE", "L2")})
        if found.groups is not None:
            scores = _group_scores(found.groups.labels, found.groups.correlation, truth)
            yield from ((name, measure, how, scores[measure]) for measure in scores for how in treatments)
        elif found.embedding is not None and treatments:
            n, rank = found.embedding.points.shape[-2:]
            each = zip(
                found.embedding.points.reshape(-1, n, rank),
                found.embedding.weights.reshape(-1, n),
                strict=True,
            )
            alike[rank, found.medians] += [(name, how, own) for own in each for how in treatments]
    for (_, medians), jobs in alike.items():
        stack = baselines.Embedding(*map(jnp.stack, zip(*(own for *_, own in jobs), strict=True)))
        scores = _last_steps(stack, jnp.array([how == "weighted" for _, how, _ in jobs]), truth, medians)
        for place, (name, how, _) in enumerate(jobs):
            for measure in ("MCE", "L2") if estimates[name].cosines else ("MCE",):
                yield name, measure, how, scores[measure][place]


def support_scores(shrunk: Array, own: Array, cut: float, truth: Array) -> dict[tuple[str, str], Array]:
    """Score a Θ, soft-thresholded at ``own``, (m,): as it is, and where the residual passes ``cut``."""
    supports = {"own cut": shrunk != 0, "same cut": (shrunk != 0) & (abs(shrunk) + own[:, None, None] > cut)}
    return {("L0", how): metrics.l0_loss(support, truth) for how, support in supports.items()}


def _eigenspace_errors(stack: Array, truth: Array) -> Array:
    return lax.map(lambda points: metrics.subspace_distance(points, truth), stack)


def _scores(
    estimates: dict[str, methods.Estimate], truth: Any, setting: int, noise: str, wanted: Collection[Line]
) -> Iterator[Score]:
    if treatments := [how for name, measure, how in wanted if (name, measure) == ("oracle", "MCE")]:
        oracle = metrics.mce(oracle_labels(truth, setting, noise), truth.labels)
        yield from (("oracle", "MCE", how, oracle) for how in treatments)
    yield from _clustering(estimates, truth, wanted)
    cut = _NOISE * math.sqrt(4 * math.log(len(truth.labels)))
    for name, found in estimates.items():
        if setting == 1 and found.deviations is not None and found.thresholds is not None:
            scores = support_scores(found.deviations, found.thresholds, cut, truth.deviations)
            yield from ((name, measure, how, value) for (measure, how), value in scores.items())
        if setting == 2 and found.embedding is not None and not found.medians:
            stack = found.embedding.points.reshape(-1, *found.embedding.points.shape[-2:])
            yield name, "eigenspace", "none", _eigenspace_errors(stack, truth.embedding).mean()


def trial(
    key: Array,
    cells: grid.Grid,
    groups: int,
    setting: int,
    tuning: _tuned.Tuning,
    wanted: Collection[Line],
    signal: float,
) -> dict[str, Any]:
    """The wanted scores on one draw, named ``method | measure | treatment``. No other work is compiled."""
    truth = cells.draw(key, setting, signal, groups)
    draw = methods.Draw(_tuned.surveyed(truth.views), cells.rank, groups, setting, tuning)
    names = {line[0] for line in wanted}
    estimates = {name: each.estimate(draw) for name, each in methods.METHODS.items() if name in names}
    found = defaultdict(list)
    for *labels, value in _scores(estimates, truth, setting, cells.noise, wanted):
        if tuple(labels) in wanted:
            found[_shared.name(*labels)].append(value)
    return {name: sum(values) / len(values) for name, values in found.items()}

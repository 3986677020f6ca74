"""One replicate of the paper's simulations: draw the views, run every method, and score it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

import mslbm_jax as ms
from experiments import _shared
from experiments.paper import _tuned, methods
from mslbm_jax import baselines, metrics

_NOISE = 0.1  # σ in setting 1
Score = tuple[str, str, str, Any]  # method, measure, treatment, value


@partial(jax.jit, static_argnames="setting")
def oracle_labels(truth: Any, setting: int) -> Array:
    """Label each node by weighted least squares, knowing Θ, Ω, all degrees and every other label."""
    weights = jnp.ones(3) if setting == 1 else jnp.array([0.3, 0.2, 0.1]) ** -2
    others = 1 - jnp.eye(len(truth.labels))
    profiles = truth.degrees[:, :, None] * truth.correlation[truth.labels]  # (m, n, K)
    own, squares = truth.degrees[:, :, None], profiles**2
    products = (others * (truth.views - truth.deviations)) @ profiles
    costs = own**2 * (squares.sum(1, keepdims=True) - squares) - 2 * own * products
    return jnp.tensordot(weights, costs, 1).argmin(1)


def _group_scores(labels: Array, omega: Array, truth: Any) -> dict[str, Array]:
    loss = metrics.correlation_loss(omega, truth.correlation, labels, truth.labels)
    return {"MCE": metrics.mce(labels, truth.labels), "L2": loss}


@partial(jax.jit, static_argnames="medians")
def _last_steps(stack: baselines.Embedding, weighted: Array, truth: Any, medians: bool) -> dict[str, Array]:
    """Group and score many embeddings in one loop, so that k-means is compiled once."""

    def one(each: tuple[baselines.Embedding, Array]) -> dict[str, Array]:
        (points, weights), weighted = each
        embedding = baselines.Embedding(points, jnp.where(weighted, weights, 1))
        labels, centres, cosines = baselines.cluster(embedding, len(truth.correlation), medians=medians)
        return _group_scores(labels, jnp.where(weighted, cosines, centres @ centres.T), truth)

    return lax.map(one, (stack, weighted))


def _clustering(estimates: dict[str, methods.Estimate], truth: Any, treatments: list[str]) -> Iterator[Score]:
    """Within a treatment, every method without groups of its own gets the same last step."""
    alike: dict[tuple[int, bool], list[Any]] = defaultdict(list)
    for name, found in estimates.items():
        if found.groups is not None:
            scores = _group_scores(found.groups.labels, found.groups.correlation, truth)
            yield from ((name, measure, how, scores[measure]) for measure in scores for how in treatments)
        elif found.embedding is not None:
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


@jax.jit
def support_scores(shrunk: Array, own: Array, cut: float, truth: Array) -> dict[tuple[str, str], Array]:
    """Score a Θ, soft-thresholded at ``own``, (m,): as it is, and where the residual passes ``cut``."""
    supports = {"own cut": shrunk != 0, "same cut": (shrunk != 0) & (abs(shrunk) + own[:, None, None] > cut)}
    return {("L0", how): metrics.l0_loss(support, truth) for how, support in supports.items()}


@jax.jit
def _eigenspace_errors(stack: Array, truth: Array) -> Array:
    return lax.map(lambda points: metrics.subspace_distance(points, truth), stack)


def _scores(estimates: dict[str, methods.Estimate], truth: Any, setting: int) -> Iterator[Score]:
    treatments = ["equal", "weighted"] if setting == 1 else ["equal"]
    oracle = metrics.mce(oracle_labels(truth, setting), truth.labels)
    yield from (("oracle", "MCE", how, oracle) for how in treatments)
    yield from _clustering(estimates, truth, treatments)
    cut = _NOISE * math.sqrt(4 * math.log(len(truth.labels)))
    for name, found in estimates.items():
        if setting == 1 and found.deviations is not None:
            scores = support_scores(found.deviations, found.thresholds, cut, truth.deviations)
            yield from ((name, measure, how, value) for (measure, how), value in scores.items())
        if setting == 2 and found.embedding is not None and not found.medians:
            stack = found.embedding.points.reshape(-1, *found.embedding.points.shape[-2:])
            yield name, "eigenspace", "none", _eigenspace_errors(stack, truth.embedding).mean()


def trial(
    key: Array, size: _shared.Size, setting: int, tuning: _tuned.Tuning, signal: float
) -> dict[str, Any]:
    """Every method's scores on one draw, named ``method | measure | treatment``."""
    truth = ms.simulate(key, setting, signal, size.groups, n=size.n, rank=size.rank)
    draw = methods.Draw(truth.views, size.rank, size.groups, setting, tuning)
    estimates = {
        name: each.estimate(draw) for name, each in methods.METHODS.items() if setting in each.settings
    }
    found = defaultdict(list)
    for *labels, value in _scores(estimates, truth, setting):
        found[_shared.name(*labels)].append(value)
    return {name: sum(values) / len(values) for name, values in found.items()}

"""The paper's own estimator on simulated views: its tuning, the warm start, Algorithm 3 and its plain Ω̂."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import mslbm_jax as ms
from mslbm_jax import baselines

DELTAS = 1.0, 1.1, 1.25, 1.5  # n δ. Under one, L takes in so much noise that its rank passes n/4.
CONSTANTS = 0.5, 1.0, 2.0  # c
POWERS, BOOST = (4, 2, 0), 4.0  # weights: each power of 1/ĥ, and then one view at a time counting more
MAX_STEPS, TOLERANCE = 50, 1e-3  # at a looser tolerance, a low threshold stops far short


class Tuning(NamedTuple):
    """n δ, the power of 1/ĥ and the constants c_s in the weights, and c in the thresholds.

    The defaults are the rules of Theorem 1, with every constant at one.
    """

    delta: float = 1.0
    power: int = 0
    view_constants: Any = 1.0
    constant: float = 1.0


class Estimate(NamedTuple):
    """What ASALM found in each view, the start that merges it, and where Algorithm 3 ended."""

    split: Any
    start: Any
    fit: ms.Fit


def _split(views: Any, rank: int, delta: float) -> Any:
    n = views.shape[1]
    return ms.starts.warm_start(views, rank, delta=delta / n, max_rank=max(n // 4, 2 * rank))


def _solve(views: Any, split: Any, tuning: Tuning, tol: float = TOLERANCE) -> Estimate:
    weights = ms.tuning.paper_weights(split, tuning.view_constants, tuning.power)
    start = split.params._replace(embedding=ms.steps.merge_embeddings(split.embeddings, weights))
    fit = ms.fit(
        views,
        start.embedding.shape[1],
        solver=ms.solvers.exact(),
        init=start,
        weights=weights,
        thresholds=ms.tuning.paper_thresholds(split, tuning.constant),
        pooling=0.0,
        balance=0.0,
        filtering=0.0,
        max_steps=MAX_STEPS,
        tol=tol,
    )
    return Estimate(split, start, fit)


def estimate(views: Any, rank: int, tuning: Tuning, tol: float = TOLERANCE) -> Estimate:
    """The warm start and Algorithm 3."""
    return _solve(views, _split(views, rank, tuning.delta), tuning, tol)


def tune(truth: Any) -> Tuning:
    """The paper's two grid searches, against 500 noisy entries of C."""
    (m, n), rank, rng = truth.degrees.shape, truth.embedding.shape[1], np.random.default_rng(0)
    first, second = rng.integers(n, size=(2, 500))
    scores = np.asarray(truth.consensus)[first, second] + rng.normal(0, 0.01, 500)

    def agreement(embeddings: Any) -> float:
        stack = np.reshape(np.asarray(embeddings), (-1, n, rank))
        return np.nan_to_num(ms.metrics.spearman(np.sum(stack[:, first] * stack[:, second], (0, 2)), scores))

    splits = {delta: _split(truth.views, rank, delta) for delta in DELTAS}
    delta = max(splits, key=lambda each: agreement(splits[each].embeddings))
    weightings = [(power, np.ones(m, "f")) for power in POWERS] + [
        (0, BOOST**row) for row in np.eye(m, dtype="f")
    ]
    return max(
        (
            Tuning(delta, power, row, constant)
            for (power, row), constant in itertools.product(weightings, CONSTANTS)
        ),
        key=lambda tuning: agreement(_solve(truth.views, splits[delta], tuning).fit.embedding),
    )


def pilot(simulate: Callable[[Any], Any]) -> Tuning:
    """The tuning from a draw that is not among the replicates."""
    return tune(simulate(jax.random.key(1)))


def draws(simulate: Callable[[Any], Any], replicates: int) -> Iterator[Any]:
    """The replicates. All cells share their keys."""
    return (simulate(jax.random.fold_in(jax.random.key(0), number)) for number in range(replicates))


def plain_embedding(embedding: Any, degrees: Any, weights: Any) -> baselines.Embedding:
    """U, with the precision that the baselines give a unit row: its squared length before it was scaled."""
    return baselines.Embedding(embedding, np.asarray(weights) @ np.asarray(degrees) ** 2)


def plain_groups(points: Any, count: int, medians: bool = False) -> ms.Groups:
    """The paper's last step: k-means in which all nodes count equally, and the block means of C."""
    embedding = baselines.Embedding(points, jnp.ones(len(points), points.dtype))
    labels, centres, _ = jax.device_get(baselines.cluster(embedding, count, medians=medians))
    return ms.Groups(labels, centres, centres @ centres.T)

"""The paper's estimator as the studies tune it: once for each setting, by two sweeps over pilot draws."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mslbm_jax as ms
from experiments import _shared
from mslbm_jax import baselines

DELTAS = 1.0, 1.1, 1.25  # n δ. Under one, L takes in so much noise that its rank passes n/4.
POWERS = 4.0, 2.0, 0.0  # of 1/ĥ in the weights
CONSTANTS = 0.125, 0.25, 0.5, 1.0  # c
PILOTS = 4  # draws at each λ. A single one can prefer weights that most draws reject.
SIGNALS = {1: np.linspace(1, 2, 5).tolist(), 2: np.linspace(0.25, 1, 5).tolist()}


class Tuning(NamedTuple):
    """n δ, the power of 1/ĥ in the weights, and c in the thresholds."""

    delta: float
    power: float
    constant: float


def warm_start(views: Array, setting: int, rank: int, delta: Any) -> Any:
    """ASALM on each view, at this n δ. Only setting 1 judges ASALM itself, and so needs its minimum."""
    n = views.shape[1]
    effort: Any = (
        {"max_rank": max(n // 4, 2 * rank)} if setting == 1 else {"max_rank": 2 * rank, "max_steps": 12}
    )
    return ms.starts.warm_start(views, rank, delta=delta / n, **effort)


def _view_constants(start: Any, power: Any) -> Array:
    return jnp.where(start.strengths > 0, start.strengths / start.strengths.max(), 1) ** -power


def fit(views: Array, start: Any, tuning: Tuning, **options: Any) -> ms.Fit:
    """Algorithm 3 with these constants."""
    constants: Any = {"constant": tuning.constant, "view_constants": _view_constants(start, tuning.power)}
    return ms.fit_paper(views, start.embeddings.shape[2], start=start, **constants, **options)


def _labelled(key: Array, size: _shared.Size, setting: int, signal: float) -> tuple[Array, Array, Array]:
    """Views, and 500 pairs with their entries of C, plus noise."""
    draw_key, pair_key, noise_key = jax.random.split(key, 3)
    truth = ms.simulate(draw_key, setting, signal, size.groups, n=size.n, rank=size.rank)
    pairs = jax.random.randint(pair_key, (500, 2), 0, size.n)
    return truth.views, pairs, truth.consensus[*pairs.T] + 0.01 * jax.random.normal(noise_key, (500,))


def _start_trial(key: Array, size: _shared.Size, setting: int, signal: float) -> Array:
    views, *known = _labelled(key, size, setting, signal)
    search: Any = {"deltas": np.array(DELTAS) / size.n, "max_rank": max(size.n // 4, 2 * size.rank)}
    return ms.tuning.search_start(views, size.rank, known[0], known[1], batch_size=1, **search).scores


def _fit_trial(key: Array, size: _shared.Size, setting: int, signal: float, delta: float) -> Array:
    views, *known = _labelled(key, size, setting, signal)
    start = warm_start(views, setting, size.rank, delta)
    search: Any = {
        "view_constants": _view_constants(start, np.array(POWERS)[:, None]),
        "constants": CONSTANTS,
    }
    search |= {"power": 0, "batch_size": 1, "max_steps": 50, "tol": 1e-3}
    return ms.tuning.search_fit(views, start, known[0], known[1], **search)[1].scores


@cache
def pilot(setup: _shared.Setup, setting: int) -> Tuning:
    """The candidates with the best mean Spearman correlation, over draws at the least, middle and most λ."""
    size = _shared.QUICK if setup.quick else _shared.Size(500, 25, 50)
    grid = {"signal": SIGNALS[setting][-1:] if setup.quick else SIGNALS[setting][::2]}
    draws = 1 if setup.quick else PILOTS
    sweep = partial(setup._replace(replicates=draws).sweep, replicates=draws, key=jax.random.key(1))

    def best(trial: Any, **more: Any) -> int:
        scores = sweep(partial(trial, size=size, setting=setting), grid | more).values["value"]
        return int(np.nan_to_num(scores).reshape(-1, scores.shape[-1]).mean(0).argmax())

    delta = DELTAS[best(_start_trial)]
    power, constant = divmod(best(_fit_trial, delta=[delta]), len(CONSTANTS))
    return Tuning(delta, POWERS[power], CONSTANTS[constant])


def plain_embedding(embedding: Any, degrees: Any, weights: Any) -> baselines.Embedding:
    """U, with the precision that the baselines give a unit row: its squared length before it was scaled."""
    return baselines.Embedding(embedding, weights @ degrees**2)


def plain_groups(points: Any, count: int) -> ms.Groups:
    """The paper's last step: k-means in which all nodes count equally, and the block means of C."""
    labels, centres, _ = baselines.cluster(baselines.Embedding(points, jnp.ones(len(points))), count)
    return ms.Groups(labels, centres, centres @ centres.T)

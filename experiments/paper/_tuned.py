"""The paper's estimator as the studies tune it: once for each setting, by two sweeps over pilot draws."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import mslbm_jax as ms
from experiments import _shared
from experiments.paper import grid
from mslbm_jax import baselines
from mslbm_jax.fitting.fit_paper import TUNED

DELTAS = 1.0, 1.1, 1.25  # n δ. Under one, L takes in so much noise that its rank passes n/4.
POWERS = 4.0, 2.0, 0.0  # of 1/ĥ in the weights
CONSTANTS = 0.125, 0.25, 0.5, 1.0  # c
PILOTS = 4  # draws at each λ. A single one can prefer weights that most draws reject.


class Tuning(NamedTuple):
    """δ, the power of 1/ĥ in the weights, and c in the thresholds."""

    delta: float
    power: float
    constant: float


def surveyed(views: Array) -> Any:
    """The views in the form that every function checks them into, so that a trial does it once."""
    return ms.solvers.make_problem(views, 1.0, 1.0).views


def warm_start(views: Any, setting: int, rank: int, delta: Any) -> Any:
    """ASALM on each view. Only setting 1 judges ASALM itself, and so needs its minimum."""
    width = max(views.shape[1] // 4, 2 * rank)
    effort: Any = {"max_rank": width} if setting == 1 else {"max_rank": 2 * rank, "max_steps": 12}
    return ms.starts.warm_start(views, rank, delta=delta, **effort)


def _view_constants(start: Any, power: Any) -> Array:
    return jnp.where(start.strengths > 0, start.strengths / start.strengths.max(), 1) ** -power


def fit(views: Any, start: Any, tuning: Tuning, **options: Any) -> ms.Fit:
    """Algorithm 3 with these constants."""
    constants: Any = {"constant": tuning.constant, "view_constants": _view_constants(start, tuning.power)}
    return ms.fit_paper(views, start.embeddings.shape[2], start=start, **constants, **options)


def _labelled(key: Array, cells: grid.Grid, setting: int, signal: float) -> tuple[Any, Array, Array]:
    """Views at the middle K, and 500 pairs with their entries of C, plus noise."""
    draw_key, pair_key, noise_key = jax.random.split(key, 3)
    truth = cells.draw(draw_key, setting, signal, cells.groups[(len(cells.groups) - 1) // 2])
    pairs = jax.random.randint(pair_key, (500, 2), 0, cells.nodes)
    return (
        surveyed(truth.views),
        pairs,
        truth.consensus[*pairs.T] + 0.01 * jax.random.normal(noise_key, (500,)),
    )


def _start_trial(key: Array, cells: grid.Grid, setting: int, signal: float) -> Array:
    views, *known = _labelled(key, cells, setting, signal)
    search: Any = {
        "deltas": np.array(DELTAS) / cells.nodes,
        "max_rank": max(cells.nodes // 4, 2 * cells.rank),
    }
    return ms.tuning.search_start(views, cells.rank, known[0], known[1], batch_size=1, **search).scores


def _fit_trial(key: Array, cells: grid.Grid, setting: int, signal: float, delta: float) -> Array:
    views, *known = _labelled(key, cells, setting, signal)
    start = warm_start(views, setting, cells.rank, delta)
    search: Any = {
        "view_constants": _view_constants(start, np.array(POWERS)[:, None]),
        "constants": CONSTANTS,
    }
    search |= {"power": 0, "batch_size": 1, "max_steps": 50, "tol": 1e-3}
    return ms.tuning.search_fit(views, start, known[0], known[1], **search)[1].scores


def packaged(nodes: int) -> Tuning:
    """What ``ms.fit_paper(tuned=True)`` takes, which is the pilots' choice on the paper's grid."""
    return Tuning(TUNED[0] / nodes, 0.0, TUNED[1])


@cache
def pilot(setup: _shared.Setup, cells: grid.Grid, setting: int) -> Tuning:
    """The candidates with the best mean Spearman correlation, over draws at every second λ."""
    if cells == grid.QUICK:
        return packaged(cells.nodes)
    signals, draws = {"signal": cells.signals_in(setting)[::2]}, 1 if setup.quick else PILOTS
    sweep = partial(setup._replace(replicates=draws).sweep, replicates=draws, key=jax.random.key(1))

    def best(trial: Any, **more: Any) -> int:
        scores = sweep(partial(trial, cells=cells, setting=setting), signals | more).values["value"]
        return int(np.nan_to_num(scores).reshape(-1, scores.shape[-1]).mean(0).argmax())

    delta = DELTAS[best(_start_trial)] / cells.nodes
    power, constant = divmod(best(_fit_trial, delta=[delta]), len(CONSTANTS))
    return Tuning(delta, POWERS[power], CONSTANTS[constant])


def plain_embedding(embedding: Any, degrees: Any, weights: Any) -> baselines.Embedding:
    """U, with the precision that the baselines give a unit row: its squared length before it was scaled."""
    return baselines.Embedding(embedding, weights @ degrees**2)


def plain_groups(points: Any, count: int) -> ms.Groups:
    """The paper's last step: k-means in which all nodes count equally, and the block means of C."""
    labels, centres, _ = baselines.cluster(baselines.Embedding(points, jnp.ones(len(points))), count)
    return ms.Groups(labels, centres, centres @ centres.T)

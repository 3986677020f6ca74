"""Choose the constants of Algorithm 3, once for each grid, by the paper's two searches on pilot draws."""

from functools import cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

import mslbm_jax as ms
from experiments.internals import TUNED_CONSTANT, TUNED_N_DELTA, Sweep, Views
from experiments.paper import algorithm3
from experiments.paper.algorithm3 import Tuning
from experiments.paper.grid import Grid
from experiments.running.study import Setup

SCALED_DELTAS = 1.0, 1.1, 1.25  # n δ. Under one, L takes in so much noise that its rank passes n/4.
POWERS = 4.0, 2.0, 0.0  # of 1/ĥ in the weights
CONSTANTS = 0.125, 0.25, 0.5, 1.0  # c
PILOT_DRAWS = 4  # at each λ. A single one can prefer weights that most draws reject.
LABELLED_PAIRS = 500
RATING_NOISE = 0.01


class _Pilot(NamedTuple):
    """Views, and random pairs of nodes that are rated by their entries of C, plus noise."""

    views: Views
    pairs: Array
    ratings: Array


def _draw_pilot(key: Array, grid: Grid, signal: float) -> _Pilot:
    views_key, pairs_key, noise_key = jax.random.split(key, 3)
    middle_groups = grid.groups[(len(grid.groups) - 1) // 2]
    truth = grid.simulate(views_key, middle_groups, signal)
    pairs = jax.random.randint(pairs_key, (LABELLED_PAIRS, 2), 0, grid.nodes)
    first, second = pairs.T
    noise = RATING_NOISE * jax.random.normal(noise_key, (LABELLED_PAIRS,))
    return _Pilot(
        algorithm3.checked_views(truth.views), pairs, ratings=truth.consensus[first, second] + noise
    )


def start_trial(key: Array, grid: Grid, signal: float) -> Array:
    """For each δ, the Spearman correlation of the warm start with the ratings."""
    pilot = _draw_pilot(key, grid, signal)
    choice = ms.tuning.search_start(
        pilot.views,
        grid.rank,
        pilot.pairs,
        pilot.ratings,
        deltas=np.array(SCALED_DELTAS) / grid.nodes,
        batch_size=1,
        max_rank=algorithm3.asalm_max_rank(grid.nodes, grid.rank),
    )
    return choice.scores


def fit_trial(key: Array, grid: Grid, signal: float, delta: float) -> Array:
    """For each power and then each c, the Spearman correlation of the fit with the ratings."""
    pilot = _draw_pilot(key, grid, signal)
    start = algorithm3.warm_start(pilot.views, grid.setting, grid.rank, delta)
    _, choice = ms.tuning.search_fit(
        pilot.views,
        start,
        pilot.pairs,
        pilot.ratings,
        view_constants=algorithm3.view_constants(start, np.array(POWERS)[:, None]),
        constants=CONSTANTS,
        power=0,
        batch_size=1,
        max_steps=50,
        tol=1e-3,
    )
    return choice.scores


def _best_candidate(result: Sweep) -> int:
    """The candidate with the best mean score over all draws. A failure scores zero."""
    scores = np.nan_to_num(result.values["value"])
    by_draw = scores.reshape(-1, scores.shape[-1])
    return int(by_draw.mean(axis=0).argmax())


@cache
def tune(setup: Setup, grid: Grid) -> Tuning:
    """Choose δ, and then the power and c, on draws at the middle K and every second λ."""
    draws = 1 if setup.quick else PILOT_DRAWS
    setup = setup._replace(replicates=draws)  # --replicates is for the figures alone
    key = jax.random.key(1)  # not the figures' key, so that the pilots are other draws
    signals = list(grid.signals[::2])

    starts = setup.sweep(partial(start_trial, grid=grid), {"signal": signals}, draws, key=key)
    delta = SCALED_DELTAS[_best_candidate(starts)] / grid.nodes

    fits = setup.sweep(partial(fit_trial, grid=grid), {"signal": signals, "delta": [delta]}, draws, key=key)
    power_index, constant_index = divmod(_best_candidate(fits), len(CONSTANTS))
    return Tuning(delta=delta, power=POWERS[power_index], constant=CONSTANTS[constant_index])


def packaged(nodes: int) -> Tuning:
    """What ``ms.fit_paper(tuned=True)`` takes, which is the pilots' choice on the paper's grids."""
    return Tuning(delta=TUNED_N_DELTA / nodes, power=0.0, constant=TUNED_CONSTANT)

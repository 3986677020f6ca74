"""Weighted k-means with restarts and merge-and-split moves, and k-medians."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ops import segment_sum
from jax.typing import ArrayLike

from mslbm_jax.numerics.checks import key_or_default
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import repeat_while, select
from mslbm_jax.numerics.linalg import row_norms, safe_divide, safe_log
from mslbm_jax.numerics.merge_split import merge_and_split
from mslbm_jax.numerics.partitions import (
    COINCIDENT,
    Means,
    cheapest,
    group_means,
    reassign,
    sample_rows,
    squared_distances,
)

_LEAST_WEIGHT = 1e-6  # of the largest. It keeps weightless points in groups, and sums within the precision.
_LEAST_GAIN = 1e-3  # relative; a round that gains less is idle
_PATIENCE = 3  # idle rounds in a row that end a search
_MOST_ROUNDS = 300
_MOST_MEDIAN_ROUNDS = 100
_MEDIAN_TOLERANCE = 1e-5  # on the relative gain of a round
_LEAST_MEDIAN_DISTANCE = 1e-6  # of the longest point; one that lies on its centre would pull without limit


class Partition(NamedTuple):
    """Each point's group, (n,), and the groups' centres, (K, r)."""

    labels: Array
    centres: Array


class _Sample(NamedTuple):
    points: Array
    shares: Array  # the weights, summing to one
    counted: Array  # whether a point has more than the least weight
    usable: Array  # which groups may be used, (K,)


class _Search(NamedTuple):
    labels: Array
    costs: Array  # of each point in each group, (n, K)
    squares: Array  # the weighted mean of the squared distances to the centres
    criterion: Array  # what the search lowers
    idle_rounds: Array
    rounds: Array


class _Scored(NamedTuple):
    labels: Array
    score: Array


def _costs(points: Array, means: Means, entropy_weight: ArrayLike = 0) -> Array:
    """The cost of each point in each group, (n, K). It is infinite in an empty group."""
    size_costs = jnp.where(means.masses > 0, -safe_log(means.masses) * entropy_weight, jnp.inf)
    return squared_distances(points, means.centres) + size_costs[None]


def _random_seeds(sample: _Sample, draws: Array) -> Means:
    """First centres at distinct points, with a mass of one if they are used and zero if not."""
    _, chosen = lax.top_k(draws + sample.counted, len(sample.usable))
    seeds = sample.points[chosen]
    # Seeds that are one point would share its copies out by rounding errors.
    twins = squared_distances(seeds, seeds) <= COINCIDENT * jnp.sum(seeds**2, axis=1)[None]
    used = sample.usable & ~jnp.tril(twins, -1).any(axis=1)
    return Means(centres=seeds, masses=used.astype(seeds.dtype))


def _search(sample: _Sample, start: Array | None, entropy_rate: Array, key: Array) -> _Search:
    """One search. It lowers ``squares · exp(entropy_rate · entropy of the groups' sizes)``."""
    count = len(sample.usable)
    dtype = sample.points.dtype

    def draws(round_number: ArrayLike) -> Array:
        round_key = jax.random.fold_in(key, round_number)
        return jax.random.uniform(round_key, sample.shares.shape, jnp.float32).astype(dtype)

    def improve(now: _Search) -> _Search:
        labels = merge_and_split(
            sample.points,
            sample.shares,
            now.labels,
            sample.usable,
            entropy_rate * now.squares,
            draws(now.rounds),
        )
        means = group_means(sample.points, sample.shares, labels, count)
        squares = sample.shares @ jnp.sum((sample.points - means.centres[labels]) ** 2, axis=1)
        entropy = -means.masses @ safe_log(means.masses)
        criterion = squares * jnp.exp(entropy_rate * entropy)
        gained = criterion < (1 - _LEAST_GAIN) * now.criterion
        costs = _costs(sample.points, means, entropy_rate * squares)
        return _Search(
            labels=reassign(labels, cheapest(costs), sample.counted, count),
            costs=costs,
            squares=squares,
            criterion=criterion,
            idle_rounds=jnp.where(gained, 0, now.idle_rounds + 1),
            rounds=now.rounds + 1,
        )

    if start is None:
        seeds = _random_seeds(sample, draws(_MOST_ROUNDS))
    else:
        seeds = group_means(sample.points, sample.shares, start, count)
    costs = _costs(sample.points, seeds)
    first = _Search(
        labels=cheapest(costs),
        costs=costs,
        squares=jnp.zeros((), dtype),
        criterion=jnp.array(jnp.inf, dtype),
        idle_rounds=jnp.int32(0),
        rounds=jnp.int32(0),
    )
    return lax.while_loop(
        lambda now: (now.idle_rounds < _PATIENCE) & (now.rounds < _MOST_ROUNDS), improve, first
    )


def _mixture_score(sample: _Sample, end: _Search, entropy_rate: Array, variance_share: Array) -> Array:
    """A falling function of the mixture's likelihood. At a variance share of zero it is the squares."""
    twice_variance = 2 * variance_share * end.squares
    log_masses = safe_log(segment_sum(sample.shares, end.labels, len(sample.usable)))
    # The search's own price of a small group gives way to the mixture's.
    costs = end.costs + (entropy_rate * end.squares - twice_variance) * log_masses[None]
    least = costs.min(axis=1)
    odds = jnp.where(jnp.isfinite(costs), jnp.exp(-safe_divide(costs - least[:, None], twice_variance)), 0)
    soft_squares = sample.shares @ (least - twice_variance * jnp.log(odds.sum(axis=1)))
    # Where every point lies on its centre, both sums of squares are rounding errors.
    rounding = COINCIDENT * sample.shares @ jnp.sum(sample.points**2, axis=1)
    return end.squares * jnp.exp(safe_divide(soft_squares, jnp.maximum(end.squares, rounding)) - 1)


@jitted("num_groups")
def kmeans(
    points: Array,
    num_groups: int,
    *,
    weights: Array | None = None,
    key: Array | None = None,
    active: ArrayLike | None = None,
    effort: ArrayLike = 100,
    variance_share: ArrayLike = 0.0,
    start: Array | None = None,
) -> Partition:
    """Minimise ``Σ_i w_i ‖x_i − c_label(i)‖²``.

    Each round merges close groups, splits wide ones and takes a step of Lloyd's algorithm. Together
    they leave most local minima. Few groups allow few moves, so they get restarts.
    Equal points share a group, and a group is empty only if too few points differ.

    Args:
        points: Shape (n, r).
        num_groups: K.
        weights: Shape (n,); equal by default.
        key: Draws the first centres and the splits.
        active: Use only this many groups. It may be traced, so one compilation serves many values of K.
        effort: The search starts afresh until it has placed about this many centres.
        variance_share: 1/d, for groups that are round normal clouds in d dimensions. Plain k-means would
            rather halve a large one than tell two small ones apart. So every second search also pays for
            the entropy of the groups' sizes, as their likelihood does, and the likeliest mixture wins.
        start: Labels whose groups' means are the first centres, shape (n,); −1 where unknown.
    """
    key = key_or_default(key)
    active = jnp.asarray(num_groups if active is None else active)
    variance_share = jnp.asarray(variance_share, points.dtype)
    weights = jnp.ones(len(points), points.dtype) if weights is None else lax.stop_gradient(weights)
    weights = jnp.maximum(safe_divide(weights, weights.max()), _LEAST_WEIGHT).astype(points.dtype)
    fixed_points = lax.stop_gradient(points)

    sampled_points, sampled_weights, start = sample_rows((fixed_points, weights, start), key, num_groups)
    sample = _Sample(
        points=sampled_points,
        shares=sampled_weights / sampled_weights.sum(),
        counted=sampled_weights > _LEAST_WEIGHT,
        usable=jnp.arange(num_groups) < active,
    )

    def restart(number: Array, best: _Scored) -> _Scored:
        entropy_rate = jnp.where(number % 2 == 1, 2 * variance_share, 0)
        end = _search(sample, start, entropy_rate, jax.random.fold_in(key, number))
        found = _Scored(labels=end.labels, score=_mixture_score(sample, end, entropy_rate, variance_share))
        return select(found.score < best.score, found, best)

    fewest_searches = jnp.where(variance_share > 0, 2, 1)
    searches = jnp.maximum(1 + effort // (active + 4), fewest_searches)
    nothing = _Scored(
        labels=jnp.zeros(len(sampled_points), jnp.int32), score=jnp.array(jnp.inf, points.dtype)
    )
    labels = lax.fori_loop(0, searches, restart, nothing).labels
    if len(sampled_points) < len(points):
        labels = cheapest(
            _costs(fixed_points, group_means(sampled_points, sampled_weights, labels, num_groups))
        )
    return Partition(labels=labels, centres=group_means(points, weights, labels, num_groups).centres)


class _MedianSearch(NamedTuple):
    partition: Partition
    cost: Array
    gaining: Array


def kmedians(points: Array, weights: Array, start: Partition) -> Partition:
    """Lower ``Σ_i w_i ‖x_i − c_label(i)‖`` by Weiszfeld's step and by reassignment, in turn."""
    least_distance = _LEAST_MEDIAN_DISTANCE * row_norms(points).max()

    def improve(now: _MedianSearch) -> _MedianSearch:
        labels, centres = now.partition
        pulls = safe_divide(weights, jnp.maximum(row_norms(points - centres[labels]), least_distance))
        means = group_means(points, pulls, labels, len(centres))
        centres = jnp.where(means.masses[:, None] > 0, means.centres, centres)
        labels = cheapest(jnp.sum(centres**2, axis=1) - 2 * (points @ centres.T))
        cost = jnp.sum(weights * row_norms(points - centres[labels]))
        gaining = cost < (1 - _MEDIAN_TOLERANCE) * now.cost
        return _MedianSearch(partition=Partition(labels=labels, centres=centres), cost=cost, gaining=gaining)

    first = _MedianSearch(partition=start, cost=jnp.array(jnp.inf, points.dtype), gaining=jnp.array(True))
    return repeat_while(lambda now: now.gaining, improve, first, at_most=_MOST_MEDIAN_ROUNDS).partition

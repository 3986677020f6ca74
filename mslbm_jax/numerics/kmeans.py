"""Weighted k-means with merge-and-split moves."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.ops import segment_max, segment_sum
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import divide, matmul, or_default, uniform
from mslbm_jax.numerics.staging import stage

_MOST_ROUNDS = 100
_PATIENCE = 3
_TOLERANCE = 1e-3
_SAMPLE, _SAMPLE_PER_GROUP = 20_000, 50


def group_means(points: Array, weights: Array, labels: Array, count: int) -> tuple[Array, Array]:
    """Each group's weighted mean and total weight."""
    mass = segment_sum(weights, labels, count)
    return divide(segment_sum(weights[:, None] * points, labels, count), mass[:, None]), mass


def squared_distances(points: Array, centres: Array) -> Array:
    """Squared distances from each point to each centre."""
    return jnp.sum(points**2, 1)[:, None] + jnp.sum(centres**2, 1) - 2 * matmul(points, centres.T)


def _nearest(costs: Array) -> tuple[Array, Array]:
    """Each row's least cost and its place. Two plain reductions are much faster than argmin on a CPU."""
    least = costs.min(1)
    places = jnp.arange(costs.shape[1], dtype=costs.dtype)
    return least, jnp.where(costs == least[:, None], places, places[-1]).min(1).astype(jnp.int32)


def _split(offsets: Array, weights: Array, labels: Array, count: int, draws: Array) -> tuple[Array, Array]:
    """Cut every group in two: which side each point takes, and what each cut saves."""
    # The cut starts halfway to a point drawn as k-means++ would draw it, so it can free a few stray points.
    spread = weights * jnp.sum(offsets**2, 1)
    draw = spread * draws**2
    drawn = (draw == segment_max(draw, labels, count)[labels]) & (draw > 0)
    mass = segment_sum(weights, labels, count)

    def refine(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        side = carry[0]
        far, far_mass = group_means(offsets, weights * side, labels, count)
        ratio = divide(far_mass, mass - far_mass)  # the near half's mean is −ratio · far
        size = jnp.sum(far**2, 1)
        saving = jnp.where(ratio > 0, far_mass * (1 + ratio) * size, 0)
        return jnp.sum(offsets * far[labels], 1) > ((1 - ratio) * size / 2)[labels], side, saving

    _, side, saving = lax.fori_loop(0, 3, refine, (drawn, drawn, mass))
    return side, saving


class _Search(NamedTuple):
    labels: Array
    cost: Array
    idle: Array  # rounds in a row that gained almost nothing
    rounds: Array


def _pair_up(saving: Array, price: Array) -> tuple[Array, Array, Array]:
    """Match the best splits with the cheapest merges: the groups in both orders, and which matches pay."""
    best, cheapest = jnp.argsort(jnp.stack([-saving, price]), axis=1).astype(jnp.int32)
    return best, cheapest, saving[best] > price[cheapest]


def _regroup(points: Array, weights: Array, labels: Array, usable: Array, draws: Array) -> Array:
    """Free the groups that are cheapest to merge away, and spend them on the splits that save the most."""
    count = len(usable)
    groups = jnp.arange(count, dtype=labels.dtype)
    centres, mass = group_means(points, weights, labels, count)
    side, saving = _split(points - centres[labels], weights, labels, count, draws)

    # Ward's cost of a merge. Only mutual nearest groups merge, so that no group is in two merges.
    pair_cost = divide(mass[:, None] * mass, mass[:, None] + mass) * squared_distances(centres, centres)
    price, partner = _nearest(jnp.where((mass > 0) & (groups[:, None] != groups), pair_cost, jnp.inf))
    mutual = (partner[partner] == groups) & (groups > partner)
    price = jnp.where(
        mass > 0, jnp.where(mutual, jnp.maximum(price, 0), jnp.inf), jnp.where(usable, 0, jnp.inf)
    )
    partner = jnp.where(mass > 0, partner, groups)

    # A group cannot both split and merge. Where it would, chance decides, so that later rounds try both.
    best, _, pays = _pair_up(saving, price)
    splits = jnp.zeros(count, bool).at[best].set(pays)
    clash = (splits | splits[partner]) & jnp.isfinite(price)
    merge_wins = clash & (draws[:count] < 0.25)
    splits &= ~(merge_wins | merge_wins[partner])
    best, cheapest, pays = _pair_up(
        jnp.where(splits, saving, 0), jnp.where(clash & ~merge_wins, jnp.inf, price)
    )

    merged = groups.at[cheapest].set(jnp.where(pays, partner[cheapest], cheapest))
    heir = groups.at[best].set(jnp.where(pays, cheapest, best))
    return jnp.where(side & (heir != groups)[labels], heir[labels], merged[labels])


@stage("num_groups")
def kmeans(
    points: Array,
    num_groups: int,
    *,
    weights: Array | None = None,
    key: Array | None = None,
    active: ArrayLike | None = None,
    effort: ArrayLike = 100,
) -> tuple[Array, Array]:
    """Minimise ``Σ_i w_i ‖x_i − c_label(i)‖²``, and return the labels, (n,), and the centres, (K, r).

    Each round merges close groups, splits wide ones and takes a step of Lloyd's algorithm. No move raises
    the cost, and together they leave most local minima. Few groups allow few moves, so they get restarts.

    Args:
        points: Shape (n, r).
        num_groups: K.
        weights: Shape (n,); equal by default.
        key: Draws the first centres and the splits.
        active: Use only this many groups. It may be traced, so one compilation serves many values of K.
        effort: The search starts afresh until it has placed about this many centres.
    """
    key, active = or_default(key), jnp.asarray(num_groups if active is None else active)
    weights = jnp.ones(len(points), points.dtype) if weights is None else weights
    # A floor keeps weightless points in groups, and sums of weights within the precision.
    weights = lax.stop_gradient(jnp.maximum(divide(weights, weights.max()), 1e-6)).astype(points.dtype)
    usable, fixed = jnp.arange(num_groups) < active, lax.stop_gradient(points)
    sample, masses = fixed, weights
    if len(points) > (size := max(_SAMPLE, _SAMPLE_PER_GROUP * num_groups)):
        drawn = (uniform(key, (size,), -1) * len(points)).astype(jnp.int32)
        sample, masses = fixed[drawn], weights[drawn]

    def assign(among: Array, centres: Array, used: Array) -> tuple[Array, Array]:
        return _nearest(jnp.where(used, squared_distances(among, centres), jnp.inf))

    def restart(number: Array, best: _Search) -> _Search:
        def draws(turn: ArrayLike) -> Array:
            return uniform(key, masses.shape, number * (_MOST_ROUNDS + 1) + turn).astype(masses.dtype)

        def improve(now: _Search) -> _Search:
            labels = _regroup(sample, masses, now.labels, usable, draws(now.rounds))
            centres, mass = group_means(sample, masses, labels, num_groups)
            distance, labels = assign(sample, centres, mass > 0)
            cost = jnp.sum(masses * distance)
            gained = cost < (1 - _TOLERANCE) * now.cost
            return _Search(labels, cost, jnp.where(gained, 0, now.idle + 1), now.rounds + 1)

        seeds = sample[lax.top_k(draws(_MOST_ROUNDS) + (masses > 1e-6), num_groups)[1]]
        start = blank._replace(labels=assign(sample, seeds, usable)[1])
        end = lax.while_loop(lambda now: (now.idle < _PATIENCE) & (now.rounds < _MOST_ROUNDS), improve, start)
        return best._replace(
            labels=jnp.where(end.cost < best.cost, end.labels, best.labels),
            cost=jnp.minimum(end.cost, best.cost),
        )

    blank = _Search(
        jnp.zeros(len(sample), jnp.int32), jnp.array(jnp.inf, points.dtype), jnp.int32(0), jnp.int32(0)
    )
    labels = lax.fori_loop(0, 1 + effort // (active + 4), restart, blank).labels
    if len(sample) < len(points):
        centres, mass = group_means(sample, masses, labels, num_groups)
        labels = assign(fixed, centres, mass > 0)[1]
    return labels, group_means(points, weights, labels, num_groups)[0]

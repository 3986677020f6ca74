"""Weighted k-means with merge-and-split moves."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.ops import segment_max, segment_sum
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import MOST_ROUNDS
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, key_or_default, uniform

SAME = 1e-6  # points whose squared distance is below this share of their squared length are one point
_PATIENCE = 3  # rounds in a row that gain next to nothing
_SAMPLE, _SAMPLE_PER_GROUP = 8192, 50


def group_means(points: Array, weights: Array, labels: Array, count: int) -> tuple[Array, Array]:
    """Each group's weighted mean and total weight. A label of −1 is in no group."""
    mass = segment_sum(weights, labels, count)
    return divide(segment_sum(weights[:, None] * points, labels, count), mass[:, None]), mass


def squared_distances(points: Array, centres: Array) -> Array:
    """Squared distances from each point to each centre."""
    return jnp.sum(points**2, 1)[:, None] + jnp.sum(centres**2, 1)[None] - 2 * (points @ centres.T)


def cheapest(costs: Array) -> Array:
    """The place of each row's least cost."""
    return lax.argmin(costs, 1, jnp.int32)


def sample_size(n: int, count: int) -> int:
    """How many of n points are enough to find ``count`` groups."""
    return min(n, max(_SAMPLE, _SAMPLE_PER_GROUP * count))


def sampled(columns: Any, key: Array, count: int) -> Any:
    """The same `sample_size` rows of each array, one from each equal stretch."""

    def take(rows: Array) -> Array:
        if (size := sample_size(len(rows), count)) == len(rows):
            return rows
        return rows[((jnp.arange(size) + uniform(key, (size,), -1)) * (len(rows) / size)).astype(jnp.int32)]

    return jax.tree.map(take, columns)


def reassign(labels: Array, wishes: Array, counted: Array, count: int) -> Array:
    """Give each point its wish, unless all the counted members of its group would leave."""
    survives = jnp.zeros(count, bool).at[labels].max(counted & (wishes == labels))
    return jnp.where(survives[labels] | ~counted, wishes, labels)


def renumbering(labels: Array, like: Array, weights: Array, count: int) -> Array:
    """A new number for each group, (count,), by pairing it with a group of ``like``, most shared first."""
    shared = jnp.zeros((count, count), weights.dtype).at[labels, like].add(weights * (like >= 0))
    # Groups that share nothing keep their numbers if they can. Other ties are scattered, to end quickly.
    ties = jnp.maximum(jnp.eye(count), uniform(key_or_default(None), shared.shape))
    costs, groups = -shared - (shared == 0) * (ties - 2), jnp.arange(count)

    def pair(now: tuple[Array, Array]) -> tuple[Array, Array]:
        costs, numbers = now
        wish, wished = cheapest(costs), cheapest(costs.T)
        paired = (wished[wish] == groups) & (numbers < 0)
        taken = paired[wished] & (wish[wished] == groups)
        return jnp.where(paired[:, None] | taken[None], jnp.inf, costs), jnp.where(paired, wish, numbers)

    return lax.while_loop(lambda now: now[1].min() < 0, pair, (costs, jnp.full(count, -1, jnp.int32)))[1]


def _log(mass: Array) -> Array:
    return jnp.log(jnp.where(mass > 0, mass, 1))


def _mixing(one: Array, other: Array) -> Array:
    """The entropy, times the mass, of belonging to one of two groups."""
    return (one + other) * _log(one + other) - one * _log(one) - other * _log(other)


def _split(
    points: Array, weights: Array, labels: Array, centres: Array, mass: Array, toll: Array, draws: Array
) -> tuple[Array, Array]:
    """Cut every group in two: which side each point takes, and what each cut saves, or −∞ if it has none."""
    # The cut starts halfway to a point drawn as k-means++ would draw it, so it can free a few stray points.
    offsets, count = points - centres[labels], len(mass)
    draw = weights * jnp.sum(offsets**2, 1) * draws**2
    drawn = draw >= (1 - SAME) * segment_max(draw, labels, count)[labels]

    def refine(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        side = carry[0]
        far, far_mass = group_means(offsets, weights * side, labels, count)
        ratio = divide(far_mass, mass - far_mass)  # the near half's mean is −ratio · far
        size = jnp.sum(far**2, 1)
        saving = far_mass * (1 + ratio) * size - toll * _mixing(far_mass, mass - far_mass)
        cut = jnp.minimum(((1 - ratio) * size - toll * _log(ratio) / (1 + ratio)) / 2, 0.99 * size)
        apart = (ratio > 0) & (size > SAME * jnp.sum(centres**2, 1))
        return jnp.sum(offsets * far[labels], 1) > cut[labels], side, jnp.where(apart, saving, -jnp.inf)

    _, side, saving = lax.fori_loop(0, 3, refine, (drawn, drawn, mass))
    return side, saving


def _regroup(points: Array, weights: Array, labels: Array, usable: Array, toll: Array, draws: Array) -> Array:
    """Free the groups that are cheapest to merge away, and spend them on the splits that save the most."""
    count = len(usable)
    groups = jnp.arange(count, dtype=labels.dtype)
    centres, mass = group_means(points, weights, labels, count)
    side, saving = _split(points, weights, labels, centres, mass, toll, draws)

    # Ward's cost of a merge. Only mutual nearest groups merge, so that no group is in two merges.
    one, other = mass[:, None], mass[None]
    costs = divide(one * other, one + other) * squared_distances(centres, centres) - toll * _mixing(
        one, other
    )
    costs = jnp.where((other > 0) & ~jnp.eye(count, dtype=bool), costs, jnp.inf)
    price, partner = costs.min(1), cheapest(costs)
    lighter = jnp.where(mass == mass[partner], groups > partner, mass < mass[partner])
    mutual = (partner[partner] == groups) & lighter & (mass > 0)
    price = jnp.where(mutual, price, jnp.where(usable & (mass == 0), -jnp.inf, jnp.inf))
    partner = jnp.where(mass > 0, partner, groups)

    # The best splits get the cheapest merges. A group may take in a stray point and split in the same round.
    saving = jnp.where(mutual, -jnp.inf, saving)
    best, worst = jnp.argsort(jnp.stack([-saving, price]), axis=1).astype(jnp.int32)
    pays = saving[best] > price[worst]

    merged = groups.at[worst].set(jnp.where(pays, partner[worst], worst))
    heir = groups.at[best].set(jnp.where(pays, worst, best))
    return jnp.where(side & (heir != groups)[labels], heir[labels], merged[labels])


class _Search(NamedTuple):
    labels: Array
    costs: Array  # of each point in each group, (n, K)
    squares: Array  # the weighted mean of the squared distances to the centres
    value: Array  # what the search lowers
    idle: Array  # rounds in a row that gained almost nothing
    rounds: Array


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
) -> tuple[Array, Array]:
    """Minimise ``Σ_i w_i ‖x_i − c_label(i)‖²``, and return the labels, (n,), and the centres, (K, r).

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
    key, active = key_or_default(key), jnp.asarray(num_groups if active is None else active)
    weights = jnp.ones(len(points), points.dtype) if weights is None else weights
    # The floor keeps weightless points in groups, and sums within the precision.
    weights = lax.stop_gradient(jnp.maximum(divide(weights, weights.max()), SAME)).astype(points.dtype)
    usable, fixed = jnp.arange(num_groups) < active, lax.stop_gradient(points)
    sample, masses, start = sampled((fixed, weights, start), key, num_groups)
    counted, shares = masses > SAME, masses / masses.sum()
    variance_share = jnp.asarray(variance_share, points.dtype)

    def costs_of(among: Array, centres: Array, mass: Array, toll: Array | int) -> Array:
        return squared_distances(among, centres) + jnp.where(mass > 0, -toll * _log(mass), jnp.inf)[None]

    def restart(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        rate = 2 * variance_share * (number % 2)

        def draws(turn: ArrayLike) -> Array:
            return uniform(key, masses.shape, number * (MOST_ROUNDS + 1) + turn).astype(masses.dtype)

        def improve(now: _Search) -> _Search:
            labels = _regroup(sample, shares, now.labels, usable, rate * now.squares, draws(now.rounds))
            centres, mass = group_means(sample, shares, labels, num_groups)
            squares = shares @ jnp.sum((sample - centres[labels]) ** 2, 1)
            costs = costs_of(sample, centres, mass, rate * squares)
            value = squares * jnp.exp(-rate * (mass @ _log(mass)))
            idle = jnp.where(value < (1 - NEGLIGIBLE) * now.value, 0, now.idle + 1)
            labels = reassign(labels, cheapest(costs), counted, num_groups)
            return _Search(labels, costs, squares, value, idle, now.rounds + 1)

        if start is None:
            seeds = sample[lax.top_k(draws(MOST_ROUNDS) + counted, num_groups)[1]]
            # Seeds that are one point would share its copies out by rounding errors.
            twins = squared_distances(seeds, seeds) <= SAME * jnp.sum(seeds**2, 1)[None]
            used = usable & ~jnp.tril(twins, -1).any(1)
        else:
            seeds, used = group_means(sample, shares, start, num_groups)
        costs, zero = costs_of(sample, seeds, used.astype(seeds.dtype), 0), jnp.zeros((), points.dtype)
        first = _Search(cheapest(costs), costs, zero, zero + jnp.inf, jnp.int32(0), jnp.int32(0))
        end = lax.while_loop(lambda now: (now.idle < _PATIENCE) & (now.rounds < MOST_ROUNDS), improve, first)

        # A function of the mixture's likelihood that tends to the squares as the dimensions grow.
        logs, toll = _log(segment_sum(shares, end.labels, num_groups)), 2 * variance_share * end.squares
        costs = end.costs + (rate * end.squares - toll) * logs[None]
        least = costs.min(1)
        gaps = jnp.where(jnp.isfinite(costs), costs - least[:, None], 1e9 * toll)
        softened = shares @ (least - toll * jnp.log(jnp.exp(-divide(gaps, toll)).sum(1)))
        # Where every point lies on its centre, both are rounding errors.
        ratio = divide(softened, jnp.maximum(end.squares, SAME * shares @ jnp.sum(sample**2, 1)))
        value = end.squares * jnp.exp(ratio - 1)
        return jnp.where(value < best[1], end.labels, best[0]), jnp.minimum(value, best[1])

    searches = jnp.maximum(1 + effort // (active + 4), 1 + (variance_share > 0))
    blank = jnp.zeros(len(sample), jnp.int32), jnp.array(jnp.inf, points.dtype)
    labels = lax.fori_loop(0, searches, restart, blank)[0]
    if len(sample) < len(points):
        labels = cheapest(costs_of(fixed, *group_means(sample, masses, labels, num_groups), 0))
    return labels, group_means(points, weights, labels, num_groups)[0]

"""The groups of a fit, Ω, and how far each label can be trusted."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.points import Points, fitted_points, narrowed, room
from mslbm_jax.fitting.records import DirectedFit, Fit, Groups, sides
from mslbm_jax.numerics.checks import as_array, known, whole_number
from mslbm_jax.numerics.compilation import jitted
from mslbm_jax.numerics.control import FEW_ROUNDS
from mslbm_jax.numerics.kmeans import (
    cheapest,
    group_means,
    kmeans,
    reassign,
    renumbering,
    sample_size,
    sampled,
    squared_distances,
)
from mslbm_jax.numerics.linalg import NEGLIGIBLE, divide, key_or_default, uniform, unit_rows
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.mixture import Mixture, fit_mixture, surprise
from mslbm_jax.objective.problem import Params, canonical

_TEMPER = 1.25  # a node helped to place its neighbours, so their evidence for it is partly an echo
_REPEATS = 4
_RIM = 4  # a power of the ratio of the squared distances to the own centre and to the nearest other


class Plan(NamedTuple):
    """How hard one search tries: k-means' effort, the rounds of EM, and which repeat it is, if not 0."""

    effort: ArrayLike
    rounds: ArrayLike
    repeat: ArrayLike = 0


_THOROUGH, _AGAIN = Plan(100, 10), Plan(30, 1)


class Grouping(NamedTuple):
    """The groups, and fields of a `Result`: for each node, (n,), but ``stability`` for each group, (K,)."""

    groups: Groups
    confidence: Any
    runner_up: Any
    membership: Any
    stability: Any


@jitted("most", "warm")
def search(
    points: Points, balance: Any, count: Any, key: Array, plan: Plan, like: Any, most: int, warm: bool = False
) -> tuple[Array, Mixture]:
    """K-means on the nodes, or on a sample of very many, and then the mixture of its groups.

    Args:
        points: The nodes.
        balance: The fit's, which is not zero where the model is misspecified.
        count: K, at most ``most``.
        key: Draws the sample and the centres.
        plan: A repeat sees a random half of the nodes.
        like: None, or labels to take the groups' numbers from; −1 where unknown.
        most: The number of groups to make room for.
        warm: Whether to start from ``like``.
    """
    (directions, weights, precisions), like = sampled((lax.stop_gradient(points), like), key, most)
    kept = (plan.repeat == 0) | (uniform(key, weights.shape, -1 - plan.repeat) < 0.5)
    # Only the model's own groups are round clouds, and only while no direction is spare.
    rank = directions.any(0).sum()
    share = divide(~jnp.any(balance) & (rank <= count), rank - 1)
    options = {"key": key, "active": count, "effort": plan.effort, "start": like if warm else None}
    labels = kmeans(directions, most, weights=kept * weights, variance_share=share, **options)[0]
    if like is not None:
        labels = renumbering(labels, like, (weights > 0).astype(weights.dtype), most)[labels]
    return labels, fit_mixture(directions, kept * precisions, labels, most, plan.rounds)


def _costs(mixture: Mixture, points: Points) -> Array:
    return surprise(
        mixture._replace(variance=_TEMPER * mixture.variance), points.directions, points.precisions
    )


def _judge(mixture: Mixture, points: Points, labels: Array) -> tuple[Array, Array, Array]:
    """Each label's probability; the runner-up; and from 0 to 1, how near the point is to its group's rim."""
    costs, own = _costs(mixture, points), labels[:, None] == jnp.arange(len(mixture.sizes))
    distances = jnp.abs(squared_distances(points.directions, mixture.centres))
    ratio = divide(
        jnp.sum(distances * own, 1), jnp.where(own | (mixture.sizes == 0), jnp.inf, distances).min(1)
    )
    rim = jnp.clip(ratio, 0.01, 1) ** _RIM
    return jnp.sum(jax.nn.softmax(-costs) * own, 1), cheapest(jnp.where(own, jnp.inf, costs)), rim


def _stability(repeats: Mixture, points: Points, labels: Array, rim: Array) -> tuple[Array, Array]:
    """The share of each group's members that the repeats put back; and the rate that spreads its losses.

    A member stays with the chance ``exp(−rate · rim)``, whose mean over the group is that share.
    """

    def mean(values: Array) -> Array:
        counted = jnp.sign(points.weights)
        return group_means(values[:, None], counted, labels, repeats.sizes.shape[1])[0][:, 0]

    share = mean(lax.map(lambda each: cheapest(_costs(each, points)) == labels, repeats).mean(0, rim.dtype))
    loss = -jnp.log(jnp.maximum(share, NEGLIGIBLE))

    def closer(_: int, rate: Array) -> Array:
        return rate * divide(loss, -jnp.log1p(mean(jnp.expm1(-rate[labels] * rim))))

    return share, lax.fori_loop(0, FEW_ROUNDS, closer, divide(loss, mean(rim)))


@jitted()
def _conclude(
    embeddings: list[Array], points: Points, labels: Array, mixture: Mixture, repeats: list[Mixture]
) -> Any:
    if len(labels) < len(points.weights):
        unused = jnp.where(mixture.sizes > 0, 0, jnp.inf)[None]
        labels = cheapest(squared_distances(points.directions, mixture.centres) + unused)
    labels = reassign(labels, cheapest(_costs(mixture, points)), points.weights > 0, len(mixture.sizes))
    # The model's centres have unit length. Noise shortens the means, and this undoes that.
    centres = [
        unit_rows(group_means(side, points.weights, labels, len(mixture.sizes))[0]) for side in embeddings
    ]
    groups = Groups(labels, jnp.hstack(centres), centres[0] @ centres[-1].T)
    if not repeats:
        return groups
    membership, runner_up, rim = _judge(mixture, points, labels)
    share, rate = _stability(jax.tree.map(lambda *parts: jnp.stack(parts), *repeats), points, labels, rim)
    return Grouping(groups, membership * jnp.exp(-rate[labels] * rim), runner_up, membership, share)


def grouped_points(fit: Any, count: Any) -> Points:
    """The fit's points, in as many directions as this many groups need on each side."""
    points, kept = fitted_points(fit), room(count) * (1 + isinstance(fit, DirectedFit))
    return points if kept >= points.directions.shape[1] else narrowed(points, points, kept)


def no_labels(n: int) -> np.ndarray:
    """The ``like`` of a `search` that shares its program with the repeats."""
    return np.full(n, -1, np.int32)


def require_room(count: int, n: int, errors: bool = False) -> None:
    """Refuse groups, or their error bars, that cannot fit in memory."""
    require_memory(
        16 * count * max(n, 4 * count * errors), f"{count:,} groups of {n:,} nodes", "Ask for fewer groups."
    )


def group_nodes(fit: Fit | DirectedFit, count: int, key: Array | None, most: int | None = None) -> Grouping:
    """`cluster`, and how sure it is. With ``most`` above ``count``, the last groups are empty."""
    most, n, key = most or count, len(fit[0]), key_or_default(key)
    require_room(most, n)
    points = grouped_points(fit, count)
    like = no_labels(sample_size(n, most))
    labels, mixture = search(points, fit.balance, count, key, _THOROUGH, like, most)
    plans = [_AGAIN._replace(repeat=number + 1) for number in range(_REPEATS)]
    repeats = [search(points, fit.balance, count, key, plan, np.asarray(labels), most)[1] for plan in plans]
    return _conclude(sides(fit), points, labels, mixture, repeats)


def classify(fit: Fit, groups: Groups, asked: Points) -> tuple[Array, Array]:
    """The labels of new points, and the confidence in them, from the same model as the fitted nodes'."""
    count, key, points = len(groups.centres), key_or_default(None), fitted_points(fit)
    points, asked = [narrowed(each, points, room(count)) for each in (points, asked)]
    fitted, labels = sampled((points, jnp.asarray(groups.labels, jnp.int32)), key, count)

    def repeat(number: Array) -> Mixture:
        return search(fitted, fit.balance, count, key, _AGAIN._replace(repeat=number), labels, count)[1]

    mixture = fit_mixture(fitted.directions, fitted.precisions, labels, count, _THOROUGH.rounds)
    rate = _stability(
        lax.map(repeat, 1 + jnp.arange(_REPEATS)), fitted, labels, _judge(mixture, fitted, labels)[2]
    )[1]
    membership, _, rim = _judge(mixture, asked, labels := cheapest(_costs(mixture, asked)))
    return labels, membership * jnp.exp(-rate[labels] * rim)


def _checked_labels(init: Groups | ArrayLike, count: int, n: int) -> Any:
    labels = as_array(init.labels if isinstance(init, Groups) else init)
    if labels.shape != (n,) or not jnp.issubdtype(labels.dtype, jnp.integer):
        raise ValueError(f"init must be {n} whole labels, one a node, not {labels.dtype} of {labels.shape}")
    if known((labels.min() < -1) | (labels.max() < 0) | (labels.max() >= count)):
        raise ValueError(f"init must hold labels from 0 to {count - 1}, and −1 for any node without one")
    return labels.astype(np.int32)


def cluster(
    fit: Any,
    num_groups: int,
    *,
    key: Array | None = None,
    init: Groups | ArrayLike | None = None,
) -> Groups:
    """Group the nodes by k-means on the embedding, with each node weighted by its precision.

    The precision is ``Σ_s α_s h_si² mean(h_s²)``, to the power 1 − balance. Unless the fit is
    filtered, directions near the noise count less. Of a wide fit, only 3K + 4 directions count. A last pass
    gives each node its likeliest group in a normal mixture. Ω is the paper's block mean of C, with those
    weights and rescaled to a unit diagonal. A group is empty only if fewer than K rows of the embedding
    differ.

    Args:
        fit: From `fit` or `fit_directed`, or a solver's parameters: `Params`, or any others that have an
            ``embedding``, as those of `models` do. An array (n, r) is taken as that embedding.
        num_groups: K, from 1 to n.
        key: Draws the first centres. The default is fixed.
        init: Earlier groups of the same nodes, or their labels, with −1 for a node that had none. The search
            starts there, and each group takes the number of the earlier one that it overlaps most.
    """
    signs, rows = getattr(fit, "signs", None), getattr(fit, "embedding", fit)
    if not isinstance(fit, Fit | DirectedFit | Params) and getattr(rows, "ndim", 0) == 2:
        fit = canonical(Params(jnp.asarray(rows), jnp.ones((1, len(rows)), rows.dtype)))
    if not isinstance(fit, Fit | DirectedFit | Params) or fit[0].ndim != 2:
        raise ValueError(
            "cluster takes one result of ms.fit or ms.fit_directed, one solution's params, or one embedding; "
            "use jax.vmap for a batch"
        )
    num_groups, n = whole_number(num_groups, "num_groups"), len(fit[0])
    if num_groups > n:
        raise ValueError(f"num_groups must be at most the number of nodes, {n}, but is {num_groups}")
    require_room(num_groups, n)
    like = None if init is None else _checked_labels(init, num_groups, n)
    plan = _THOROUGH if init is None else _THOROUGH._replace(effort=0)
    balance, embeddings = (0, [fit.embedding]) if isinstance(fit, Params) else (fit.balance, sides(fit))
    points = grouped_points(fit, num_groups)
    found = search(points, balance, num_groups, key_or_default(key), plan, like, num_groups, init is not None)
    groups = _conclude(embeddings, points, *found, [])
    return (
        groups
        if signs is None
        else groups._replace(correlation=groups.centres * signs[None] @ groups.centres.T)
    )

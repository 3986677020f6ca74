"""The groups of a fit, Ω, and how far each label can be trusted."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from mslbm_jax.fitting.points import Points, fitted_points
from mslbm_jax.model.fits import DirectedFit, Fit, Groups, sides
from mslbm_jax.model.problem import Params, canonical
from mslbm_jax.numerics.checks import as_array, known, whole_number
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
from mslbm_jax.numerics.linalg import divide, or_default, uniform, unit_rows
from mslbm_jax.numerics.memory import require_memory
from mslbm_jax.numerics.mixture import Mixture, fit_mixture, surprise
from mslbm_jax.numerics.staging import stage

_TEMPER = 1.25  # a node helped to place its neighbours, so their evidence for it is partly an echo
_REPEATS = 4


class Plan(NamedTuple):
    """How hard one search tries: k-means' effort, the rounds of EM, and which repeat it is, if not 0."""

    effort: ArrayLike
    rounds: ArrayLike
    repeat: ArrayLike = 0


_THOROUGH, _AGAIN = Plan(100, 10), Plan(30, 1)


class Grouping(NamedTuple):
    """The groups; the confidence in each node's label, (n,); and each node's next likeliest group, (n,)."""

    groups: Groups
    confidence: Array
    runner_up: Array


@stage("most", "warm")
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


def _judge(points: Points, mixture: Mixture, repeats: Any, held: Array | None) -> tuple[Array, Array, Array]:
    """Each point's label, the confidence in it, and its runner-up. No group of ``held`` is left empty."""

    def costs_in(each: Mixture) -> Array:
        return surprise(each._replace(variance=_TEMPER * each.variance), points.directions, points.precisions)

    costs = costs_in(mixture)
    labels = cheapest(costs)
    if held is not None:
        labels = reassign(held, labels, points.weights > 0, costs.shape[1])
    own = labels[:, None] == jnp.arange(costs.shape[1])[None]
    confidence = jnp.sum(jax.nn.softmax(-costs) * own, 1)
    if repeats is not None:
        returns = lax.map(lambda each: cheapest(costs_in(each)) == labels, repeats).sum(0)
        confidence *= returns / _REPEATS
    return labels, confidence, cheapest(jnp.where(own, jnp.inf, costs))


@stage()
def _conclude(
    embeddings: list[Array], points: Points, labels: Array, mixture: Mixture, repeats: list[Mixture]
) -> Grouping:
    if len(labels) < len(points.weights):
        unused = jnp.where(mixture.sizes > 0, 0, jnp.inf)[None]
        labels = cheapest(squared_distances(points.directions, mixture.centres) + unused)
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *repeats) if repeats else None
    labels, confidence, runner_up = _judge(points, mixture, stacked, labels)
    # The model's centres have unit length. Noise shortens the means, and this undoes that.
    centres = [
        unit_rows(group_means(side, points.weights, labels, len(mixture.sizes))[0]) for side in embeddings
    ]
    return Grouping(Groups(labels, jnp.hstack(centres), centres[0] @ centres[-1].T), confidence, runner_up)


def no_labels(n: int) -> np.ndarray:
    """The ``like`` of a `search` that shares its program with the repeats."""
    return np.full(n, -1, np.int32)


def _require_room(count: int, n: int) -> None:
    require_memory(16 * n * count, f"{count:,} groups of {n:,} nodes", "Ask for fewer groups.")


def group_nodes(fit: Fit | DirectedFit, count: int, key: Array | None, most: int | None = None) -> Grouping:
    """`cluster`, and how sure it is. With ``most`` above ``count``, the last groups are empty."""
    most, n, key = most or count, len(fit[0]), or_default(key)
    _require_room(most, n)
    points = fitted_points(fit)
    like = no_labels(sample_size(n, most))
    labels, mixture = search(points, fit.balance, count, key, _THOROUGH, like, most)
    plans = [_AGAIN._replace(repeat=number + 1) for number in range(_REPEATS)]
    repeats = [search(points, fit.balance, count, key, plan, np.asarray(labels), most)[1] for plan in plans]
    return _conclude(sides(fit), points, labels, mixture, repeats)


def classify(fit: Fit, groups: Groups, asked: Points) -> tuple[Array, Array]:
    """The labels of new points, and the confidence in them, from the same model as the fitted nodes'."""
    count, key, points = len(groups.centres), or_default(None), fitted_points(fit)
    fitted, labels = sampled((points, jnp.asarray(groups.labels, jnp.int32)), key, count)

    def repeat(number: Array) -> Mixture:
        return search(fitted, fit.balance, count, key, _AGAIN._replace(repeat=number), labels, count)[1]

    mixture = fit_mixture(fitted.directions, fitted.precisions, labels, count, _THOROUGH.rounds)
    return _judge(asked, mixture, lax.map(repeat, 1 + jnp.arange(_REPEATS)), None)[:2]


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
    filtered, directions near the noise count less. A last pass gives each node its likeliest group in a
    normal mixture. Ω is the paper's block mean of C, with those weights and rescaled to a unit diagonal.
    A group is empty only if fewer than K rows of the embedding differ.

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
    _require_room(num_groups, n)
    like = None if init is None else _checked_labels(init, num_groups, n)
    plan = _THOROUGH if init is None else _THOROUGH._replace(effort=0)
    balance, embeddings = (0, [fit.embedding]) if isinstance(fit, Params) else (fit.balance, sides(fit))
    points = fitted_points(fit)
    found = search(points, balance, num_groups, or_default(key), plan, like, num_groups, init is not None)
    groups = _conclude(embeddings, points, *found, []).groups
    return (
        groups
        if signs is None
        else groups._replace(correlation=groups.centres * signs[None] @ groups.centres.T)
    )

"""A start for views that share only some of their nodes.

The mean of such views has whole blocks missing, and its eigenvectors would tell the views apart, not the
groups. So each set of views that overlap well starts alone, and is rotated to agree with the sets before it.
Usually one set holds all views.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from mslbm_jax.numerics.control import differentiable_while, select, zeros_like
from mslbm_jax.numerics.linalg import procrustes, safe_divide, unit_rows
from mslbm_jax.numerics.types import PyTree
from mslbm_jax.objective.params import Params
from mslbm_jax.views.views import Views

_UNPLACED_NODE = 1e-3  # what it counts for beside a placed one, so that the largest view comes first


class JoinedStart(NamedTuple):
    """The start; each view's statistics, from its own set; and the number of sets."""

    params: Params
    statistics: PyTree
    sets: Array


class _Inputs(NamedTuple):
    views: Views
    shares: Array
    links: Array | None
    arguments: PyTree


class _Joining(NamedTuple):
    waiting: Array  # which views have not started yet, (m,)
    so_far: JoinedStart  # whose rows are sums over the sets, not yet of unit length


def _next_set(views: Views, waiting: Array, placed_rows: Array) -> tuple[Array, Array]:
    """The waiting view best tied to the placed nodes, and those that share half their nodes with it."""
    holds = views.present.astype(views.dtype)
    ties = holds @ (_UNPLACED_NODE + jnp.sum(placed_rows**2, axis=1))
    leader = jnp.argmax(waiting * ties)
    shared_nodes = holds @ holds[leader]
    return leader, waiting & (2 * shared_nodes >= jnp.minimum(views.nodes, views.nodes[leader]))


def site_by_site(
    start: Callable[..., tuple[Params, PyTree]],
    views: Views,
    shares: Array,
    links: Array | None,
    *arguments: PyTree,
) -> JoinedStart:
    """Start each set of views that share half their nodes, and join the starts.

    Args:
        start: ``start(views, shares, *arguments)`` takes shares that are zero outside the set. It returns
            `Params`, and any pytree of statistics whose last axis runs over the views.
        views: The views.
        shares: How much each view counts, (m,), summing to one.
        links: Pairs of nodes, (k, 2), that tie views as shared nodes do; or None.
        arguments: Passed on.
    """

    def add_set(inputs: _Inputs, now: _Joining) -> _Joining:
        views, shares, links, arguments = inputs
        joined = now.so_far.params
        target = joined.embedding
        if links is not None:
            target = target.at[links].add(target[links[:, ::-1]])
        leader, members = _next_set(views, now.waiting, target)
        own, statistics = start(views, members * shares, *arguments)

        # A weak node's direction says little.
        strengths = members @ own.degrees
        rows = safe_divide(strengths * views.nodes[leader], strengths.sum())[:, None] * own.embedding
        answers_for = members | (shares == 0)
        params = Params(
            embedding=joined.embedding + rows @ procrustes(rows, target),
            degrees=jnp.maximum(joined.degrees, answers_for[:, None] * own.degrees),
        )
        so_far = JoinedStart(
            params=lax.stop_gradient(params),
            statistics=select(answers_for, statistics, now.so_far.statistics),
            sets=now.so_far.sets + 1,
        )
        return _Joining(waiting=now.waiting & ~members, so_far=so_far)

    no_params, no_statistics = zeros_like(jax.eval_shape(start, views, shares, *arguments))
    first = _Joining(
        waiting=shares > 0, so_far=JoinedStart(params=no_params, statistics=no_statistics, sets=jnp.int32(0))
    )
    inputs = _Inputs(views=views, shares=shares, links=links, arguments=arguments)
    end = differentiable_while(
        lambda now: now.waiting.any(), add_set, inputs, first, at_most=len(shares)
    ).so_far
    return end._replace(params=end.params._replace(embedding=unit_rows(end.params.embedding)))

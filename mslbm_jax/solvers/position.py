"""The coordinates in which the solvers move, and derivatives are taken. They are free of the views' units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.model.problem import Params, Problem
from mslbm_jax.numerics.linalg import divide, root, row_norms, unit_rows


class Position(NamedTuple):
    """Coordinates ``X_s ∝ diag(split_s) rows``, in which a weak node can pass through zero.

    Attributes:
        rows: U with each node's overall strength as its length, about one on average, (n, r).
        split: How that strength is split between the views, about one on average, (m, n).
    """

    rows: Array
    split: Array


class Units(NamedTuple):
    """Each view's usual degree, and its share of what is known about a node, (m, 1) each."""

    degree: Array
    share: Array


def units_of(problem: Problem, params: Params) -> Units:
    """Units that suit these parameters."""
    squares = jnp.mean(params.degrees**2, axis=1, keepdims=True)
    shares = problem.weights[:, None] * squares**2
    return Units(jnp.where(squares > 0, root(squares), 1), divide(shares, shares.sum()))


def to_position(params: Params, units: Units) -> Position:
    """Factor the degrees into a strength and a split."""
    relative = params.degrees / units.degree
    strength = root(jnp.sum(units.share * relative**2, axis=0))
    return Position(strength[:, None] * params.embedding, divide(relative, strength))


def to_params(position: Position, units: Units) -> Params:
    """The inverse of `to_position`."""
    split = jnp.where(position.split > 0, position.split, 0)
    return Params(unit_rows(position.rows), units.degree * split * row_norms(position.rows))

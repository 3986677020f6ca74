"""The weights of the rows, which keep hubs from taking over a fit."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.views.views import Views

_OFFSET = 0.3  # of the mean sum of squares; it keeps nearly empty rows from taking over
_FEW_ENTRIES = 3.0  # in a row, on average


def balanced(energies: Array, mean: Array) -> Array:
    """The weights of rows at full balance, from their sums of squares, (m, k), and each view's mean one.

    The variance of a count grows with its row's and its column's totals, and these weights undo that.
    """
    return 1 / (safe_divide(energies, mean[:, None]) + _OFFSET)


def thinness(views: Views) -> Array:
    """``1 + (3 / d)²`` for views with d entries in a row, (m,): how much more to hold their noise back."""
    return 1 + safe_divide(_FEW_ENTRIES * views.nodes, views.edges) ** 2


def row_energies(views: Views) -> tuple[Array, Array]:
    """The sum of squares that each row would have if it were complete, (m, n), and its yardstick, (m,).

    That is their mean, but more where rows have few entries. Their sums are then mostly chance, and weights
    that followed them would hand whole directions to a few dangling nodes.
    """
    energies = safe_divide(views.energies, views.coverage)
    return energies, safe_divide(jnp.sum(energies, -1), views.nodes) * thinness(views)


def balanced_weights(views: Views, balance: ArrayLike) -> Array:
    """The node weights v, (m, n), at a balance for all views or for each."""
    return balanced(*row_energies(views)) ** jnp.reshape(balance, (-1, 1))

"""The weights of the rows, which keep hubs from taking over a fit."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from mslbm_jax.numerics.linalg import safe_divide
from mslbm_jax.views.views import Views

_OFFSET = 0.3  # of the mean sum of squares; it keeps nearly empty rows from taking over


def balanced(energies: Array, mean: Array) -> Array:
    """The weights of rows at full balance, from their sums of squares, (m, k), and each view's mean one.

    The variance of a count grows with its row's and its column's totals, and these weights undo that.
    """
    return 1 / (safe_divide(energies, mean[:, None]) + _OFFSET)


def row_energies(views: Views) -> tuple[Array, Array]:
    """The sum of squares that each row would have if it were complete, (m, n), and their mean, (m,)."""
    energies = safe_divide(views.energies, views.coverage)
    return energies, safe_divide(jnp.sum(energies, -1), views.nodes)


def balanced_weights(views: Views, balance: ArrayLike) -> Array:
    """The node weights v, (m, n), at a balance for all views or for each."""
    return balanced(*row_energies(views)) ** jnp.reshape(balance, (-1, 1))

"""The parameters of msLBM."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from mslbm_jax.numerics.compilation import exportable
from mslbm_jax.numerics.linalg import row_norms, unit_rows


@exportable
class Params(NamedTuple):
    """What a solver moves. A gradient or a step has the same form.

    Attributes:
        embedding: U, shape (n, r), with unit rows.
        degrees: The diagonals of H_s, shape (m, n), never negative.
    """

    embedding: Array
    degrees: Array


def factors(params: Params) -> Array:
    """``X_s = H_s U``, shape (m, n, r)."""
    return params.degrees[..., None] * params.embedding


def canonical(params: Params) -> Params:
    """Scale the rows of U to unit length, and give their lengths to the degrees, which lose their signs."""
    # Not `jnp.abs`: a degree of zero needs the slope of a positive one.
    sizes = jnp.where(params.degrees < 0, -params.degrees, params.degrees)
    return Params(embedding=unit_rows(params.embedding), degrees=sizes * row_norms(params.embedding))

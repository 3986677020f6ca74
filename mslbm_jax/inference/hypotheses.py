"""Tests of many hypotheses at once."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import betainc


def student_tail(scores: Array, freedom: Array) -> Array:
    """The chance that Student's t, with these degrees of freedom, exceeds each score."""
    beyond_size = betainc(freedom / 2, 0.5, freedom / (freedom + scores**2)) / 2
    return jnp.where(scores > 0, beyond_size, 1 - beyond_size)


def benjamini_hochberg(p_values: Array, tested: Array) -> Array:
    """The least false discovery rate at which each tested hypothesis is rejected. The others keep their p."""
    flat = jnp.where(tested, p_values, jnp.inf).ravel()
    ordered = jnp.sort(flat)
    ranks = jnp.arange(1, flat.size + 1, dtype=flat.dtype)
    rates = lax.cummin(ordered * jnp.count_nonzero(tested) / ranks, reverse=True)
    return jnp.where(tested, rates[jnp.searchsorted(ordered, flat)].reshape(p_values.shape), p_values)

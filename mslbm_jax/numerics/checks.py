"""Checks of arguments, made before any work starts."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def is_traced(value: Any) -> bool:
    """Whether a value is unknown until run time, so that it cannot be checked now."""
    return isinstance(value, jax.core.Tracer)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """A static integer argument as an int."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it cannot be traced; make it a static argument")
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def per_view(value: Any, name: str, m: int, dtype: Any) -> Array:
    """One non-negative number for each view, (m,). A single number stands for all."""
    array = (
        jnp.asarray(value, dtype) if any(map(is_traced, jax.tree.leaves(value))) else np.asarray(value, dtype)
    )
    if array.shape not in ((), (m,)):
        raise ValueError(f"{name} must have shape ({m},), one for each view, not {array.shape}")
    if not is_traced(array) and not np.all(np.asarray(array) >= 0):
        raise ValueError(f"{name} must not be negative or NaN, but is {array}")
    return array + np.zeros(m, dtype)


@jax.custom_jvp
def _short_of_one(share: Array) -> Array:
    """A share of one has a derivative on one side only, so a differentiated one is taken from just below."""
    return share


@_short_of_one.defjvp
def _from_below(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (share,), gap = primals, float(jnp.finfo(primals[0].dtype).eps) ** 0.45
    return share - gap * (share == 1).astype(share.dtype), tangents[0]


def fraction(value: Any, name: str, dtype: Any) -> Array:
    """One number from 0 to 1."""
    array: Any = jnp.asarray(value, dtype) if is_traced(value) else np.asarray(value, dtype)
    if array.shape != () or not (is_traced(array) or 0 <= float(array) <= 1):
        raise ValueError(f"{name} must be one number from 0 to 1, not {value}")
    return _short_of_one(array) if is_traced(array) else array

"""Checks of arguments, made in Python before any work starts. A traced value cannot be checked."""

import operator
from typing import SupportsIndex

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike, DTypeLike

from mslbm_jax.numerics.types import AnyArray, Numbers, PyTree


def is_traced(value: PyTree) -> bool:
    """Whether any part of a value is unknown until run time."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def as_array(value: Numbers, dtype: DTypeLike | None = None) -> AnyArray:
    """A NumPy array if the value is known, so that conditions on it can be tested even under `jax.jit`."""
    if is_traced(value):
        return jnp.asarray(value, dtype)
    return np.asarray(value, dtype)


def known(condition: ArrayLike) -> bool:
    """Whether a condition is known to hold for all its entries. A traced one is not known."""
    return not is_traced(condition) and bool(np.asarray(condition).all())


def key_or_default(key: Array | None) -> Array:
    """The caller's random key, or the fixed one that makes a call without a key repeatable."""
    return jax.random.key(0) if key is None else key


def whole_number(value: SupportsIndex, name: str, least: int = 1) -> int:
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


def checked_rank(rank: SupportsIndex, n: int) -> int:
    """A static rank that n nodes can have."""
    number = whole_number(rank, "rank")
    if number > n:
        raise ValueError(f"rank must be at most the number of nodes, {n}, not {number}")
    return number


def per_view(value: Numbers, name: str, m: int, dtype: DTypeLike) -> AnyArray:
    """One non-negative number for each view, (m,). A single number stands for all."""
    array = as_array(value, dtype)
    if array.shape not in ((), (m,)):
        raise ValueError(f"{name} must have shape ({m},), one for each view, not {array.shape}")
    if known(~(array.min() >= 0)):
        raise ValueError(f"{name} must not be negative or NaN, but is {array}")
    return array + np.zeros(m, dtype)


def fraction(value: Numbers, name: str, dtype: DTypeLike) -> AnyArray:
    """One number from 0 to 1."""
    array = as_array(value, dtype)
    in_range = (array >= 0) & (array <= 1)
    if array.shape or known(~in_range):
        raise ValueError(f"{name} must be one number from 0 to 1, not {value}")
    return array


def checked_pairs(pairs: Numbers, n: int, name: str) -> AnyArray:
    """Positions of nodes, (k, 2)."""
    array = as_array(pairs)
    if array.shape[1:] != (2,) or not array.size or array.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be positions of nodes, of shape (k, 2), not {array.dtype} of {array.shape}; "
            "ms.analyse takes names"
        )
    if known((array.min() < 0) | (array.max() >= n)):
        raise ValueError(f"{name} must be positions from 0 to {n - 1}")
    return array

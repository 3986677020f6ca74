"""Checks of arguments, made in Python before any work starts. A traced value cannot be checked."""

import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(value: Any) -> bool:
    """Whether any part of a value is unknown until run time."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def as_array(value: Any, dtype: Any = None) -> Any:
    """A NumPy array if the value is known, so that conditions on it can be tested even under `jax.jit`."""
    return (jnp if is_traced(value) else np).asarray(value, dtype)


def known(condition: Any) -> bool:
    """Whether a condition is known to hold for all its entries."""
    return not is_traced(condition) and bool(np.asarray(condition).all())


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


def per_view(value: Any, name: str, m: int, dtype: Any) -> Any:
    """One non-negative number for each view, (m,). A single number stands for all."""
    array = as_array(value, dtype)
    if array.shape not in ((), (m,)):
        raise ValueError(f"{name} must have shape ({m},), one for each view, not {array.shape}")
    if known(~(array.min() >= 0)):
        raise ValueError(f"{name} must not be negative or NaN, but is {array}")
    return array + np.zeros(m, dtype)


@jax.custom_jvp
def _short_of_one(share: Any) -> Any:
    """A share of one has a derivative on one side only, so a differentiated one is taken from just below."""
    return share


@_short_of_one.defjvp
def _from_below(primals: Any, tangents: Any) -> tuple[Any, Any]:
    (share,) = primals
    return jnp.where(share == 1, share - jnp.finfo(share.dtype).eps ** 0.45, share), tangents[0]


def fraction(value: Any, name: str, dtype: Any) -> Any:
    """One number from 0 to 1."""
    array = as_array(value, dtype)
    if array.shape or known(~((array >= 0) & (array <= 1))):
        raise ValueError(f"{name} must be one number from 0 to 1, not {value}")
    return _short_of_one(array) if is_traced(array) else array


def checked_pairs(pairs: Any, n: int, name: str) -> Any:
    """Positions of nodes, (p, 2)."""
    array = as_array(pairs)
    if array.shape[1:] != (2,) or not array.size or array.dtype.kind not in "iu":
        raise ValueError(
            f"{name} must be positions of nodes, of shape (k, 2), not {array.dtype} of {array.shape}; "
            "ms.analyse takes names"
        )
    if known((array.min() < 0) | (array.max() >= n)):
        raise ValueError(f"{name} must be positions from 0 to {n - 1}")
    return array

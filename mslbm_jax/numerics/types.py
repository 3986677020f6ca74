"""Names for the kinds of value that the library passes around."""

from collections.abc import Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from jax import Array
from jax.typing import ArrayLike

PyTree: TypeAlias = Any
"""Nested containers of arrays whose structure the user chooses, such as the parameters of their own model."""

AnyArray: TypeAlias = Array | np.ndarray
"""A JAX array, or a NumPy one where the value is known before any program runs."""

Scalar: TypeAlias = AnyArray | np.floating | float
"""One number, which may be traced."""

Numbers: TypeAlias = ArrayLike | Sequence[float] | Sequence[Sequence[float]]
"""What a caller may give for an array: also a plain list, or a list of lists."""


class Shaped(Protocol):
    """A dense or sparse array of any library: NumPy, JAX, SciPy, pandas, BCOO or BCSR."""

    @property
    def shape(self) -> tuple[int, ...]: ...

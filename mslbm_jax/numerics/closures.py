"""A user's function as an argument of jitted code, with the values that it reads at this moment.

`jax.jit` knows a function by its identity. If a penalty reads a global strength and the user changes it, the
program that was compiled for the old strength would run again. So we trace the function at each call, and let
`jax.jit` compare what it computes.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import jax
from jax import Array
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.jaxprs import cache_key
from mslbm_jax.numerics.types import PyTree


@dataclass(frozen=True)
class _Caller:
    """Calls a function. `jax.jit` compiles again when it is given a caller with another ``computation``."""

    computation: Hashable = field(repr=False)

    def __call__(self, function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
        return function(*arguments)


@full_precision
def as_it_is_now(function: Callable[..., PyTree], *example: PyTree) -> Partial:
    """A function as a pytree, which jitted code compiles again only when it computes something else.

    The traced values that the function closes over become leaves of the pytree, because a custom derivative
    of the fit can see only its arguments. The function's own custom derivative rules count by their names:
    a change to a global that only such a rule reads is not noticed.

    Args:
        function: A model, loss, penalty or step of a solver. It may be a pytree that can be called.
        example: Arguments of the shapes and types that it will be called with.
    """
    if jax.tree_util.all_leaves([function]):  # not yet a pytree
        function = Partial(function.__call__)  # type: ignore[operator]

    # JAX remembers its traces of a function, so it is given a new one each time.
    trace = jax.make_jaxpr(lambda called, *arguments: called(*arguments), return_shape=True)
    program, output_shapes = trace(function, *example)
    if not is_traced(program.consts):
        return Partial(_Caller(cache_key(program)), function)

    jaxpr = program.jaxpr
    output_structure = jax.tree.structure(output_shapes)

    def evaluate(closed_over: list[Array], *arguments: PyTree) -> PyTree:
        outputs = jax.core.eval_jaxpr(jaxpr, closed_over, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(output_structure, outputs)

    return Partial(evaluate, program.consts, function)

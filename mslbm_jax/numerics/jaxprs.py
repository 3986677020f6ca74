"""Read a traced program: its operations, its constants, and whether it is the same as another."""

import hashlib
from collections.abc import Hashable, Iterator

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal, Var
from jax.typing import ArrayLike

# The settings of `jax.custom_jvp` and `jax.custom_vjp` that JAX makes anew at each trace.
_DERIVATIVE_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees"}


def _nested(program: Jaxpr | ClosedJaxpr) -> Iterator[Jaxpr | ClosedJaxpr]:
    """A program, and those of all the calls, loops and branches within it."""
    yield program
    settings = [list(equation.params.values()) for equation in program.eqns]
    for setting in jax.tree.leaves(settings):
        if isinstance(setting, Jaxpr | ClosedJaxpr):
            yield from _nested(setting)


def equations(program: Jaxpr) -> list[JaxprEqn]:
    """All the operations of a program, including those within its calls, loops and branches."""
    return [equation for part in _nested(program) for equation in part.eqns]


def array_hash(array: ArrayLike | jax.Ref) -> bytes:
    """A hash of the type, shape and entries of an array, a random key or a `jax.Ref`."""
    dtype = getattr(array, "dtype", type(array))
    if isinstance(array, jax.Ref | jax.Array):
        with jax.core.eval_context():  # read the entries now, even under `jax.jit`
            array = array[...] if isinstance(array, jax.Ref) else array
            if jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key):
                array = jax.random.key_data(array)
    entries = np.asarray(array)
    return hashlib.sha256(f"{dtype}{entries.shape}".encode() + entries.tobytes()).digest()


def inner_arrays(program: Jaxpr) -> list[ArrayLike]:
    """The arrays that are written into a program, or that its calls close over, in order.

    JAX may keep them out of the lowered module.
    """
    arrays = []
    for part in _nested(program):
        operands = [operand for equation in part.eqns for operand in equation.invars] + list(part.outvars)
        arrays += [each.val for each in operands if isinstance(each, Literal) and np.ndim(each.val)]
        if part is not program:
            arrays += getattr(part, "consts", [])
    return arrays


def cache_key(program: Jaxpr | ClosedJaxpr) -> Hashable:
    """A value that is equal for two traces only if they do the same operations on the same constants.

    JAX compares jaxprs by identity, so no two traces are equal to it. This key compares the settings of each
    operation as JAX's own caches do. It holds within one process. Unlike the lowered module, it takes little
    time, and it keeps what only a derivative would show, such as `jax.lax.stop_gradient`.
    """
    numbers: dict[Var, int] = {}

    def operand_key(operand: Var | Literal) -> Hashable:
        if isinstance(operand, Literal):
            return operand.aval, array_hash(operand.val)
        return operand.aval, numbers.setdefault(operand, len(numbers))

    def equation_key(equation: JaxprEqn) -> Hashable:
        settings = tuple((name, _setting_key(name, value)) for name, value in equation.params.items())
        operands = tuple(map(operand_key, [*equation.invars, *equation.outvars]))
        return equation.primitive, equation.ctx, settings, operands

    constants = tuple(map(array_hash, getattr(program, "consts", ())))
    inputs = tuple(map(operand_key, [*program.constvars, *program.invars]))
    operations = tuple(map(equation_key, program.eqns))
    outputs = tuple(map(operand_key, program.outvars))
    return constants, inputs, operations, outputs


def _setting_key(name: str, value: Hashable) -> Hashable:
    """A setting of an operation. An inner program counts by its key, and a derivative rule by its name."""
    if isinstance(value, Jaxpr | ClosedJaxpr):
        return cache_key(value)
    if isinstance(value, tuple):
        return tuple(_setting_key(name, part) for part in value)
    if name in _DERIVATIVE_RULES:
        return value.debug_info.func_src_info if hasattr(value, "debug_info") else None
    return value

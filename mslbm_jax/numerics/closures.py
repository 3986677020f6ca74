"""What a user's function computes now, with the globals, attributes and arrays that it reads."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced


def _within(program: Any) -> Iterator[Any]:
    """A jaxpr, and all those within it."""
    yield program
    for each in jax.tree.leaves([list(step.params.values()) for step in program.eqns]):
        yield from _within(each) if hasattr(each, "eqns") else ()


def equations(program: Any) -> list[Any]:
    """The operations of a jaxpr, with its calls, loops and branches opened up."""
    return [step for each in _within(program) for step in each.eqns]


def array_bytes(value: Any) -> bytes:
    """The type, shape and content of an array, a key or a `jax.Ref`."""
    value = value[...] if isinstance(value, jax.Ref) else value
    kind = getattr(value, "dtype", np.result_type(type(value)))
    data = jax.random.key_data(value) if jax.dtypes.issubdtype(kind, jax.dtypes.prng_key) else value
    return f"{kind}{np.shape(data)}".encode() + np.asarray(data).tobytes()


def fingerprint(program: Any) -> str:
    """A hash of a jaxpr with all its constants, which is the same in every process."""
    digest = hashlib.sha256(re.sub(r" at 0x\w+", "", str(program)).encode())
    operands = [each for step in equations(program) for each in step.invars]
    constants = [value for each in _within(program) for value in getattr(each, "consts", ())]
    operands += [value for each in _within(program) for value in getattr(each, "jaxpr", each).outvars]
    with jax.core.eval_context():
        for constant in constants + [each.val for each in operands if isinstance(each, Literal)]:
            digest.update(array_bytes(constant))
    return digest.hexdigest()


@dataclass(frozen=True)
class _Caller:
    """`jax.jit` compares these, and so compiles a function again once it computes something else."""

    program: str

    def __call__(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(*arguments)


def as_it_is_now(function: Any, *example: Any) -> Partial:
    """A function as a pytree that is never stale. Its leaves are the traced values that it closes over.

    A custom derivative can only see values that are its arguments.
    """
    function = Partial(function.__call__) if jax.tree_util.all_leaves([function]) else function
    traced, shapes = jax.make_jaxpr(lambda own, *rest: own(*rest), return_shape=True)(function, *example)
    if not is_traced(traced.consts):
        return Partial(_Caller(fingerprint(traced)), function)
    program, tree = traced.jaxpr, jax.tree.structure(shapes)

    def call(closed: list[Any], *arguments: Any) -> Any:
        return jax.tree.unflatten(tree, jax.core.eval_jaxpr(program, closed, *jax.tree.leaves(arguments)))

    return Partial(call, traced.consts, function)

"""Control flow that goes through JAX's transformations."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial

from mslbm_jax.numerics.checks import is_traced
from mslbm_jax.numerics.staging import own_rules, stage

State = TypeVar("State")


def branch(
    condition: Any, then: Callable[..., State], otherwise: Callable[..., State], *operands: Any, **static: Any
) -> State:
    """`lax.cond`, which compiles only one side if the condition is known."""
    if is_traced(condition):
        return _either(then, otherwise, tuple(static.items()), condition, *operands)
    return (then if condition else otherwise)(*operands, **static)


@stage("then", "otherwise", "static")
def _either(then: Any, otherwise: Any, static: Any, *arguments: Any) -> Any:
    sides = [partial(side, **dict(static)) for side in (then, otherwise)]
    return in_turn(lambda condition, *operands: lax.cond(condition, *sides, *operands))(*arguments)


def constant(values: State) -> State:
    """`lax.stop_gradient`, which leaves known values alone."""
    return jax.tree.map(lambda leaf: lax.stop_gradient(leaf) if is_traced(leaf) else leaf, values)


def moves(tangent: Any) -> bool:
    """Whether any part of a tangent may be other than zero, in a rule with ``symbolic_zeros``."""
    return not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangent))


@own_rules
def push(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """`jax.jvp` for a rule with ``symbolic_zeros``: it does no work for arguments that do not move."""
    (leaves, tree), slopes = jax.tree.flatten(primals), jax.tree.leaves(tangents)
    moving = [place for place, slope in enumerate(slopes) if moves(slope)]

    def of_moving(*values: Any) -> Any:
        moved = dict(zip(moving, values, strict=True))
        return function(*jax.tree.unflatten(tree, [moved.get(*each) for each in enumerate(leaves)]))

    return jax.jvp(of_moving, [leaves[place] for place in moving], [slopes[place] for place in moving])


def derived_as(function: Callable[..., Any], twin: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is differentiated as its twin is."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(partial(push, twin), symbolic_zeros=True)
    return wrapped


def in_turn(function: Callable[..., Any], twin: Callable[..., Any] | None = None) -> Callable[..., Any]:
    """On a CPU, let `jax.vmap` run a function's instances one after another. Derivatives bypass that rule.

    One instance already fills the cache, and none then waits for the slowest. Large decompositions need it:
    as a batch they wait for the threads that they occupy, and can hang.
    """
    batched = jax.custom_batching.sequential_vmap(function) if runs_in_turn() else function
    return derived_as(batched, twin or function)


def runs_in_turn() -> bool:
    """Whether a batch is quicker one instance at a time."""
    return jax.default_backend() == "cpu"


def converge(
    going: Callable[[State], Any], step: Callable[[Any, State], State], most: int, fixed: Any, state: State
) -> State:
    """`lax.while_loop` of at most ``most`` times ``step(fixed, state)``, with derivatives in both modes."""

    def looped(fixed: Any, state: State) -> State:
        def advance(now: tuple[State, Any]) -> tuple[State, Any]:
            return step(fixed, now[0]), now[1] + 1

        return lax.while_loop(lambda now: going(now[0]) & (now[1] < most), advance, (state, np.int32(0)))[0]

    def scanned(fixed: Any, state: State) -> State:
        @partial(jax.checkpoint, prevent_cse=False)
        def advance(now: State, _: None) -> tuple[State, None]:
            return lax.cond(going(now), partial(step, fixed), lambda same: same, now), None

        return lax.scan(advance, state, length=most)[0]

    return in_turn(looped, scanned)(fixed, state)


def hoisted(function: Callable[..., Any], *example: Any) -> Partial:
    """A function as a pytree, whose leaves are the traced values that it closes over.

    A custom derivative or batching rule can only see values that are its arguments.
    """
    traced, shapes = jax.make_jaxpr(lambda *arguments: function(*arguments), return_shape=True)(*example)
    if not any(map(is_traced, traced.consts)):
        return function if isinstance(function, Partial) else Partial(function)
    program, tree = traced.jaxpr, jax.tree.structure(shapes)

    def call(closed: list[Any], *arguments: Any) -> Any:
        return jax.tree.unflatten(tree, jax.core.eval_jaxpr(program, closed, *jax.tree.leaves(arguments)))

    return Partial(call, traced.consts)

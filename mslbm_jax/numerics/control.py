"""Control flow that goes through JAX's transformations."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from mslbm_jax.numerics.compilation import own_rules

State = TypeVar("State")

# Caps on iterations whose own test nearly always ends them first: of one that converges fast, of a search,
# and of one that may converge slowly.
FEW_ROUNDS, MOST_ROUNDS, MANY_STEPS = 30, 300, 3000


def select(condition: Any, one: State, other: State) -> State:
    """`jnp.where` for pytrees."""
    return jax.tree.map(partial(jnp.where, condition), one, other)


zeros_like = partial(jax.tree.map, jnp.zeros_like)


@own_rules
def push(function: Callable[..., Any], primals: Any, tangents: Any) -> tuple[Any, Any]:
    """`jax.jvp` for a rule with ``symbolic_zeros``: it does no work for arguments that do not move."""
    leaves, tree = jax.tree.flatten(primals)
    slopes = {
        k: slope for k, slope in enumerate(jax.tree.leaves(tangents)) if type(slope) is not SymbolicZero
    }

    def of_moving(moved: dict[int, Any]) -> Any:
        return function(*jax.tree.unflatten(tree, [moved.get(*each) for each in enumerate(leaves)]))

    return jax.jvp(of_moving, [{k: leaves[k] for k in slopes}], [slopes])


def derived_as(function: Callable[..., Any], twin: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is differentiated as its twin is."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(partial(push, twin), symbolic_zeros=True)
    return wrapped


def iterate(
    going: Callable[[State], Any], step: Callable[[State], State], state: State, most: Any = FEW_ROUNDS
) -> State:
    """`lax.while_loop` of at most ``most`` steps."""
    return lax.while_loop(
        lambda now: going(now[0]) & (now[1] < most), lambda now: (step(now[0]), now[1] + 1), (state, 0)
    )[0]


def converge(
    going: Callable[[State], Any],
    step: Callable[[Any, State], State],
    fixed: Any,
    state: State,
    most: int = FEW_ROUNDS,
) -> State:
    """`iterate` for ``step(fixed, state)``, with derivatives in ``fixed`` in reverse mode too."""

    def scanned(fixed: Any, state: State) -> State:
        @partial(jax.checkpoint, prevent_cse=False)
        def advance(_: int, now: State) -> State:
            return lax.cond(going(now), partial(step, fixed), lambda same: same, now)

        return lax.fori_loop(0, most, advance, state)

    return derived_as(lambda fixed, state: iterate(going, partial(step, fixed), state, most), scanned)(
        fixed, state
    )

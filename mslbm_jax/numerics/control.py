"""Control flow that goes through JAX's transformations."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from mslbm_jax.numerics.compilation import full_precision
from mslbm_jax.numerics.types import PyTree

State = TypeVar("State")
Inputs = TypeVar("Inputs")
Output = TypeVar("Output")


def select(condition: ArrayLike, if_true: State, if_false: State) -> State:
    """`jnp.where` for pytrees."""
    return jax.tree.map(partial(jnp.where, condition), if_true, if_false)


def zeros_like(tree: State) -> State:
    """`jnp.zeros_like` for pytrees."""
    return jax.tree.map(jnp.zeros_like, tree)


@full_precision
def jvp_of_moving(
    function: Callable[..., Output], primals: Sequence[PyTree], tangents: Sequence[PyTree]
) -> tuple[Output, Output]:
    """`jax.jvp` within a rule that has ``symbolic_zeros``: it skips the leaves whose tangent is zero."""
    leaves, structure = jax.tree.flatten(primals)
    moving = {
        place: tangent
        for place, tangent in enumerate(jax.tree.leaves(tangents))
        if not isinstance(tangent, SymbolicZero)
    }

    def of_moving(moved: dict[int, Array]) -> Output:
        all_leaves = [moved.get(place, leaf) for place, leaf in enumerate(leaves)]
        return function(*jax.tree.unflatten(structure, all_leaves))

    return jax.jvp(of_moving, [{place: leaves[place] for place in moving}], [moving])


def differentiated_as(function: Callable[..., Output], twin: Callable[..., Output]) -> Callable[..., Output]:
    """A function whose derivatives are taken from a twin, which computes the same in another way."""
    wrapped = jax.custom_jvp(function)
    wrapped.defjvp(partial(jvp_of_moving, twin), symbolic_zeros=True)
    return wrapped


class _Counted(NamedTuple, Generic[State]):
    state: State
    rounds: Array | int


def repeat_while(
    condition: Callable[[State], Array], step: Callable[[State], State], first: State, *, at_most: ArrayLike
) -> State:
    """`lax.while_loop` with a limit on its rounds."""

    def goes_on(now: _Counted[State]) -> Array:
        return condition(now.state) & jnp.less(now.rounds, at_most)

    def counted_step(now: _Counted[State]) -> _Counted[State]:
        return _Counted(state=step(now.state), rounds=now.rounds + 1)

    return lax.while_loop(goes_on, counted_step, _Counted(state=first, rounds=0)).state


def differentiable_while(
    condition: Callable[[State], Array],
    step: Callable[[Inputs, State], State],
    inputs: Inputs,
    first: State,
    *,
    at_most: int,
) -> State:
    """`repeat_while` for ``step(inputs, state)``, with derivatives in ``inputs`` in reverse mode too.

    JAX cannot reverse a while loop. So a derivative runs all ``at_most`` rounds, and the spare ones do
    nothing.
    """

    def as_while_loop(inputs: Inputs, first: State) -> State:
        return repeat_while(condition, partial(step, inputs), first, at_most=at_most)

    def as_for_loop(inputs: Inputs, first: State) -> State:
        @partial(jax.checkpoint, prevent_cse=False)
        def step_if_needed(_: int, now: State) -> State:
            return lax.cond(condition(now), partial(step, inputs), lambda unchanged: unchanged, now)

        return lax.fori_loop(0, at_most, step_if_needed, first)

    return differentiated_as(as_while_loop, as_for_loop)(inputs, first)

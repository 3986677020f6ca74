"""Code that is written once and runs two ways: stage by stage from Python, or traced as one program.

Called directly, a fit compiles each stage once however often it runs, never compiles a stage that it skips,
and can report its progress. Under `jax.jit`, `jax.vmap` or `jax.grad` the same code becomes
`lax.while_loop` and `lax.cond`.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, TypeVar

import jax
from jax import lax
from jax.extend.core import get_opaque_trace_state

State = TypeVar("State")

# On a CPU these compile in half the time. The older emitters' code is slower only where it sweeps the views.
_LIGHT, _OLDER_EMITTERS = {"xla_backend_optimization_level": 1}, {"xla_cpu_use_fusion_emitters": False}

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def tracing() -> bool:
    """Whether this call runs under a JAX transformation."""
    return get_opaque_trace_state() != _UNTRACED


@cache
def _compiler_options(sweep: bool) -> dict[str, Any] | None:
    if jax.default_backend() == "cpu":
        with suppress(jax.errors.JaxRuntimeError):  # XLA's options come and go between its releases
            jax.jit(lambda: 0, compiler_options=_LIGHT | _OLDER_EMITTERS)()
            if jax.config.values["jax_disable_most_optimizations"]:
                return _OLDER_EMITTERS
            return _LIGHT if sweep else _LIGHT | _OLDER_EMITTERS
    return None


def stage(*static: str, sweep: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with these static arguments, and with quick compilation where it is a program of its own.

    A ``sweep`` runs often enough to deserve a little more optimisation. All products have full precision,
    which is not the default on a GPU.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        function = jax.default_matmul_precision("highest")(function)
        nested = jax.jit(function, static_argnames=static)
        alone = cache(
            lambda: jax.jit(function, static_argnames=static, compiler_options=_compiler_options(sweep))
        )

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            return (nested if tracing() else alone())(*arguments, **keywords)

        return call

    return decorate


def iterate(going: Callable[[State], Any], body: Callable[[State], State], state: State) -> State:
    """`lax.while_loop`, or Python's loop where nothing is traced."""
    if tracing():
        return lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state


def branch(condition: Any, then: Callable[[], State], otherwise: Callable[[], State]) -> State:
    """`lax.cond`, or Python's ``if`` where nothing is traced."""
    if tracing():
        return lax.cond(condition, then, otherwise)
    return then() if condition else otherwise()

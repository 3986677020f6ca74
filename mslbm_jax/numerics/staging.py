"""`jax.jit` as the library uses it. This is the one place that asks whether a call is traced."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import jax

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_LEVEL, _EMITTERS = "xla_backend_optimization_level", "xla_cpu_use_fusion_emitters"
_SMALL = 1_000_000  # numbers in the largest argument


def _trace_state() -> Any:
    return jax.extend.core.get_opaque_trace_state()


_UNTRACED = None
with suppress(Exception):
    import jax.extend.core

    with jax.core.eval_context():
        _UNTRACED = _trace_state()


def tracing() -> bool:
    """Whether this call may run under a transformation. Where JAX does not tell, yes is the safe answer."""
    return _UNTRACED is None or _trace_state() != _UNTRACED


@cache
def _accepted(option: str, value: Any) -> bool:
    """XLA's options come and go between its releases."""
    with suppress(Exception):
        jax.jit(lambda: 0, compiler_options={option: value}).lower().compile()
        return True
    return False


def compiler_options(level: int = 1) -> dict[str, Any]:
    """Options that halve a CPU's time to compile."""
    if jax.default_backend() != "cpu":
        return {}
    if jax.config.values.get("jax_disable_most_optimizations"):
        level = 0
    wanted = {_LEVEL: level, _EMITTERS: False}
    return {option: value for option, value in wanted.items() if _accepted(option, value)}


def own_rules(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Multiply at full precision, which is not the default on a GPU, and broadcast as NumPy does."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with jax.default_matmul_precision("highest"), jax.numpy_rank_promotion("allow"):
            return function(*arguments, **keywords)

    return call


def stage(*static: str, slight: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with these static arguments and `own_rules`, compiled quickly where it is a whole program.

    A ``slight`` one gets no optimisation at all on small input.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        function = own_rules(function)
        nested = jax.jit(function, static_argnames=static)

        @cache
        def alone(level: int) -> Callable[..., Any]:
            return jax.jit(function, static_argnames=static, compiler_options=compiler_options(level))

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if tracing():  # JAX takes options for a whole program only
                return nested(*arguments, **keywords)
            small = slight and all(getattr(leaf, "size", 0) < _SMALL for leaf in jax.tree.leaves(arguments))
            return alone(0 if small else 1)(*arguments, **keywords)

        return call

    return decorate

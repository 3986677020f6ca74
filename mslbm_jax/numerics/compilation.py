"""`jax.jit` as the library uses it: the one place that sets the compiler's options and keeps its programs."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache, lru_cache, partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_KEPT = 64  # programs. Each takes up to some hundreds of memory mappings, of the 65,530 that Linux allows.

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def tracing() -> bool:
    """Whether this call runs under a transformation."""
    return get_opaque_trace_state() != _UNTRACED


@cache
def _accepted(option: str, value: Any) -> bool:
    """XLA's options come and go between its releases."""
    with suppress(Exception):
        jax.jit(lambda: 0, compiler_options={option: value}).lower().compile()
        return True
    return False


def compiler_options() -> dict[str, Any]:
    """Options that halve a CPU's time to compile."""
    level = int(not jax.config.values.get("jax_disable_most_optimizations"))
    wanted = {"xla_backend_optimization_level": level, "xla_cpu_use_fusion_emitters": False}
    return dict(each for each in wanted.items() if jax.default_backend() == "cpu" and _accepted(*each))


def own_rules(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Multiply at full precision, which is not the default on a GPU, and broadcast as NumPy does."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with jax.default_matmul_precision("highest"), jax.numpy_rank_promotion("allow"):
            return function(*arguments, **keywords)

    return call


@lru_cache(_KEPT)
def _program(function: Any, static: tuple[str, ...], quick: bool, *shapes: Any) -> Any:
    """A jitted function for these shapes alone, so that its code is freed when it leaves the cache."""
    options = compiler_options() if quick else None
    return jax.jit(wraps(function)(partial(function)), static_argnames=static, compiler_options=options)


def jitted(*static: str, quick: bool = True) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`jax.jit` with these static arguments and `own_rules`. ``quick`` acts only on a direct call."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        function = own_rules(function)
        nested, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if tracing():
                return nested(*arguments, **keywords)
            given = signature.bind(*arguments, **keywords).arguments
            fixed = [given.pop(name, None) for name in static]
            leaves, tree = jax.tree.flatten(given)
            return _program(function, static, quick, tree, *fixed, *map(np.shape, leaves))(
                *arguments, **keywords
            )

        vars(call).update(lower=nested.lower, trace=nested.trace, eval_shape=nested.eval_shape)
        return call

    return decorate

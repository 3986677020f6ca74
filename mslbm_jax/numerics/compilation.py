"""`jax.jit` as the library uses it: the one place that sets the compiler's options and keeps its programs."""

import inspect
from collections.abc import Callable, Hashable
from functools import cache, lru_cache, partial, wraps
from typing import ParamSpec, TypeVar

import jax
import numpy as np
from jax import export
from jax.extend.core import get_opaque_trace_state

from mslbm_jax.numerics.devices import on_cpu

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Record = TypeVar("Record", bound=type)

# Each program takes up to some hundreds of memory mappings, of the 65,530 that Linux allows a process.
_KEPT_PROGRAMS = 64

with jax.core.eval_context():
    _UNTRACED = get_opaque_trace_state()


def tracing() -> bool:
    """Whether this call runs under a transformation, such as `jax.jit` or `jax.grad`."""
    return get_opaque_trace_state() != _UNTRACED


@cache
def _is_accepted(option: str, value: int | bool) -> bool:
    """Whether XLA knows an option. They come and go between its releases."""
    try:
        jax.jit(lambda: 0, compiler_options={option: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options() -> dict[str, int | bool]:
    """Those options that this XLA knows, of two that shorten a CPU's time to compile."""
    if not on_cpu():
        return {}
    unoptimised = jax.config.values.get("jax_disable_most_optimizations")
    wanted = {"xla_backend_optimization_level": 0 if unoptimised else 1, "xla_cpu_use_fusion_emitters": False}
    return {option: value for option, value in wanted.items() if _is_accepted(option, value)}


def full_precision(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Multiply at full precision, which is not the default on a GPU, and broadcast as NumPy does."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with jax.default_matmul_precision("highest"), jax.numpy_rank_promotion("allow"):
            return function(*arguments, **keywords)

    return call


@lru_cache(_KEPT_PROGRAMS)
def _program(
    function: Callable[..., Returned], static: tuple[str, ...], quick: bool, signature: Hashable
) -> Callable[..., Returned]:
    """A jitted function for one signature alone, so that its code is freed when it leaves this cache."""
    own_copy = wraps(function)(partial(function))  # JAX keeps a function's programs as long as the function
    return jax.jit(own_copy, static_argnames=static, compiler_options=compiler_options() if quick else None)


def jitted(*static: str, quick: bool = True) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """`jax.jit` at `full_precision`. A direct call keeps its program in a cache of limited size.

    Args:
        static: The names of the static arguments.
        quick: Whether a direct call compiles with `compiler_options`.
    """

    def decorate(function: Callable[..., Returned]) -> Callable[..., Returned]:
        precise = full_precision(function)
        plainly_jitted = jax.jit(precise, static_argnames=static)
        parameters = inspect.signature(precise)

        @wraps(precise)
        def call(*arguments: object, **keywords: object) -> Returned:
            if tracing():
                return plainly_jitted(*arguments, **keywords)
            given = parameters.bind(*arguments, **keywords).arguments
            static_values = tuple(given.pop(name, None) for name in static)
            leaves, structure = jax.tree.flatten(given)
            signature = (static_values, structure, tuple(map(np.shape, leaves)), on_cpu())
            return _program(precise, static, quick, signature)(*arguments, **keywords)

        for method in ("lower", "trace", "eval_shape"):  # which any jitted function has
            setattr(call, method, getattr(plainly_jitted, method))
        return call

    return decorate


def exportable(record: Record) -> Record:
    """Let `jax.export` serialise programs that take or return this named tuple."""
    export.register_namedtuple_serialization(record, serialized_name=f"mslbm_jax.{record.__name__}")
    return record

"""Checks of arguments, made before any work starts."""

import operator
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def is_traced(value: Any) -> bool:
    """Whether a value is unknown until run time, so that it cannot be checked now."""
    return isinstance(value, jax.core.Tracer)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """A static integer argument as an int."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it cannot be traced; make it a static argument")
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def per_view(value: Any, name: str, m: int, dtype: Any) -> Array:
    """One non-negative number for each view, (m,). A single number stands for all."""
    array = (
        jnp.asarray(value, dtype) if any(map(is_traced, jax.tree.leaves(value))) else np.asarray(value, dtype)
    )
    if array.shape not in ((), (m,)):
        raise ValueError(f"{name} must have shape ({m},), one for each view, not {array.shape}")
    if not is_traced(array) and not np.all(np.asarray(array) >= 0):
        raise ValueError(f"{name} must not be negative or NaN, but is {array}")
    return jnp.broadcast_to(array, (m,))


def fraction(value: Any, name: str, dtype: Any) -> Array:
    """One number from 0 to 1."""
    array = jnp.asarray(value, dtype)
    if array.shape != () or not (is_traced(array) or 0 <= float(array) <= 1):
        raise ValueError(f"{name} must be one number from 0 to 1, not {value}")
    return array


def _container_limits(root: Path) -> Iterator[int]:
    """The limits on memory of this process's control group and of those above it, in either version."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory/{}/memory.limit_in_bytes" if controllers else "{}/memory.max"
            for level in Path(group), *Path(group).parents:
                with suppress(OSError, ValueError):  # a container hides some levels, and "max" is no limit
                    yield int((root / "sys/fs/cgroup" / name.format(level).lstrip("/")).read_text())


@cache
def _host_memory(root: Path = Path("/")) -> int | None:
    """The machine's memory or the container's limit, whichever is less. Cached, as every fit asks."""
    sizes = list(_container_limits(root))
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(sizes, default=None)


def _memory() -> int | None:
    """The bytes of memory that the default devices have, where the platform tells."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit * jax.local_device_count()
    return _host_memory()


def require_memory(needed: int, work: str, advice: str) -> None:
    """Refuse work that cannot fit in memory, with the size that it needs and what to do."""
    available = _memory()
    if available is not None and needed > available:
        raise ValueError(
            f"{work} would need about {needed / 2**30:,.1f} GiB of memory, "
            f"but there are {available / 2**30:,.1f} GiB. {advice}"
        )

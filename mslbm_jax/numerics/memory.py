"""The guard that refuses work too large for the memory there is."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from mslbm_jax.numerics.devices import current_device


def _container_limits(root: Path) -> Iterator[int]:
    """The limits on memory of this process's control group and of those above it, in either version."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            pattern = "memory/{}/memory.limit_in_bytes" if controllers else "{}/memory.max"
            for level in [Path(group), *Path(group).parents]:
                limit_file = root / "sys/fs/cgroup" / pattern.format(level).lstrip("/")
                with suppress(OSError, ValueError):  # a container hides some levels, and "max" is no limit
                    yield int(limit_file.read_text())


def _physical_memory() -> Iterator[int]:
    if sys.platform == "win32":
        kilobytes = ctypes.c_uint64()
        if ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            yield 1024 * kilobytes.value
    elif "SC_PHYS_PAGES" in os.sysconf_names:
        yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@cache
def _host_memory(root: Path = Path("/")) -> int | None:
    """The machine's memory or the container's limit, whichever is less. Cached, as every fit asks."""
    return min((*_container_limits(root), *_physical_memory()), default=None)


def _refuse_beyond(available: int | None, needed: int, memory: str, work: str, advice: str) -> None:
    if available is not None and needed > available:
        raise ValueError(
            f"{work} would need about {needed / 2**30:,.1f} GiB of {memory}, "
            f"but there are {available / 2**30:,.1f} GiB. {advice}"
        )


def require_memory(needed: int, work: str, advice: str, *, on_host: int = 0, devices: int = 1) -> None:
    """Refuse work that cannot fit in memory. Where the platform does not tell its memory, nothing is refused.

    Args:
        needed: The bytes of JAX's arrays, which lie on the `current_device`.
        work: What needs them, for the message.
        advice: What to do instead.
        on_host: The bytes that stay on the host, whatever the device.
        devices: Over how many devices the arrays are spread. CPUs share the host's memory.
    """
    device_memory = (current_device().memory_stats() or {}).get("bytes_limit")
    if device_memory:
        _refuse_beyond(devices * device_memory, needed, "the device's memory", work, advice)
    else:
        on_host += needed
    _refuse_beyond(_host_memory(), on_host, "memory", work, advice)

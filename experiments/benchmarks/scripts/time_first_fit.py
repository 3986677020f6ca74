"""Time the fits of a new process on ``views.npy``. It prints JSON, and saves U as ``points.npy``.

It must also run with an earlier release, so it imports only the package's public names.
"""

import argparse
import json
import time
from collections.abc import Callable

import jax
import numpy as np
from jax import Array

import mslbm_jax as ms

SETTINGS = "weights", "thresholds", "pooling", "balance", "filtering"


def seconds_of(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(work())
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def whole_programs(views: Array, rank: int, first: "ms.Fit") -> dict[str, float]:
    """The time to compile a fit, its loop, and its gradient, each as one program."""
    whole_fit = jax.jit(lambda views: ms.fit(views, rank))
    rows = {"compiling jit(fit), s": seconds_of(lambda: whole_fit.lower(views).compile())}
    if not hasattr(ms, "minimise"):  # an early release
        return rows
    problem, start = ms.prepare(views, rank)
    loop = jax.jit(ms.minimise)
    rows["compiling jit(minimise), s"] = seconds_of(lambda: loop.lower(problem, start).compile())
    settings = {name: getattr(first, name) for name in SETTINGS}
    gradient = jax.jit(jax.grad(lambda views: ms.consensus(ms.fit(views, rank, **settings))[0, 1]))
    rows["compiling jit(grad), s"] = seconds_of(lambda: gradient.lower(views).compile())
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rank", type=int)
    parser.add_argument("repeats", type=int, help="how many later fits to time")
    parser.add_argument("--whole-programs", action="store_true", help="also time their compilation")
    arguments = parser.parse_args()
    rank = arguments.rank
    views = jax.device_put(np.load("views.npy"))
    fit = ms.fit  # loads the package, outside the timing

    events: list[str] = []
    jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: events.append(event))
    start = time.perf_counter()
    first = jax.block_until_ready(fit(views, rank))
    first_seconds = time.perf_counter() - start
    programs = sum("backend_compile" in event for event in events)
    np.save("points.npy", first.embedding)

    later_seconds = seconds_of(lambda: fit(views, rank), arguments.repeats)
    settings = {name: getattr(first, name) for name in SETTINGS}
    all_given_seconds = seconds_of(lambda: fit(views, rank, init=first, **settings), arguments.repeats)
    rows = {
        "first fit, s": first_seconds,
        "programs": programs,
        "later fit, s": later_seconds,
        "all given, share of a fit": all_given_seconds / later_seconds,
    }
    if arguments.whole_programs:
        rows |= whole_programs(views, rank, first)
    print(json.dumps(rows))


if __name__ == "__main__":
    main()

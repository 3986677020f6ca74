"""What each device holds in a fit of sharded sparse views, by the compiler's own account."""

from collections.abc import Sequence
from functools import partial

import jax
import numpy as np
from scipy import sparse

import mslbm_jax as ms
from experiments.benchmarks.processes import in_new_process
from experiments.benchmarks.sparse import GROUPS, QUICK_GROUPS, simulate
from experiments.benchmarks.timing import Measures, Setup, consensus_error
from experiments.running.study import QUICK_SIZE

NODES = 200_000
COMPARED_NODES = 20_000
DEVICES = 1, 4, 16


def _sharded(views: Sequence[sparse.csr_array], devices: int) -> ms.solvers.ViewsLike:
    return ms.shard(views, jax.sharding.Mesh(np.array(jax.devices("cpu")[:devices]), "rows"))


def bytes_on_each_device(views: Sequence[sparse.csr_array], rank: int, devices: int) -> int:
    """The arguments, results and temporaries of a whole `ms.fit`."""
    program = jax.jit(partial(ms.fit, rank=rank)).lower(_sharded(views, devices)).compile()
    memory = program.memory_analysis()
    assert memory is not None
    return memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes


def _measure(n: int, compared_n: int, rank: int, devices: Sequence[int]) -> Measures:
    jax.config.update("jax_num_cpu_devices", max(devices))
    views = simulate(n, rank).views
    needed = {count: bytes_on_each_device(views, rank, count) for count in devices}
    rows = {f"bytes for each node, on each of {count}": size / n for count, size in needed.items()}
    rows["each of 4, over one alone"] = needed[4] / needed[1]

    fewer = simulate(compared_n, rank).views
    spread, alone = ms.fit(_sharded(fewer, 4), rank), ms.fit(fewer, rank)
    rows["difference of C"] = consensus_error(np.asarray(spread.embedding), np.asarray(alone.embedding))
    return rows


def four_devices(setup: Setup) -> Measures:
    """On virtual devices of the CPU, which only a new process can have."""
    if setup.quick:
        work = partial(_measure, QUICK_SIZE.n, QUICK_SIZE.n, QUICK_GROUPS, DEVICES[:2])
    else:
        work = partial(_measure, NODES, COMPARED_NODES, GROUPS, DEVICES)
    return in_new_process(work, quick=False)

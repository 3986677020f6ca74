"""Fit views whose rows are spread over several processes. Start one copy for each process:

python many_machines.py COORDINATOR:PORT PROCESSES INDEX views.npy RANK embedding.npy
"""

import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import mslbm_jax as ms

coordinator, processes, index, source, rank, target = sys.argv[1:]
jax.distributed.initialize(coordinator, int(processes), int(index), coordinator_bind_address=coordinator)

# The file is mapped, not read, and each process copies only the rows of its own devices.
stored = np.load(source, mmap_mode="r")
by_rows = NamedSharding(Mesh(jax.devices(), "rows"), PartitionSpec(None, "rows"))
views = jax.make_array_from_callback(stored.shape, by_rows, lambda rows: np.array(stored[rows], np.float32))

embedding = np.asarray(ms.fit(views, int(rank)).embedding)  # every process holds the whole result
if jax.process_index() == 0:
    np.save(target, embedding)

"""Fit sparse views whose rows are spread over several processes. Start one copy for each process:

python many_machines.py COORDINATOR:PORT PROCESSES INDEX FOLDER RANK embedding.npy

FOLDER holds each process's part: rows_INDEX.npy names its rows, and view_INDEX_0.npz, view_INDEX_1.npz and so
on are those rows of each view, from scipy.sparse.save_npz. Give the parts about equal numbers of entries.
In place of FOLDER, a .npy file of dense views, (m, n, n), is dealt out row by row.
"""

import sys
from pathlib import Path

import jax
import numpy as np
from scipy import sparse

import mslbm_jax as ms

coordinator, processes, index, source, rank, target = sys.argv[1:]
jax.distributed.initialize(coordinator, int(processes), int(index), coordinator_bind_address=coordinator)

if Path(source).is_dir():
    rows = np.load(Path(source, f"rows_{index}.npy"))
    own = [sparse.load_npz(path) for path in sorted(Path(source).glob(f"view_{index}_*.npz"))]
else:  # the file is mapped, not read
    rows = slice(int(index), None, int(processes))
    own = np.load(source, mmap_mode="r")[:, rows]

views = ms.shard(own, jax.sharding.Mesh(jax.devices(), "rows"), rows=rows)
embedding = np.asarray(ms.fit(views, int(rank)).embedding)  # every process holds the whole result
if jax.process_index() == 0:
    np.save(target, embedding)

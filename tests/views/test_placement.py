"""Devices are fixed when JAX starts, so these tests run their checks in new processes."""

import socket
import subprocess
import sys
from pathlib import Path

import numpy as np

import mslbm_jax as ms
from tests.small import RANK, distance, simulate

ROOT = Path(__file__).parents[2]

VIRTUAL_DEVICES = """
import jax, numpy as np, sys
jax.config.update("jax_num_cpu_devices", 4)
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
import mslbm_jax as ms

views = np.load(sys.argv[1] + "/views.npy")
mesh = jax.make_mesh((4,), ("rows",))
fit = ms.fit(jax.device_put(views, NamedSharding(mesh, P(None, "rows"))), 4)
np.save(sys.argv[1] + "/consensus.npy", ms.consensus(fit))
assert len(set(ms.cluster(fit, 6).labels.tolist())) == 6

n = 2048
by_rows = NamedSharding(Mesh(jax.devices(), "x"), P(None, "x"))
large = jax.ShapeDtypeStruct((3, n, n), "float32", sharding=by_rows)
memory = jax.jit(lambda views: ms.fit(views, 4)).lower(large).compile().memory_analysis()
assert memory.argument_size_in_bytes == 3 * n * n, memory
assert memory.temp_size_in_bytes < 4 * n * n, memory

where = lambda key, x: {"device": jax.lax.axis_index("replicates"), "draw": x + jax.random.normal(key)}
result = ms.sweep(where, {"x": [0.0, 1.0]}, 5)
assert set(result.values["device"].ravel()) == {0, 1, 2, 3}
draws = [jax.random.normal(jax.random.fold_in(jax.random.key(0), index)) for index in range(5)]
np.testing.assert_allclose(result.values["draw"][0], draws, atol=1e-6)
"""


def run(*commands):
    processes = [
        subprocess.Popen([sys.executable, *command], stderr=subprocess.PIPE, text=True)
        for command in commands
    ]
    try:
        for process in processes:
            errors = process.communicate(timeout=240)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


def test_virtual_devices(tmp_path):
    views = simulate().views
    np.save(tmp_path / "views.npy", views)
    run(["-c", VIRTUAL_DEVICES, tmp_path])
    assert distance(np.load(tmp_path / "consensus.npy"), ms.fit(views, RANK)) < 1e-3


def test_two_processes_that_each_load_their_own_rows(tmp_path):
    views = simulate().views
    np.save(tmp_path / "views.npy", views)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = ROOT / "examples" / "many_machines.py"
    run(
        *(
            [script, address, "2", str(index), tmp_path / "views.npy", str(RANK), tmp_path / "u.npy"]
            for index in range(2)
        )
    )
    embedding = np.load(tmp_path / "u.npy")
    assert distance(embedding @ embedding.T, ms.fit(views, RANK)) < 1e-3

"""Devices are fixed when JAX starts, so these tests run their checks in new processes."""

import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import sparse

import mslbm_jax as ms
from tests.small import RANK, N, distance, layers, simulate

ROOT = Path(__file__).parents[2]

VIRTUAL_DEVICES = """
import contextlib, jax, numpy as np, sys
jax.config.update("jax_num_cpu_devices", 4)
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
import mslbm_jax as ms
from scipy import sparse

views = np.load(sys.argv[1] + "/views.npy")
mesh = jax.make_mesh((4,), ("rows",))
fit = ms.fit(jax.device_put(views, NamedSharding(mesh, P(None, "rows"))), 4)
np.save(sys.argv[1] + "/consensus.npy", ms.consensus(fit))
assert len(set(ms.cluster(fit, 6).labels.tolist())) == 6

# The first rows are full, and the number of devices does not divide the nodes.
skewed = np.load(sys.argv[1] + "/skewed.npy")
for name, each in ("dense", skewed), ("sparse", list(map(sparse.csr_array, skewed))):
    parts = ms.shard(each, mesh)
    np.save(f"{sys.argv[1]}/{name}.npy", ms.consensus(ms.fit(parts, 4)))
held = [np.count_nonzero(part.data) for part in parts.parts.values.addressable_shards]
assert sum(held) == np.count_nonzero(skewed) and max(held) < 0.3 * sum(held), held

model = lambda x, _: ms.solvers.Fitted(x, -x[::-1], 0.5)
x, pairs, fit = np.float32(skewed[0, :, 20:23]), np.array([[0, 5], [118, 30]]), ms.fit(parts, 4)
for each in skewed, list(map(sparse.csr_array, skewed)):
    both = each, ms.shard(each, mesh)
    problems = [ms.solvers.make_problem(own, 1.0, np.inf, model=model) for own in both]
    slope = jax.jit(jax.grad(ms.solvers.objective, 1))
    np.testing.assert_allclose(*(slope(problem, x) for problem in problems), rtol=1e-4)
np.testing.assert_allclose(*(ms.predict(problem.views, fit, pairs) for problem in problems), atol=1e-4)

for context in contextlib.nullcontext, jax.set_mesh:
    with context(mesh):
        parts = ms.solvers.make_problem(ms.shard(skewed, mesh), 1.0, np.inf, model=model)
        trial = lambda key, size: ms.solvers.objective(parts, size * x)
        found = ms.sweep(trial, {"size": [0.0, 1.0]}, progress=False).values["value"].ravel()
    wanted = [ms.solvers.objective(problems[0], size * x) for size in (0, 1)]
    np.testing.assert_allclose(found, wanted, rtol=1e-4)
draws = ms.sweep(jax.random.normal, {}, 7, batch_size=2, progress=False).values["value"]
np.testing.assert_allclose(draws[6], jax.random.normal(jax.random.fold_in(jax.random.key(0), 6)), rtol=1e-5)

n = 2048
by_rows = NamedSharding(Mesh(jax.devices(), "x"), P(None, "x"))
large = jax.ShapeDtypeStruct((3, n, n), "float32", sharding=by_rows)
memory = jax.jit(lambda views: ms.fit(views, 4)).lower(large).compile().memory_analysis()
assert memory.argument_size_in_bytes < 1.01 * 3 * n * n, memory
assert memory.temp_size_in_bytes < 4 * n * n, memory
"""

SPLIT_NODES = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
from experiments.benchmarks.sharding import bytes_on_each_device
from experiments.benchmarks.sparse import simulate

views = [view[:-1, :-1] for view in simulate(40_000, 16).views]
alone, each = (bytes_on_each_device(views, 16, devices) for devices in (1, 4))
assert each < alone / 2, (alone, each)
"""

DERIVATIVES = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 4)
from scipy import sparse
import mslbm_jax as ms
from tests.small import distance, layers

views = list(map(sparse.csr_array, layers()[0][:, :-1, :-1]))
alike = lambda views, weights: ms.consensus(ms.fit(views, 4, weights=weights))[0, 4]
weights = np.float32([1, 2, 3])
wanted = jax.grad(alike, 1)(views, weights)
for mesh in jax.sharding.Mesh(jax.devices(), "rows"), jax.make_mesh((2, 2), ("a", "b")):
    parts = ms.shard(views, mesh)
    np.testing.assert_allclose(jax.jit(jax.grad(alike, 1))(parts, weights), wanted, rtol=0.02, atol=1e-5)
with jax.set_mesh(mesh):
    fit = ms.fit(parts, 4)
assert distance(jax.device_get(fit), ms.fit(views, 4)) < 1e-3
"""


def run(*commands):
    processes = [
        subprocess.Popen([sys.executable, *command], stderr=subprocess.PIPE, text=True, cwd=ROOT)
        for command in commands
    ]
    try:
        for process in processes:
            errors = process.communicate(timeout=600)[1]
            assert process.returncode == 0, errors
    finally:
        for process in processes:
            process.kill()


@pytest.mark.slow
def test_virtual_devices(tmp_path):
    views = simulate().views
    np.save(tmp_path / "views.npy", views)
    skewed = layers()[0][:, :-1, :-1]
    skewed[:, :15] = skewed[:, :, :15] = 1
    np.save(tmp_path / "skewed.npy", skewed)
    run(["-c", VIRTUAL_DEVICES, tmp_path])
    for name, each in ("dense", skewed), ("sparse", list(map(sparse.csr_array, skewed))):
        assert distance(np.load(tmp_path / f"{name}.npy"), ms.fit(each, RANK)) < 1e-3
    assert distance(np.load(tmp_path / "consensus.npy"), ms.fit(views, RANK)) < 1e-3


@pytest.mark.thorough
def test_each_of_four_devices_needs_at_most_half_the_memory():
    run(["-c", SPLIT_NODES])


@pytest.mark.thorough
def test_a_sharded_fit_has_the_same_derivatives():
    run(["-c", DERIVATIVES])


@pytest.mark.thorough
def test_two_processes_that_each_load_their_own_rows(tmp_path):
    views = list(map(sparse.csr_array, layers()[0]))
    for index, rows in enumerate(np.split(np.random.default_rng(0).permutation(N), [50])):
        np.save(tmp_path / f"rows_{index}.npy", rows)
        for number, view in enumerate(views):
            sparse.save_npz(tmp_path / f"view_{index}_{number}.npz", view[rows])
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    script = ROOT / "examples" / "many_machines.py"
    run(*([script, address, "2", str(index), tmp_path, str(RANK), tmp_path / "u.npy"] for index in range(2)))
    embedding = np.load(tmp_path / "u.npy")
    assert distance(embedding @ embedding.T, ms.fit(views, RANK)) < 1e-3


@pytest.mark.parametrize(
    ("rows", "cause"),
    [(range(5), "4 whole numbers"), ([0, 1, 2, 9], "from 0 to 5"), (slice(4), "row 4 is given 0")],
)
def test_bad_rows_name_their_cause(rows, cause):
    with pytest.raises(ValueError, match=cause):
        ms.shard(np.ones((2, 4, 6)), jax.sharding.Mesh(jax.devices(), "rows"), rows=rows)

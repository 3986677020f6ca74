from types import SimpleNamespace

import jax
import numpy as np
import pytest

from mslbm_jax.numerics import memory
from mslbm_jax.views import convert

GIB = 2**30


@pytest.mark.parametrize(
    ("groups", "limits"),
    [
        ("0::/", {"memory.max": GIB // 2}),
        ("0::/jobs/one", {"jobs/one/memory.max": "max", "jobs/memory.max": GIB // 2}),
        ("5:cpu:/a\n4:memory:/hidden/by/the/container\n0::/", {"memory/memory.limit_in_bytes": GIB // 2}),
    ],
)
def test_the_guard_on_memory_heeds_a_container(tmp_path, monkeypatch, groups, limits):
    files = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": size for name, size in limits.items()}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    found = memory._host_memory(tmp_path)
    assert memory._host_memory(tmp_path / "no container") > found
    monkeypatch.setattr(memory, "_host_memory", lambda: found)
    monkeypatch.setattr(memory, "current_device", lambda: SimpleNamespace(memory_stats=lambda: None))
    memory.require_memory(GIB // 2, "This", "")
    with pytest.raises(ValueError, match="about 1.0 GiB of memory, but there are 0.5 GiB"):
        memory.require_memory(GIB, "This", "")


@pytest.fixture
def small_gpu(monkeypatch):
    gpu = SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": GIB})
    local_devices = jax.local_devices
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: local_devices(backend=backend) if backend else [gpu]
    )
    monkeypatch.setattr(memory, "_host_memory", lambda: 8 * GIB)


def test_only_spread_work_has_the_memory_of_several_gpus(small_gpu):
    memory.require_memory(3 * GIB, "This", "", devices=4)
    with pytest.raises(ValueError, match="the device's memory, but there are 1.0 GiB"):
        memory.require_memory(3 * GIB, "This", "")


def test_a_gpu_is_not_charged_for_what_stays_on_the_host(small_gpu):
    # The device holds 0.86 GiB of these. Python and the caller's copy would bring that to 1.8.
    convert._require_memory_to_fit(np.broadcast_to(np.float32(1), (3, 6800, 6800)), sides=1, rank=1)
    with pytest.raises(ValueError, match="there are 8.0 GiB"):
        memory.require_memory(1, "This", "", on_host=9 * GIB)


@pytest.mark.parametrize("cpu", ["cpu", jax.devices("cpu")[0]])
def test_the_guard_follows_the_default_device(small_gpu, cpu):
    with jax.default_device(cpu):
        memory.require_memory(3 * GIB, "This", "")
        with pytest.raises(ValueError, match="there are 8.0 GiB"):
            memory.require_memory(5 * GIB, "This", "", on_host=4 * GIB)


def test_windows_is_asked_for_its_memory(monkeypatch):
    def installed(kilobytes):
        kilobytes._obj.value = 8 * 2**20
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GetPhysicallyInstalledSystemMemory=installed))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory.ctypes, "windll", windll, raising=False)
    assert list(memory._physical_memory()) == [8 * GIB]

from types import SimpleNamespace

import pytest

from mslbm_jax.numerics import memory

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
    monkeypatch.setattr(memory.jax, "local_devices", lambda: [SimpleNamespace(memory_stats=lambda: None)])
    memory.require_memory(GIB // 2, "This", "")
    with pytest.raises(ValueError, match="about 1.0 GiB of memory, but there are 0.5 GiB"):
        memory.require_memory(GIB, "This", "")


def test_only_spread_work_has_the_memory_of_several_gpus(monkeypatch):
    gpu = SimpleNamespace(memory_stats=lambda: {"bytes_limit": GIB})
    monkeypatch.setattr(memory.jax, "local_devices", lambda: [gpu] * 4)
    memory.require_memory(3 * GIB, "This", "", devices=4)
    with pytest.raises(ValueError, match="there are 1.0 GiB"):
        memory.require_memory(3 * GIB, "This", "")


def test_windows_is_asked_for_its_memory(monkeypatch):
    def installed(kilobytes):
        kilobytes._obj.value = 8 * 2**20
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GetPhysicallyInstalledSystemMemory=installed))
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory.ctypes, "windll", windll, raising=False)
    assert list(memory._physical_memory()) == [8 * GIB]

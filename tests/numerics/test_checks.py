import pytest

from mslbm_jax.numerics import checks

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
    found = checks._host_memory(tmp_path)
    assert checks._host_memory(tmp_path / "no container") > found
    monkeypatch.setattr(checks, "_host_memory", lambda: found)
    checks.require_memory(GIB // 2, "This", "")
    with pytest.raises(ValueError, match="about 1.0 GiB of memory, but there are 0.5 GiB"):
        checks.require_memory(GIB, "This", "")

"""Keeping runs, resuming a sweep and sharing one between processes."""

import errno
import re
import subprocess
import sys
from collections import namedtuple
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.sweeps.store import Store


def draw(key, scale, n, shift, how):
    values = scale * jax.random.normal(key, (n,)) + shift
    return {"result": getattr(jnp, how)(values), "first": values[:2]}


def test_a_store_reuses_only_the_same_run_of_the_same_code(tmp_path, capsys):
    def reused(function=draw, replicates=2, key=None, batch_size=None, **changes):
        grid = {"scale": [1.0], "n": [3], "shift": [0.0], "how": ["sum"]} | changes
        found = ms.sweep(function, grid, replicates, key=key, batch_size=batch_size, store=tmp_path)
        fresh = ms.sweep(function, grid, replicates, key=key, progress=False)
        np.testing.assert_allclose(found.values["result"], fresh.values["result"], rtol=1e-6)
        reported = re.search(r"(\d+) from the store", capsys.readouterr().err.splitlines()[-1])
        return int(reported[1]) if reported else 0

    assert [reused(), reused(replicates=3, batch_size=2), reused(scale=[2.0, 1.0], n=[5, 3])] == [0, 2, 2]
    assert reused(key=jax.random.key(1)) == reused(how=["max"]) == 0
    assert reused(lambda key, shift, **rest: draw(key, shift=shift + 1, **rest)) == 0
    for path in tmp_path.iterdir():
        path.write_bytes(path.read_bytes()[:100])
    assert [reused(), reused()] == [0, 2]


def test_a_store_tells_untraced_functions_and_their_arguments_apart(tmp_path):
    def scaled(by):
        return lambda key, x: by * x[600]

    long = np.ones(2000)
    functions = [scaled(1), scaled(2), lambda key, x: 3 * x[600], lambda key, x: 4 * x[600]]
    functions += [partial(lambda key, x, by: by * x[600], by=by) for by in (5, 6)]
    grid = {"x": [long, np.where(np.arange(2000) == 600, -1, long)]}  # which print alike
    for by, function in enumerate(functions, 1):
        result = ms.sweep(function, grid, jit=False, store=tmp_path, progress=False)
        assert result.values["value"].ravel().tolist() == [by, -by]
    with pytest.raises(ValueError, match="a folder that can be written"):
        ms.sweep(functions[0], grid, store=next(tmp_path.iterdir()))


def test_named_tuples_keep_their_fields_and_stored_outputs_their_types(tmp_path):
    Law = namedtuple("Law", "mean spread")
    for _ in range(2):
        values = ms.sweep(
            lambda key, law: jnp.bfloat16(law.mean - law.spread),
            {"law": [Law(1.0, 2.0), Law(4.0, 1.0)]},
            store=tmp_path,
        ).values["value"]
        assert values.dtype == jnp.bfloat16 and values.ravel().tolist() == [-1, 3]


def test_a_released_stores_file_is_read_and_left_alone(tmp_path):
    np.savez(tmp_path / "without_types.npz", np.float32(2), names=["value"])
    np.savez(tmp_path / "with_types.npz", np.float32(2), names=["value"], types=["float32"])
    ms.sweep(lambda key: 1.0, {}, store=tmp_path, progress=False)
    assert Store(tmp_path).read("without_types") == Store(tmp_path).read("with_types") == {"value": 2}


def test_a_store_works_where_files_cannot_be_locked(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    result = ms.sweep(lambda key: 1.0, {}, 2, jit=False, store=tmp_path, progress=False)
    assert result.values["value"].tolist() == [1, 1]
    assert len(list(tmp_path.glob("*.npz"))) == 2


@pytest.mark.parametrize(("is_damaged", "refusals"), [(True, 3), (False, 100)])
def test_a_store_survives_a_rename_that_is_refused_while_another_reads(
    tmp_path, monkeypatch, is_damaged, refusals
):
    store, replace, refused = Store(tmp_path), Path.replace, iter(range(refusals))
    store.write("run", {"value": np.array(2)})
    if is_damaged:
        (tmp_path / "run.npz").write_bytes(b"")

    def as_on_windows(draft, target):
        if next(refused, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    store.write("run", {"value": np.array(2)})
    assert store.read("run") == {"value": 2}
    assert [path.name for path in tmp_path.iterdir()] == ["run.npz"]


SCRIPT = """
import os, signal, sys, jax, numpy as np, mslbm_jax as ms
calls = []

def note(value):
    role = sys.argv[1]  # a global would be part of the runs' names
    calls.append(value)
    if role == "killed" and len(calls) == 5:
        os.kill(os.getpid(), signal.SIGKILL)
    print(float(value), flush=True)
    if role == "holding" and len(calls) == 1:
        input()
    return value

trial = lambda key, scale: jax.pure_callback(note, np.float32(0), scale * jax.random.normal(key))
result = ms.sweep(trial, {"scale": [1.0, 3.0]}, 4, store=sys.argv[2], threads=1, progress=False)
np.save(f"{sys.argv[2]}/{sys.argv[1]}.npy", result.values["value"])
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL and file locks")
def test_a_killed_sweep_is_resumed_by_two_processes_and_no_run_is_done_twice(tmp_path):
    def start(role):
        words, pipe = [sys.executable, "-c", SCRIPT, role, tmp_path], subprocess.PIPE
        return subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, cwd=Path(ms.__file__).parents[1])

    done = start("killed").communicate(timeout=120)[0].split()
    assert len(done) == 4 and not list(tmp_path.glob("*.npy"))
    holding = start("holding")
    done.append(holding.stdout.readline())
    helping = start("helping")
    done += [helping.stdout.readline() for _ in range(3)]
    assert holding.communicate("\n", timeout=120)[0] == helping.communicate(timeout=120)[0] == ""
    unbroken = ms.sweep(lambda key, scale: scale * jax.random.normal(key), {"scale": [1.0, 3.0]}, 4).values[
        "value"
    ]
    np.testing.assert_allclose(np.array(done, float), unbroken.ravel(), rtol=1e-6)
    for role in "holding", "helping":
        np.testing.assert_allclose(np.load(tmp_path / f"{role}.npy"), unbroken, rtol=1e-6)

"""What only a process of its own can show: the cache of compiled code, and Ctrl-C."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.app.command import compilation, terminal
from tests.app.outputs.planted import planted

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and signals")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(ms.__file__).parents[2]))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "mslbm-jax"


def test_a_truncated_entry_heals(cache):
    script = f"""
import jax, pathlib
from mslbm_jax.app.command.compilation import speed_up
speed_up(10)
double, hits = jax.jit(lambda x: 2 * x), []
jax.monitoring.register_event_listener(lambda event: hits.append(event.endswith("cache_hits")))
double(1.0)
(entry,) = pathlib.Path({str(cache)!r}).iterdir()
entry.write_bytes(entry.read_bytes()[:100])
for _ in range(2):
    jax.clear_caches()
    print(double(2.0), sum(hits))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("4.0 0\n4.0 1\n", "")


def test_the_cache_keeps_the_latest_entries_within_its_bound(cache, monkeypatch):
    monkeypatch.setattr(compilation, "MOST_BYTES", 250)
    assert compilation.cache_folder() == cache
    for name, time in {"a": 3, "b": 1, "c": 4, "d": 2}.items():
        (cache / f"{name}-cache").write_bytes(bytes(100))
        os.utime(cache / f"{name}-cache", (time, 1))
    assert compilation.cache_folder() == cache
    assert sorted(os.listdir(cache)) == ["a-cache", "c-cache"]


@pytest.mark.parametrize(("place", "mode"), [(".", 0o775), (".", 0o757), ("a-cache", 0o666), ("..", 0o777)])
def test_a_cache_that_others_can_write_to_is_not_used(cache, capsys, place, mode):
    cache.mkdir(0o755)
    (cache / "a-cache").touch(0o644)
    assert compilation.cache_folder() == cache
    (cache / place).chmod(mode)
    assert compilation.cache_folder() is None
    assert "others can write" in capsys.readouterr().err


def test_ctrl_c_ends_a_compiled_call_and_leaves_the_earlier_result(cache, tmp_path):
    script = """
import jax, signal
from mslbm_jax.app.analysis import method
from mslbm_jax.app.command import main

def endless(*_):
    def step(count):
        announce = lambda: jax.debug.callback(lambda: print("inside", flush=True))
        jax.lax.cond(count == 5, announce, lambda: None)
        return jax.numpy.minimum(count + 1, 9)
    jax.lax.while_loop(lambda count: count < 10, step, 0).block_until_ready()

method.find = endless
signal.signal(signal.SIGINT, signal.default_int_handler)  # as on a terminal, however the tests were started
main()
"""
    ms.save(planted(), tmp_path / "out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    np.save(tmp_path / "view.npy", np.ones((9, 9)))
    command = [sys.executable, "-c", script, "fit", "view.npy", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "inside\n"
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == -signal.SIGINT
        finally:
            process.kill()
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_steps_are_shown(capsys, monkeypatch):
    monkeypatch.setattr(terminal, "_SECONDS_BETWEEN_LINES", 0)
    with terminal.Stages() as progress:
        progress("Fitting")
        progress("Fitting", 12)
        progress("Grouping")
    assert capsys.readouterr().err == "Fitting ...\nFitting, step 12 ...\nGrouping ...\n"

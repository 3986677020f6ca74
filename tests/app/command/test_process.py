"""What only a process of its own can show: the cache of compiled code, and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mslbm_jax as ms
from mslbm_jax.app.command import compilation, progress
from tests.app.outputs.planted import planted

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and signals")


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(Path(ms.__file__).parents[1]))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    return tmp_path / "mslbm-jax"


def run_script(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stderr == ""
    return done.stdout


def test_a_damaged_cache_heals_without_a_word(cache):
    script = f"""
import jax, pathlib, warnings
from mslbm_jax.app.command.compilation import compiling_for

cache = pathlib.Path({str(cache)!r})
double = jax.jit(lambda x: 2 * x)
events = []
jax.monitoring.register_event_listener(events.append)

def run_twice():
    for _ in range(2):
        jax.clear_caches()
        events.clear()
        print(double(2.0), "hit" if any(event.endswith("cache_hits") for event in events) else "miss")

show = warnings.showwarning
with compiling_for(10):
    (cache / "without-a-time-of-use-cache").touch()
    double(1.0)
    run_twice()
    (entry,) = cache.glob("*-cache")
    entry.write_bytes(entry.read_bytes()[:100])
    run_twice()
assert warnings.showwarning is show
"""
    assert run_script(script).splitlines() == ["4.0 miss", "4.0 hit"] * 2


def test_the_cache_stays_within_its_bound(cache):
    script = """
import jax
from mslbm_jax.app.command import compilation

compilation.MOST_CACHE_BYTES = 8000
with compilation.compiling_for(10):
    for factor in range(2, 14):
        jax.jit(lambda x: factor * x)(1.0)
"""
    run_script(script)
    sizes = [entry.stat().st_size for entry in cache.glob("*-cache")]
    assert 0 < len(sizes) < 12 and sum(sizes) <= 8000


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
from mslbm_jax.app.command import fitting, main

def endless(*_):
    def step(count):
        announce = lambda: jax.debug.callback(lambda: print("inside", flush=True))
        jax.lax.cond(count == 5, announce, lambda: None)
        return jax.numpy.minimum(count + 1, 9)
    jax.lax.while_loop(lambda count: count < 10, step, 0).block_until_ready()

fitting.analyse_views = endless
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


def report_two_stages():
    with progress.showing_progress() as report:
        report("Fitting")
        report("Fitting", 12)
        report("Grouping")


def test_a_log_gets_a_line_for_each_stage_and_its_steps(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0)
    report_two_stages()
    assert capsys.readouterr().err == "Fitting ...\nFitting, step 12 ...\nGrouping ...\n"


def test_a_terminal_gets_the_time_of_each_stage(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    report_two_stages()
    assert re.findall(r"(Fitting|Grouping): [\d.]+ s", capsys.readouterr().err) == ["Fitting", "Grouping"]

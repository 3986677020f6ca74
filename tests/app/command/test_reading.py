"""The command up to the fit, and how it ends."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest

import mslbm_jax as ms
from tests.app.command.running import run


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(ms.__file__).parents[1]))
    (tmp_path / "calls.csv").write_text("from,to,year,count\na,b,2020,4\nb,c,2021,9\n")
    (tmp_path / "sizes.csv").write_text("sample,size\na,1.5\nb,2\nc,7\n")
    return tmp_path


def test_inspect_takes_the_line_of_fit_and_loads_no_jax(folder):
    script = "import sys; sys.modules['jax'] = None; from mslbm_jax.app.command import main; main()"
    line = ["inspect", "calls.csv", "--counts", "--features", "sizes.csv", "--groups", "2", "--out", "result"]
    done = subprocess.run([sys.executable, "-c", script, *line], cwd=folder, capture_output=True, text=True)
    assert "2 entries from 4 to 9" in done.stdout and "3 of them in every view" in done.stdout
    assert "did not use 'year'" in done.stderr and not (folder / "result").exists()


def test_a_closed_pipe_does_not_end_the_work(folder):
    script = """
import pathlib, sys
from mslbm_jax.app.command import inspecting, main

def chatter(*_):
    for stream in sys.stderr, sys.stdout:
        print("much " * 9999, file=stream)
    pathlib.Path("done").touch()

inspecting.inspect_files = chatter
main()
"""
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([sys.executable, "-c", script, "inspect"], cwd=folder, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and (folder / "done").exists()


def test_fit_shows_each_view_and_a_lack_of_memory_is_one_line(folder, monkeypatch):
    monkeypatch.setattr("mslbm_jax.app.command.fitting.run_analysis", lambda *_: jax.numpy.zeros(2**46))
    first, _, last = run(["fit", "calls.csv", "--out", "result"], folder, status=1).stderr.splitlines()
    assert first.startswith("calls: ") and first.endswith("weight in 'count'; 3 nodes, 2 entries from 4 to 9")
    assert last.startswith("error: out of memory")

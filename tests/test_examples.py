import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "own_files",
        "feature_tables",
        "multiplex",
        "single_cells",
        "three_sites",
        "sweep",
        "own_solver",
        "learn_weights",
        "float64",
        "mixed_memberships",
        "neural_embedding",
        "phase_diagram",
    ],
)
def test_a_tutorial_ends_in_a_picture(name, tmp_path, monkeypatch):
    if name == "single_cells":
        pytest.importorskip("mudata")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    path = ROOT / "examples" / f"{name}.py"
    if "jax.config.update" in path.read_text(encoding="utf-8"):
        subprocess.run([sys.executable, path], check=True, timeout=300)
    else:
        runpy.run_path(str(path))
        plt.close("all")
    assert (tmp_path / f"{name}.png").stat().st_size > 5000
